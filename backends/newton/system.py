"""Newton's equations on a face of the set, and what solving them gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from backends.arrays import Array, largest
from backends.objective import Position
from backends.scaled_norm import ScaledNorm
from backends.sets.base import Face
from backends.steps import LONG

# Projects a vector onto the directions whose curvature is next to none, or far below an earlier diagonal.
FlatPart = Callable[[Array, Array], Array]


class Proposal(NamedTuple):
    """A tangent move, with the slope along it; the slope is 0 for a way off a saddle."""

    vector: Array
    slope: float
    unbent: float = 0.0  # the relative length that it had before bounds bent it


@dataclass
class Solution:
    proposals: list[Proposal] = field(default_factory=list)
    settled: bool = True  # false if the equations were left unsolved, so that a short step proves nothing
    cost: float = 0.0  # in multiplications, roughly
    flat_part: FlatPart | None = None


@dataclass(frozen=True)
class System:
    position: Position
    face: Face
    scaled_norm: ScaledNorm

    def times(self, tangent: Array) -> Array:
        product = self.position.hessian_times(tangent)
        return product if self.face.bending is None else product + self.face.bending(tangent)

    def along_flat(self, vector: Array, slope: float, curvature: float) -> Proposal:
        """A descent direction with next to no curvature, at the length of its minimum or of a long step."""
        length = LONG * (self.scaled_norm.size or 1.0) / largest(vector)
        if curvature > 0:
            length = min(length, -slope / curvature)
        return Proposal(length * vector, length * slope)

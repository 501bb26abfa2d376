"""A convex quadratic objective over bounds, rows and cones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from backends.arrays import Array, Matrix
from backends.conic.scaling import row_of_entries
from backends.conic.standard import Block
from backends.conic_form import Cones, ConicForm, Multipliers


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """Minimise `constant + cost @ z + z @ hessian @ z / 2` for `lower <= z <= upper`.

    The first entries of `matrix @ z + offset` lie between `row_lower` and `row_upper`, and the others in the
    cones of `blocks`, laid out as in `Cones`. A dual point has an entry for each of them, with the sign of a
    shadow price: the gradient less `dual @ matrix` is what the bounds must balance.
    """

    cost: Array
    hessian: Matrix | None
    constant: float
    lower: Array
    upper: Array
    matrix: Matrix
    offset: Array
    row_lower: Array
    row_upper: Array
    blocks: tuple[Block, ...]

    @staticmethod
    def of(
        form: ConicForm, cost: Array, hessian: Matrix | None = None, constant: float = 0.0
    ) -> ConicProgram:
        from scipy import sparse

        blocks, start = [], len(form.row_lower)
        for cones in form.cones:
            blocks.append(Block(cones.kind, start, np.asarray(cones.sizes, int), cones.exponents))
            start += len(cones.offset)
        matrix = sparse.vstack([form.rows, *(c.matrix for c in form.cones)], "csr") if blocks else form.rows
        offset = np.concatenate([np.zeros(len(form.row_lower)), *(cones.offset for cones in form.cones)])
        limits = form.row_lower, form.row_upper
        return ConicProgram(
            cost, hessian, constant, form.lower, form.upper, matrix, offset, *limits, tuple(blocks)
        )

    def form(self) -> ConicForm:
        cones = tuple(
            Cones(block.kind, self.matrix[block.span], self.offset[block.span], block.sizes, block.exponents)  # type: ignore[arg-type]
            for block in self.blocks
        )
        rows = self.matrix[: self.rows] if cones else self.matrix
        return ConicForm(self.size, self.lower, self.upper, rows, self.row_lower, self.row_upper, cones)

    @property
    def size(self) -> int:
        return len(self.cost)

    @property
    def rows(self) -> int:
        return len(self.row_lower)

    @property
    def is_linear(self) -> bool:
        return self.hessian is None and not self.blocks

    @cached_property
    def units(self) -> dict[float, Array]:
        """Where equilibration keeps its fits."""
        return {}

    @cached_property
    def entry_rows(self) -> Array:
        return row_of_entries(self.matrix)

    @cached_property
    def magnitudes(self) -> Matrix | None:
        return None if self.hessian is None else abs(self.hessian)

    @cached_property
    def separable(self) -> Array:
        """The curvature of each unknown that the Hessian ties to no other; zero for the rest."""
        if self.hessian is None:
            return np.zeros(self.size)
        return np.where(np.diff(self.hessian.indptr) == 1, self.hessian.diagonal(), 0.0)

    def image(self, point: Array) -> Array:
        return self.matrix @ point + self.offset

    def pulled_back(self, dual: Array, magnitudes: bool = False) -> Array:
        """`dual @ matrix`, or the sum of the sizes of its terms."""
        terms = self.matrix.data * dual[self.entry_rows]
        return np.bincount(self.matrix.indices, np.abs(terms) if magnitudes else terms, self.size) * 1.0

    def terms(self, point: Array) -> Array:
        """The sum of the sizes of the terms of each entry of the image."""
        terms = np.abs(self.matrix.data * point[self.matrix.indices])
        return np.bincount(self.entry_rows, terms, len(self.offset)) + np.abs(self.offset)

    def gradient(self, point: Array) -> Array:
        return self.cost if self.hessian is None else self.cost + self.hessian @ point

    def value(self, point: Array) -> float:
        return float(self.constant + point @ (self.cost + self.gradient(point)) / 2)

    def multipliers(self, point: Array, dual: Array) -> Multipliers:
        reduced = self.gradient(point) - self.pulled_back(dual)
        bounds = np.where(np.isfinite(np.where(reduced > 0, self.lower, self.upper)), reduced, 0.0)
        return Multipliers(bounds, dual[: self.rows], tuple(dual[block.span] for block in self.blocks), ())


@dataclass(frozen=True, eq=False)
class Answer:
    """What a solver says, unchecked. `dual` is a ray if "infeasible", and `point` is if "unbounded"."""

    claim: Literal["solved", "infeasible", "unbounded", "failed"]
    point: Array
    dual: Array
    iterations: int = 0

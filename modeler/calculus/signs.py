"""Affine nodes as sparse rows: which are multiples of others, and what the constraints state of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backends.arrays import EPS, Array, Matrix
from modeler.expressions import algebra, composing
from modeler.expressions.maps import Interval
from modeler.expressions.nodes import Node

_MOST_COEFFICIENTS = 2_000_000  # past this, a map is not written out just to look for a pattern
_ALIKE = 16 * EPS  # coefficients this close differ by rounding alone


def can_write_out(node: Node) -> bool:
    maps = algebra.as_linear(node).terms.values()
    return all(not of.opaque and of.cost <= _MOST_COEFFICIENTS for of in maps)


def coefficients(node: Node, width: int) -> Matrix:
    """Of an affine node: a row for each entry, over `width` unknowns and then the constant."""
    from scipy.sparse import csr_array, hstack

    [rows] = [of.sparse() for of in algebra.as_linear(node).terms.values()] or [csr_array((node.size, 0))]
    padded = csr_array((rows.data, rows.indices, rows.indptr), shape=(node.size, width))
    return csr_array(hstack([padded, csr_array(algebra.offset_of(node)[:, None])], format="csr"))


def _probed(rows: Matrix, seed: int) -> Array:
    """A number for each row, the same for equal rows. It only proposes a match, which is then checked."""
    return rows @ np.random.RandomState(seed).uniform(1, 2, rows.shape[1])


def multiples(rows: Matrix, of: Matrix) -> Array:
    """The factor that turns each row of `of` into that of `rows`; NaN where there is none."""
    own, other = abs(rows).sum(axis=1), abs(of).sum(axis=1)
    factors = np.sign(rows.multiply(of).sum(axis=1)) * own / np.where(other > 0, other, 1.0)
    excess = abs(rows - of.multiply(factors[:, None])) - _ALIKE * abs(rows)
    return np.where((excess > 0).sum(axis=1) == 0, factors, np.nan)


def classes(rows: Matrix) -> tuple[Array, Array]:
    """A place for each row among those that differ, and the first row of each."""
    _, firsts, places = np.unique(_probed(rows, 0), return_index=True, return_inverse=True)
    if (rows != rows[firsts[places]]).nnz:
        firsts = places = np.arange(rows.shape[0])
    return places, firsts


@dataclass(frozen=True, eq=False)
class StatedRows:
    """`lower <= matrix() @ x <= upper` and the `box` hold on the feasible set."""

    matrix: Callable[[], Matrix]
    lower: Array
    upper: Array
    box: Interval

    @cached_property
    def _sorted(self) -> tuple[Matrix, Array, Array]:
        rows = self.matrix()
        directions = _probed(rows, 0) / _probed(rows, 1)
        order = np.argsort(directions)
        return rows, order, directions[order]

    def interval(self, node: Node) -> Interval:
        """Bounds on an affine node: by the box, and by any row of which an entry is a shifted multiple."""
        [of] = algebra.as_linear(node).terms.values()
        offset = algebra.offset_of(node)
        low, high = (end + offset for end in of.interval(*(end[: of.columns] for end in self.box)))
        if not can_write_out(node):
            return low, high
        rows = coefficients(node, len(self.box[0]))[:, :-1]
        # Written out, terms cancel that the map bounds apart, as in `sum(x) - x`.
        least, most = composing.times(rows).interval(*self.box)
        low, high = np.fmax(low, least + offset), np.fmin(high, most + offset)
        if not self.lower.size:
            return low, high
        stated, order, directions = self._sorted
        rows = coefficients(node, stated.shape[1])[:, :-1]
        after = directions.searchsorted(_probed(rows, 0) / _probed(rows, 1))
        for step in (-2, -1, 0, 1):  # a row may be stated once for each side
            near = order[np.clip(after + step, 0, len(order) - 1)]
            factors = multiples(rows, stated[near])
            ends = np.sort([factors * self.lower[near], factors * self.upper[near]], axis=0) + offset
            ends[np.abs(ends) <= _ALIKE * np.abs(offset)] = 0.0
            low, high = np.fmax(low, ends[0]), np.fmin(high, ends[1])
        return low, high

"""A linear or quadratic program as few unknowns under many terms, with its auxiliary variables eliminated.

A term is `max(y t - softness y^2 / 2 for low <= y <= high)` of an affine `t`. That is a kink if both ends are
finite, a row or a bound if one is infinite, and a square if it is soft. An unknown that occurs in just two
terms ties their multipliers by an equation, so the two are one term: a doubleton of the dual program
(Andersen and Andersen, "Presolving in linear programming", 1995). So `abs`, `pos` and `max` come back from
their epigraphs, whether the conic form wrote those or the model did, with slacks. An unknown in three terms
goes too if two are opposite rows that cannot both hold it, as under `pos(abs(t) - 1)` or `max(abs(t))`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backends.arrays import Array, Matrix
from backends.direct.program import ConicProgram

_THIN = 4  # rows in which an auxiliary variable may occur
_ROUNDS = 6  # of merging; a kink of a residual with a slack for each sign takes three
MOST_UNKNOWNS = 1000  # each Newton step factors a dense matrix of this order
_LEAST_ENTRIES = 4000  # below this, a simplex or interior-point solve takes no time that shows
_TALL = 2  # terms for each unknown
_DENSE = 0.1  # share of nonzero entries from which dense products beat a sparse factorisation


@dataclass(frozen=True, eq=False)
class TermSum:
    """Minimise `cost @ x + x @ hessian @ x / 2` plus a term of each entry of `matrix @ x + offset`."""

    cost: Array
    hessian: Array | None
    matrix: Array
    offset: Array
    low: Array
    high: Array
    softness: Array


class _Pairs(NamedTuple):
    """Each `column` occurs in a `kept` term and a `gone` one, with these coefficients. Forks come twice."""

    column: Array
    kept: Array
    gone: Array
    in_kept: Array
    in_gone: Array

    def pick(self, chosen: Array) -> _Pairs:
        return _Pairs(*(each[chosen] for each in self))

    @property
    def rate(self) -> Array:
        return -self.in_kept / self.in_gone


class _Merge(NamedTuple):
    """The multiplier of a gone term is `base` plus `rate` times that of each term that it joined."""

    pairs: _Pairs
    thin: Matrix  # the terms' coefficients of the thin columns, as they were before
    mixing: Matrix  # gives the terms' arguments after, from those before
    base: Array  # for each term
    softness: Array  # likewise, as it was before
    sets_low: Array  # whether the kept term's own end is the end of the two together
    sets_high: Array
    relaxing: Array  # the sign of a change of the column's unknown that loosens the kept term

    def merged(self, values: Array) -> Array:
        return self.mixing @ (values - self.softness * self.base)


def eliminated(program: ConicProgram) -> Elimination | None:
    """`None` unless what is left of the program is tall and dense."""
    if program.blocks or program.matrix.nnz < _LEAST_ENTRIES:
        return None
    is_thin = np.bincount(program.matrix.indices, minlength=program.size) <= _THIN
    if program.hessian is not None:
        is_thin &= (program.separable > 0) | (np.diff(program.hessian.indptr) == 0)
    if not _is_tall_and_dense(program.rows, int(np.count_nonzero(~is_thin)), 3 * program.matrix.nnz):
        return None
    with np.errstate(all="ignore"):
        found = Elimination(program, is_thin)
    fits = _is_tall_and_dense(found.left.size, found.core.size, program.matrix.nnz)
    return found if fits and np.all(found.low <= found.high) else None


def _is_tall_and_dense(terms: int, unknowns: int, entries: int) -> bool:
    return 0 < unknowns <= min(MOST_UNKNOWNS, terms / _TALL) and entries >= _DENSE * terms * unknowns


class Elimination:
    """`core` lists the unknowns that are left, and `left` the terms."""

    def __init__(self, program: ConicProgram, is_thin: Array) -> None:
        self.program = program
        # A term's source is a row of the program, or after those an unknown.
        lower, upper = (
            np.append(program.row_lower, program.lower),
            np.append(program.row_upper, program.upper),
        )
        above, below = np.flatnonzero(upper < np.inf), np.flatnonzero((lower > -np.inf) & (lower < upper))
        curved = np.flatnonzero(program.separable)
        counts = above.size, below.size, curved.size
        self._source = np.concatenate([above, below, program.rows + curved])
        self._offset = np.concatenate([-upper[above], -lower[below], np.zeros(curved.size)])
        self.low, self.high = (
            np.repeat([0.0, -np.inf, -np.inf], counts),
            np.repeat([np.inf, 0.0, np.inf], counts),
        )
        self.low[: above.size][lower[above] == upper[above]] = -np.inf
        self._softness = np.append(np.zeros(above.size + below.size), 1 / program.separable[curved])
        self._merges: list[_Merge] = []
        self._is_core, self._is_left = np.ones(program.size, bool), np.ones(self._source.size, bool)
        self._thin, self._cost = self._thin_columns(is_thin), program.cost
        while (
            len(self._merges) < _ROUNDS and self._thin.nnz and (pairs := self._doubletons() or self._forks())
        ):
            self._merge(pairs)
        self.core, self.left = np.flatnonzero(self._is_core), np.flatnonzero(self._is_left)

    def _thin_columns(self, is_thin: Array) -> Matrix:
        from scipy.sparse import csr_array

        program, matrix, thin = self.program, self.program.matrix, np.flatnonzero(is_thin)
        places = np.flatnonzero(is_thin[matrix.indices])
        starts = np.append(np.searchsorted(places, matrix.indptr), places.size + np.cumsum(is_thin))
        parts = (
            np.append(matrix.data[places], np.ones(thin.size)),
            np.append(matrix.indices[places], thin),
            starts,
        )
        held = csr_array(parts, shape=(program.rows + program.size, program.size))[self._source].tocsc()
        held.eliminate_zeros()
        return held

    def _columns_of(self, length: int) -> tuple[Array, Array, Array]:
        """The thin columns with so many entries; and with a row for each entry, its terms and values."""
        columns = np.flatnonzero(np.diff(self._thin.indptr) == length)
        places = self._thin.indptr[columns] + np.arange(length)[:, None]
        return columns, self._thin.indices[places], self._thin.data[places]

    def _disjoint(self, terms: Array) -> Array:
        """Which of these columns of terms share none with an earlier one."""
        ranks, earliest = np.arange(terms.shape[1]), np.full(self._source.size, terms.shape[1])
        np.minimum.at(earliest, terms.ravel(), np.tile(ranks, len(terms)))
        return (earliest[terms] == ranks).all(axis=0)

    def _doubletons(self) -> _Pairs | None:
        columns, terms, values = self._columns_of(2)
        return _Pairs(columns, *terms, *values).pick(self._disjoint(terms)) if columns.size else None

    def _forks(self) -> _Pairs | None:
        columns, terms, values = self._columns_of(3)
        if not columns.size:
            return None
        point = np.random.default_rng(0).standard_normal(self.program.size)
        origin, probe = self._levels(0 * point)[-1], self._levels(point)[-1]
        sides = np.where(
            self._softness > 0,
            0,
            1 * (self.low == 0) * np.isinf(self.high) - (self.high == 0) * np.isinf(self.low),
        )
        for turn in range(3):
            order = np.roll(np.arange(3), turn)
            (*rows, gone), (*in_rows, in_gone) = terms[order], values[order]
            pressing = sides[rows] * np.sign(in_rows)
            # Either row holds the unknown only where its argument, merged with the third's, is positive.
            at_origin, at_probe = (
                pressing * (image[rows] / in_rows - image[gone] / in_gone) for image in (origin, probe)
            )
            is_opposite = np.abs((at_probe - at_origin).sum(axis=0)) <= 1e-12 * np.abs(
                [at_probe, at_origin]
            ).sum(axis=(0, 1))
            is_apart = is_opposite & (at_origin.sum(axis=0) <= 1e-12 * np.abs(at_origin).sum(axis=0))
            # The third's multiplier starts at one end of its range. If it has no other, both rows may hold.
            base = -self._cost[columns] / in_gone
            ends = np.where(
                pressing[0] * in_gone < 0,
                [self.low[gone], self.high[gone]],
                [self.high[gone], self.low[gone]],
            )
            fits = (pressing[0] * pressing[1] > 0) & (self._softness[gone] == 0)
            fits &= (self.low[gone] <= base) & (base <= self.high[gone]) & (is_apart | np.isinf(ends[1]))
            if fits.any():
                chosen = np.flatnonzero(fits)[self._disjoint(terms[:, fits])]
                both = _Pairs(
                    np.tile(columns, 2),
                    np.ravel(rows),
                    np.tile(gone, 2),
                    np.ravel(in_rows),
                    np.tile(in_gone, 2),
                )
                return both.pick(np.append(chosen, chosen + columns.size))
        return None

    def _merge(self, pairs: _Pairs) -> None:
        from scipy.sparse import csc_array

        kept, gone, rate, count = pairs.kept, pairs.gone, pairs.rate, self._source.size
        base = np.zeros(count)
        base[gone] = -self._cost[pairs.column] / pairs.in_gone
        ends = (self.low - base)[gone] / rate, (self.high - base)[gone] / rate
        low, high = np.minimum(*ends), np.maximum(*ends)
        self._is_core[pairs.column] = self._is_left[gone] = False
        left = np.flatnonzero(self._is_left)
        places = np.append(left, kept), np.append(left, gone)
        mixing = csc_array((np.append(np.ones(left.size), rate), places), shape=(count, count))
        sets = self.low[kept] > low, self.high[kept] < high
        relaxing = np.where(self.high[kept] > 0, -1.0, 1.0) * np.sign(pairs.in_kept)
        self._merges.append(_Merge(pairs, self._thin, mixing, base, self._softness.copy(), *sets, relaxing))
        self.low[kept], self.high[kept] = np.maximum(self.low[kept], low), np.minimum(self.high[kept], high)
        self._softness[kept] += rate**2 * self._softness[gone]
        self._cost, self._thin = self._cost + base @ self._thin, mixing @ self._thin
        self._thin.data *= np.repeat(self._is_core, np.diff(self._thin.indptr))
        self._thin.eliminate_zeros()

    def _levels(self, point: Array) -> list[Array]:
        """The terms' arguments before each merge, and after the last."""
        levels = [np.append(self.program.matrix @ point, point)[self._source] + self._offset]
        for merge in self._merges:
            levels.append(merge.merged(levels[-1]))
        return levels

    def terms(self) -> TermSum:
        from scipy.sparse import csc_array

        program, count, core = self.program, self._source.size, self.core
        rows = np.zeros((program.rows + core.size, core.size))
        program.matrix[:, core].toarray(out=rows[: program.rows])
        np.fill_diagonal(rows[program.rows :], 1.0)
        places = np.append(
            np.arange(program.rows), np.where(self._is_core, program.rows + np.cumsum(self._is_core) - 1, -1)
        )
        used = np.flatnonzero(places[self._source] >= 0)
        mixing = csc_array((np.ones(used.size), (used, places[self._source[used]])), shape=(count, len(rows)))
        pull, offset = np.zeros(len(rows)), self._offset
        for merge in self._merges:
            pull, mixing, offset = pull + merge.base @ mixing, merge.mixing @ mixing, merge.merged(offset)
        hessian = None
        if program.hessian is not None and program.hessian.nnz > np.count_nonzero(program.separable):
            hessian = program.hessian[core][:, core].toarray() - np.diag(program.separable[core])
        each = (values[self.left] for values in (offset, self.low, self.high, self._softness))
        return TermSum(program.cost[core] + pull @ rows, hessian, mixing.tocsr()[self.left] @ rows, *each)

    def restore(self, x: Array, multipliers: Array) -> tuple[Array, Array]:
        """The program's point and dual point. Each auxiliary variable takes its best value for `x`."""
        program = self.program
        point, y = np.zeros(program.size), np.zeros(self._source.size)
        point[self.core], y[self.left] = x, multipliers
        is_held = (y != 0) & (self._softness == 0) & np.isinf(self.high - self.low)
        is_held &= np.append(np.zeros(program.rows, bool), self._is_core)[self._source]
        point[self._source[is_held] - program.rows] = 0.0 - self._offset[is_held]  # exactly on their bounds
        point = np.where(self._is_core, np.clip(point, program.lower, program.upper), 0.0)
        auxiliary = np.zeros(program.size)
        for merge, values in zip(reversed(self._merges), reversed(self._levels(point)[:-1]), strict=True):
            pairs, y = merge.pairs, merge.base + y @ merge.mixing
            values = values + merge.thin @ auxiliary - merge.softness * y
            own, other = values[pairs.kept], values[pairs.gone]
            # The term whose end holds the multiplier takes up the excess, and the other stays at its kink.
            takes = np.where(own + pairs.rate * other > 0, merge.sets_high, merge.sets_low)
            best = -np.where(takes, other / pairs.in_gone, own / pairs.in_kept)
            loosest = np.full(program.size, -np.inf)
            np.maximum.at(loosest, pairs.column, merge.relaxing * best)
            auxiliary[pairs.column] = merge.relaxing * loosest[pairs.column]
        dual = -np.bincount(self._source, y, program.rows + program.size)[: program.rows]
        return np.clip(point + auxiliary, program.lower, program.upper), dual

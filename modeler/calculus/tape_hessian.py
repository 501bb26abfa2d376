"""A tape's second derivatives with respect to the unknowns, as a diagonal or a whole matrix."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from backends.arrays import Array, Matrix
from modeler.calculus.hessians import Pairing, overlap, summed
from modeler.calculus.rules import FormulaRule
from modeler.calculus.sampling import RowSampler
from modeler.calculus.tape import Sweep, Tape
from modeler.expressions.maps import LinearMap

_EXACT_DIAGONAL_UP_TO = 24  # unknowns; each costs one product with the Hessian
_MOST_COLUMNS, _MOST_WORK = 3000, 2e10  # for a whole matrix; work is in multiplications
_STEP_WORK = 1e5  # multiplications that take as long as the calls of one step


class TapeHessian:
    def __init__(self, tape: Tape, size: int) -> None:
        self.tape, self.size = tape, size
        self.cost = sum(of.cost for of in tape.maps if of is not None)
        self._overlaps: dict[tuple[LinearMap, LinearMap], Matrix] = {}
        self._samplers: dict[LinearMap, RowSampler] = {}
        self._squares: dict[LinearMap, LinearMap | None] = {}

    def times(self, sweep: Sweep, gradients: Sequence[Array], vector: Array) -> Array:
        return self.tape.pull_back(sweep.hvp(gradients, self.tape.tangents(vector)), np.zeros(self.size))

    @cached_property
    def support(self) -> Array:
        """The unknowns that the tape depends on."""
        generator = np.random.RandomState(0)
        parts = [generator.uniform(1.0, 2.0, each.size) for each in self.tape.inputs]
        return np.flatnonzero(self.tape.pull_back(parts, np.zeros(self.size)))

    def _pairings(self, sweep: Sweep, gradients: Sequence[Array]) -> Iterator[Pairing]:
        """The terms of the formulas that act on inputs; all there are, if the tape is flat."""
        maps, first = self.tape.maps, len(self.tape.inputs)
        for slot, (rule, step) in enumerate(zip(sweep.rules, self.tape.steps, strict=True), first):
            if isinstance(rule, FormulaRule):
                for (i, j), second in rule.second_partials(gradients[slot]).items():
                    left, right = (maps[s] if s < first else None for s in (step.sources[i], step.sources[j]))
                    if left is not None and right is not None:
                        yield Pairing(second if i == j else 2 * second, left, right)

    def _on_support(self, sweep: Sweep, gradients: Sequence[Array]) -> Array:
        columns = np.empty((self.support.size, self.support.size))
        for column, entry in zip(columns, self.support, strict=True):
            unit = np.zeros(self.size)
            unit[entry] = 1.0
            column[:] = self.times(sweep, gradients, unit)[self.support]
        return (columns + columns.T) / 2

    def diagonal(self, sweep: Sweep, gradients: Sequence[Array]) -> Array:
        total = np.zeros(self.size)
        if not self.tape.flat and self.support.size <= _EXACT_DIAGONAL_UP_TO:
            total[self.support] = self._on_support(sweep, gradients).diagonal()
            return total
        for of, part in zip(self.tape.maps, sweep.diagonal(gradients), strict=True):
            if of is not None and part is not None:
                if of not in self._squares:
                    self._squares[of] = of.squared()
                square = self._squares[of]
                total += Pairing(part, of, of).diagonal() if square is None else square.T.apply(part)
        for pairing in self._pairings(sweep, gradients):
            pair = pairing.left, pairing.right
            if pair[0] is not pair[1] and not any(of.opaque or of.cost > 1e7 for of in pair):
                if pair not in self._overlaps:
                    self._overlaps[pair] = overlap(*pair)
                total += self._overlaps[pair].T @ pairing.weights
        return total

    def _term(self, pairing: Pairing, rows: int | None) -> Matrix:
        of, weights = pairing.left, pairing.weights
        if rows is None or of is not pairing.right or of.rows <= 2 * self.size or not np.all(weights >= 0):
            return pairing.explicit()
        if of not in self._samplers:
            self._samplers[of] = RowSampler(of)
        if np.count_nonzero(np.broadcast_to(weights, of.rows)) < 2 * self.size:
            # Nearly every row is on a straight piece, as at the start of a Huber fit, and may leave it.
            weights = weights + (np.max(weights) or 1.0) * self.size / of.rows
        return self._samplers[of].gram(weights, rows)

    def matrix(
        self, sweep: Sweep, gradients: Sequence[Array], at_any_cost: bool = False, rows: int | None = None
    ) -> Matrix | None:
        """With `rows`, each sum over tall data is estimated from a sample of that many."""
        from scipy.sparse import csr_array

        maps = [of for of in self.tape.maps if of is not None]
        if self.tape.flat and self.support.size > 4 and not any(of.opaque for of in maps):
            widths = [of.cost / max(of.rows, 1) for of in maps]
            work = sum(of.cost * width for of, width in zip(maps, widths, strict=True))
            if (
                at_any_cost
                or rows
                or (work <= _MOST_WORK and min(work, self.support.size**2) <= _MOST_COLUMNS**2)
            ):
                parts = [self._term(pairing, rows) for pairing in self._pairings(sweep, gradients)]
                return summed(parts) if parts else csr_array((self.size, self.size))
        count = self.support.size
        each = 10 * (self.cost + self.size) + _STEP_WORK * len(self.tape.steps)
        if not at_any_cost and (count > _MOST_COLUMNS or count * each > _MOST_WORK):
            return None
        block = self._on_support(sweep, gradients)
        if count == self.size:
            return block
        places = np.repeat(self.support, count), np.tile(self.support, count)
        return csr_array((block.reshape(-1), places), shape=(self.size, self.size))

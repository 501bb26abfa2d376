"""Writes conditions as rows and cones, with auxiliary variables where they need them."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np

from backends.arrays import Array
from modeler.atoms import lookup
from modeler.atoms.records import MatrixAtom
from modeler.calculus.symmetry import Symmetry
from modeler.recognition.components import linked
from modeler.recognition.forms import Forms
from modeler.recognition.normal import ConeForms, Lifted, Norms, Postsolve, Whole
from modeler.recognition.wholes import dominance


class ConicBuilder:
    def __init__(self, size: int) -> None:
        self.lifted = Lifted(size)

    def finish(self, symmetry: Symmetry) -> Lifted:
        lifted = self.lifted
        held = [forms for forms, _ in lifted.at_most_zero] + [cone.forms for cone in lifted.cones]
        columns = np.concatenate([forms.column for forms in held] + [lifted.columns])
        columns = columns[columns < lifted.size]
        lifted.columns = np.union1d(columns, symmetry.mirror(columns))
        return lifted

    def fresh(self, count: int) -> Forms:
        start = self.lifted.size + self.lifted.helpers
        self.lifted.helpers += count
        return Forms.entries(start + np.arange(count))

    def at_most_zero(self, forms: Forms, origin: Postsolve | None = None) -> None:
        self.lifted.at_most_zero.append((forms, origin or Postsolve.unasked(forms.count)))

    def above(self, *floors: Forms) -> Forms:
        """Auxiliary variables that are at least each of the floors."""
        top = self.fresh(floors[0].count)
        for floor in floors:
            self.at_most_zero(floor - top)
        return top

    def _triples(
        self, kind: Literal["exponential", "power"], parts: list[Forms], share: Array | None
    ) -> None:
        count = parts[0].count
        forms = Forms.stack(parts).pick(np.arange(3 * count).reshape(3, count).T.ravel())
        self.lifted.cones.append(ConeForms(kind, forms, np.full(count, 3), share))

    def exponential(self, exponent: Forms, unit: Forms, top: Forms) -> None:
        """`unit * exp(exponent / unit) <= top`."""
        self._triples("exponential", [exponent, unit, top], None)

    def mean_above(self, first: Forms, second: Forms, share: float | Array, floor: Forms) -> None:
        """`first^share * second^(1 - share) >= |floor|`."""
        self._triples("power", [first, second, floor], np.full(floor.count, share))

    def mean_below(self, factors: Forms, owners: Array, weights: Array) -> Forms:
        """For each owner, a form at most the weighted geometric mean of its factors, which are nonnegative.

        Neighbours are joined in pairs, by a rotated cone where their weights are equal.
        """
        order = np.argsort(owners, kind="stable")
        factors, owners, weights = factors.pick(order), owners[order], weights[order]
        while (seconds := np.flatnonzero((np.arange(len(owners)) - owners.searchsorted(owners)) % 2)).size:
            firsts, means = seconds - 1, self.fresh(len(seconds))
            shares = weights[firsts] / (weights[firsts] + weights[seconds])
            if (even := shares == 0.5).any():
                pair = factors.pick(firsts[even]), factors.pick(seconds[even])
                self.squares_below(means.pick(even), np.arange(even.sum()), *pair)
            if not even.all():
                pair = factors.pick(firsts[~even]), factors.pick(seconds[~even])
                self.mean_above(*pair, shares[~even], means.pick(~even))
            places = np.arange(len(owners))
            places[firsts], weights[firsts] = len(owners) + np.arange(len(firsts)), weights[firsts] / shares
            factors = Forms.stack([factors, means]).pick(np.delete(places, seconds))
            owners, weights = np.delete(owners, seconds), np.delete(weights, seconds)
        return factors

    def homogenised(self, inner: Lifted, results: Forms, tops: Forms, labels: Array, scales: Forms) -> Forms:
        """Takes over conditions on ratios, each multiplied by the ratios' divisor; and so the `results`.

        `tops` are the numerators. `labels` name a form of `scales` for each ratio, and then for each result.
        """
        parts = [results, *(forms for forms, _ in inner.at_most_zero), *(cone.forms for cone in inner.cones)]
        plain = sum(part.count for part in parts[: 1 + len(inner.at_most_zero)])
        sizes = np.concatenate([np.ones(tops.count + plain, np.intp), *(cone.sizes for cone in inner.cones)])
        items = np.repeat(np.arange(len(sizes)), sizes)
        every = Forms.stack([Forms.entries(np.arange(tops.count)), *parts])
        blocks = linked(items[every.row], every.column, len(sizes), inner.size + inner.helpers)[items]
        of_block = np.zeros(len(sizes), np.intp)
        np.maximum.at(of_block, blocks[: len(labels)], labels)
        values = Forms.stack([tops, self.fresh(inner.helpers)])
        every = every.with_offset(0.0).after(values) + scales.pick(of_block[blocks]).scaled(every.offset)
        ends = np.cumsum([tops.count, *(part.count for part in parts)])
        results, *parts = (every.pick(np.arange(*pair)) for pair in pairwise(ends))
        for forms in parts[: len(inner.at_most_zero)]:
            self.at_most_zero(forms)
        cones = zip(inner.cones, parts[len(inner.at_most_zero) :], strict=True)
        self.lifted.cones += [replace(cone, forms=forms) for cone, forms in cones]
        return results

    def length_below(self, inner: Forms, group: Array, top: Forms, origin: Postsolve | None = None) -> None:
        """The Euclidean norm of each group of `inner` is at most its form of `top`."""
        owners = np.append(np.arange(top.count), group)
        order = np.argsort(owners, kind="stable")
        if origin is not None:
            origin = Postsolve.stack(
                [Postsolve(origin.source, -origin.rate), Postsolve.unasked(inner.count)]
            ).pick(order)
        forms = Forms.stack([top, inner]).pick(order)
        self.lifted.cones.append(ConeForms("second_order", forms, np.bincount(owners), None, origin))

    def squares_below(self, inner: Forms, group: Array, first: Forms, second: Forms) -> None:
        """The squares of each group of `inner` add up to at most `first * second`, both nonnegative."""
        owners = np.concatenate([np.arange(first.count), np.arange(first.count), group])
        forms = Forms.stack([first, second, inner]).pick(np.argsort(owners, kind="stable"))
        self.lifted.cones.append(ConeForms("rotated", forms, np.bincount(owners)))

    def semidefinite(self, matrices: Forms, order: int, origin: Postsolve | None = None) -> None:
        sizes = np.full(matrices.count // order**2, order**2)
        self.lifted.cones.append(ConeForms("psd", matrices, sizes, None, origin))

    def blocks(self, top: Forms, corner: Forms, bottom: Forms, shape: tuple[int, int]) -> None:
        """`[[top, corner], [corner', bottom]] >> 0`."""
        m, n = shape
        side = m * m + np.arange(m * n).reshape(m, n)
        last = m * m + m * n + np.arange(n * n).reshape(n, n)
        places = np.block([[np.arange(m * m).reshape(m, m), side], [side.T, last]])
        self.semidefinite(Forms.stack([top, corner, bottom]).pick(places.ravel()), m + n)

    def symmetric(self, order: int) -> Forms:
        places = np.zeros((order, order), dtype=np.intp)
        places[np.triu_indices(order)] = np.arange(order * (order + 1) // 2)
        return self.fresh(order * (order + 1) // 2).pick(np.maximum(places, places.T).ravel())

    def norms(self, norms: Norms) -> None:
        curved, flat = norms.pick(norms.euclidean), norms.pick(~norms.euclidean)
        if curved.count:
            self.length_below(curved.inner, curved.group, curved.right, curved.origin)
        if flat.count:
            # The auxiliary variables are in the units of the point, whatever the weights.
            weights = flat.inner.peaks()
            weights[weights == 0] = 1.0
            inner = flat.inner.scaled(1 / weights)
            sizes = self.above(inner, inner.scaled(-1.0)).scaled(weights)
            self.at_most_zero(sizes.summed(flat.group, flat.count) - flat.right, flat.origin)

    def whole(self, whole: Whole) -> None:
        matrix = Forms.entries(np.arange(whole.entries.start, whole.entries.stop))
        matrix = matrix if whole.middle is None else matrix.shifted(-whole.middle)
        if whole.kind == "sdd":
            self.norms(dominance(matrix, whole.shape[0]))
        elif whole.kind in ("above", "below"):
            self.semidefinite(
                matrix.scaled(1.0 if whole.kind == "above" else -1.0), whole.shape[0], whole.origin
            )
        else:
            conic = lookup(whole.kind, MatrixAtom).conic
            assert conic
            top = conic(self, matrix, whole.shape)
            self.at_most_zero(top.shifted(-whole.radius), whole.origin)

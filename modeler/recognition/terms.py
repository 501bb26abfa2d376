"""The entries of an expression, split into an affine part and weighted nonlinear terms."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from modeler.calculus.ranges import Ranges
from modeler.expressions import algebra
from modeler.expressions.maps import LinearMap, Times
from modeler.expressions.nodes import Node, Point
from modeler.recognition.forms import Forms, anywhere


@dataclass(frozen=True, eq=False)
class Terms:
    """`affine` of the point, plus for each nonlinear node its `weights` of that node's entries."""

    affine: Forms
    weights: dict[Node, Forms]

    @staticmethod
    def of(node: Node) -> Terms:
        linear = algebra.as_linear(node)
        affine = Forms.constants(algebra.offset_of(linear))
        weights = {}
        for child, of in linear.terms.items():
            forms = Forms.of_map(of)
            if isinstance(child, Point):
                affine = forms.with_offset(linear.offset)
            elif forms.value.size:
                weights[child] = forms
        return Terms(affine, weights)

    @property
    def count(self) -> int:
        return self.affine.count

    def _each(self, change: Callable[[Forms], Forms]) -> Terms:
        changed = {child: change(forms) for child, forms in self.weights.items()}
        return Terms(change(self.affine), {c: forms for c, forms in changed.items() if forms.value.size})

    def pick(self, chosen: Array) -> Terms:
        return self._each(lambda forms: forms.pick(chosen))

    def scaled(self, factor: float | Array) -> Terms:
        return self._each(lambda forms: forms.scaled(factor))

    def plus(self, affine: Forms) -> Terms:
        return Terms(self.affine + affine, self.weights)

    def shifted(self, amount: float | Array) -> Terms:
        return Terms(self.affine.shifted(amount), self.weights)

    def nonlinear_counts(self) -> Array:
        return sum((forms.lengths for forms in self.weights.values()), np.zeros(self.count, dtype=np.intp))

    def made_of(self, fits: Callable[[Node], bool], positive: bool = True) -> Array:
        """Which entries have only nonlinear terms that fit, and with positive weights if so asked."""
        good = np.ones(self.count, dtype=bool)
        for child, forms in self.weights.items():
            if not fits(child):
                good &= forms.lengths == 0
            elif positive:
                good &= ~anywhere(forms.row, forms.value < 0, self.count)
        return good

    def only(self, children: Iterable[Node]) -> Terms:
        """The terms of some nodes alone."""
        return Terms(Forms.constants(np.zeros(self.count)), {c: self.weights[c] for c in children})

    def interval(self, ranges: Ranges) -> tuple[Array, Array]:
        """Bounds on each entry over the box of the ranges."""
        low, high = self.affine.interval(*ranges.box)
        for child, forms in self.weights.items():
            least, most = forms.interval(*(np.broadcast_to(end, child.size) for end in ranges[child]))
            low, high = low + least, high + most
        return low, high

    def node(self, point: Point) -> Node:
        parts = {point: self.affine, **self.weights}
        maps: dict[Node, LinearMap] = {
            child: Times(forms.matrix(child.size)) for child, forms in parts.items() if forms.value.size
        }
        return algebra.linear(self.count, maps, np.array(self.affine.offset))

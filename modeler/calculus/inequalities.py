"""Smooth convex constraints, as the general route takes them."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array, Matrix
from modeler.calculus.quadratic import point_size
from modeler.calculus.tape import Sweep, Tape
from modeler.calculus.tape_hessian import TapeHessian
from modeler.expressions import algebra
from modeler.expressions.nodes import Node, Point


class Inequalities:
    """`node <= 0` for vectors of `width` entries, whose entry `k` is entry `columns[k]` of the point."""

    def __init__(self, node: Node, columns: Array, width: int) -> None:
        columns, size = np.asarray(columns), point_size(node)
        placed = algebra.place(algebra.pick(Point(width), np.arange(columns.size)), columns, size)
        [moved] = algebra.rewrite([node], lambda old, new: placed if isinstance(old, Point) else new)
        self._tape, self._rows, self._width = Tape(moved), node.size, width
        self._hessian = TapeHessian(self._tape, width)

    def values(self, point: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.array(self._tape.at(point).value)

    def jacobian(self, point: Array) -> Matrix:
        from scipy.sparse import csr_array, vstack

        with np.errstate(all="ignore"):
            sweep = self._tape.at(point)
            if self._tape.flat:
                return self._flat_jacobian(sweep)
            gradients = (sweep.vjp(np.eye(1, self._rows, row)[0]) for row in range(self._rows))
            rows = (self._tape.pull_back(parts, np.zeros(self._width))[None, :] for parts in gradients)
            return csr_array(vstack([csr_array(row) for row in rows]))

    def _flat_jacobian(self, sweep: Sweep) -> Matrix:
        from scipy.sparse import csr_array, diags_array

        slots = [
            csr_array((each.size, self._width)) if of is None else of.sparse()
            for each, of in zip(self._tape.inputs, self._tape.maps, strict=True)
        ]
        for rule, step in zip(sweep.rules, self._tape.steps, strict=True):
            if hasattr(rule, "partials"):
                outer = [diags_array(np.broadcast_to(partial, rule.value.shape)) for partial in rule.partials]
            else:
                outer = [of.sparse() for of in rule.node.terms.values()]
            first, *others = (of @ slots[source] for of, source in zip(outer, step.sources, strict=True))
            slots.append(sum(others, first))
        return csr_array(slots[-1])

    def hessian(self, point: Array, weights: Array) -> Matrix:
        from scipy.sparse import csr_array

        with np.errstate(all="ignore"):
            sweep = self._tape.at(point)
            return csr_array(self._hessian.matrix(sweep, sweep.vjp(weights), at_any_cost=True))

"""The model as written, to second order about a point, with dense Jacobians.

An entry of a kink that is near its corner becomes an auxiliary unknown with a row for each side. Second
derivatives are kept as factors, so that a product with the Hessian loses no more digits than the data has.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from backends.arrays import EPS, Array, largest
from modeler.calculus.smoothness import exposed, is_nonsmooth
from modeler.calculus.tape import Tape
from modeler.expressions import algebra
from modeler.expressions.bound import BoundModel, Comparison
from modeler.expressions.evaluation import evaluate, value_of
from modeler.expressions.magnitudes import absolute_image, magnitudes
from modeler.expressions.maps import Added, Chain, LinearMap, Scale, Take, Times
from modeler.expressions.nodes import (
    Apply,
    Linear,
    MatMul,
    Multiply,
    Node,
    Point,
    Power,
    Reduce,
    Unary,
    in_order,
)

_NEAR_KINK = 1e-4  # relative to the terms of its argument; a farther entry counts with its own side alone
_NEAR_EDGE = 1e-9  # nearer than this to the edge of `t log t`, derivatives are taken this far inside


class NoExpansion(Exception):
    """The model is too large for dense algebra; or it has no derivatives, and the text says why."""


class _Rows(NamedTuple):
    """`sides * node[entries] - auxiliary <= 0`, or a written comparison."""

    node: Node
    entries: Array
    sides: Array | float
    values: Array
    sizes: Array
    auxiliary: Array | None = None  # the column of each row's auxiliary unknown
    equal: bool = False


class _Rule(NamedTuple):
    """`pull` maps a node's adjoint to its children's; `curve` adds its Hessian's factors to a list."""

    pull: Callable[[Array], list[Array]]
    curve: Callable[[Array], list[tuple[Array, Array | float, Array]]] = lambda _: []


def image(linear: LinearMap, columns: Array) -> Array:
    """The map applied to each column."""
    if isinstance(linear, Scale):
        return columns if linear.identity else np.reshape(linear.factor, (-1, 1)) * columns
    if isinstance(linear, Chain):
        return image(linear.outer, image(linear.inner, columns))
    if isinstance(linear, Added):
        return sum((image(term, columns) for term in linear.terms[1:]), image(linear.terms[0], columns))
    if isinstance(linear, Take):
        return columns[linear.selection.indices()]
    if isinstance(linear, Times) and linear.copies == 1 and not linear.opaque:
        return np.asarray(linear.data @ columns)
    return _each(linear.apply, columns, linear.rows)


def _each(function: Callable[[Array], Array], columns: Array, rows: int) -> Array:
    found = np.zeros((columns.shape[1], rows))
    for j in np.flatnonzero(columns.any(axis=0)):
        found[j] = function(np.ascontiguousarray(columns[:, j]))
    return found.T


class Program:
    """An objective with the model's comparisons as `left - right`. Matrix conditions are left out."""

    def __init__(self, model: BoundModel, objective: Node, whole_kinks: int = 30) -> None:
        """A kink of up to `whole_kinks` entries has auxiliary unknowns for all of them."""
        self.point, self.objective, self.whole_kinks = model.point, objective, whole_kinks
        self.conditions = [c for constraint in model.constraints for c in constraint.conditions]
        self.comparisons = [c for c in self.conditions if isinstance(c, Comparison)]
        self.differences = [algebra.subtract(c.left, c.right) for c in self.comparisons]
        self.roots = [objective, *self.differences]
        self.nodes = in_order(self.roots)
        self.kinks = {node for root in self.roots for node in exposed(root) if is_nonsmooth(node)}
        self.entries = sum(node.size for node in self.nodes)
        # The free entry that each entry of the point is: a symmetric matrix has one for each pair.
        self.column = np.arange(model.point.size)
        for unknown in model.unknowns.values():
            if unknown.symmetric:
                grid = self.column[unknown.entries].reshape(unknown.shape)
                self.column[unknown.entries] = np.minimum(grid, grid.T).reshape(-1)
        self.first = np.flatnonzero(self.column == np.arange(model.point.size))
        self.column = np.searchsorted(self.first, self.column)
        self.tapes: dict[Node, Tape] = {}


class Expansion:
    """`value + gradient @ d` subject to `residuals + jacobian @ d <= 0`, or `== 0` where `equal`."""

    def __init__(self, program: Program, point: Array, most_columns: int) -> None:
        self.program, self.point = program, point
        self._values = evaluate(program.roots, point)
        self._sizes = magnitudes(program.roots, self._values, np.abs(point), 1e-13)
        self.value = float(self._values[program.objective][0])
        self.rounding = 4 * EPS * float(self._sizes[program.objective][0])
        self.width, self.quadratic = program.first.size, True
        self._rows = [
            self._written(c, n) for c, n in zip(program.comparisons, program.differences, strict=True)
        ]
        self._lifted = {node: self._lift(node) for node in program.nodes if node in program.kinks}
        if self.width > most_columns:
            raise NoExpansion
        self._jacobians: dict[Node, Array] = {}
        self._rules: dict[Node, _Rule] = {}
        self._curved: set[Node] = set()
        for node in program.nodes:
            self._jacobians[node] = self._differentiate(node)
        self.gradient = self._jacobians[program.objective][0]
        rows = self._rows
        self.jacobian = np.vstack([np.zeros((0, self.width)), *map(self._jacobian_of, rows)])
        self.residuals = np.concatenate([np.zeros(0), *(r.values for r in rows)])
        self.sizes = np.concatenate([np.zeros(0), *(r.sizes for r in rows)])
        counts = [r.entries.size for r in rows]
        self.equal = np.repeat(np.array([r.equal for r in rows], bool), counts)
        self.curved = np.repeat(np.array([r.node in self._curved for r in rows], bool), counts)
        self._ends = np.cumsum(counts, dtype=int)
        self.quadratic &= not self.curved.any()
        if not np.isfinite(self.value + self.gradient.sum() + self.jacobian.sum() + self.residuals.sum()):
            raise NoExpansion("the objective or a constraint has no finite derivative there")

    def _written(self, comparison: Comparison, node: Node) -> _Rows:
        entries = np.flatnonzero(self._values[node] != -np.inf)
        values, sizes = self._values[node][entries], self._sizes[node][entries]
        return _Rows(node, entries, 1.0, values, sizes, equal=comparison.equal)

    def _jacobian_of(self, rows: _Rows) -> Array:
        found = np.reshape(rows.sides, (-1, 1)) * self._jacobians[rows.node][rows.entries]
        if rows.auxiliary is not None:
            found[np.arange(len(found)), rows.auxiliary] = -1.0
        return found

    def _lift(self, node: Node) -> tuple[Array, Array]:
        """Adds the rows of a kink. Gives its entries that have auxiliary unknowns, and their columns."""
        [operand] = node.children
        value, inner, sizes = self._values[node], self._values[operand], self._sizes[operand]
        reach = (
            np.inf
            if operand.size <= self.program.whole_kinks
            else _NEAR_KINK * (sizes + _NEAR_KINK * sizes.max())
        )
        if isinstance(node, Apply):
            lifted = np.flatnonzero(np.abs(inner) <= reach)
            entries = owners = np.tile(lifted, 2)
            sides = np.repeat(value_of(node, {operand: np.array([1.0, -1.0])}) * [1.0, -1.0], lifted.size)
        elif isinstance(node, Reduce):
            owners = np.repeat(np.arange(node.size), node.counts)
            near = value[owners] - inner <= reach
            lifted = np.flatnonzero(np.bincount(owners, near) > 1)
            entries = np.flatnonzero(near & np.isin(owners, lifted))
            owners, sides = owners[entries], np.ones(entries.size)
        else:
            raise NoExpansion("a norm of a matrix needs a dual point, and none was close enough")
        columns = self.width + np.arange(lifted.size)
        self.width += lifted.size
        residuals = sides * inner[entries] - value[owners]
        auxiliary = columns[np.searchsorted(lifted, owners)]
        self._rows.append(_Rows(operand, entries, sides, residuals, sizes[entries], auxiliary))
        return lifted, columns

    def _differentiate(self, node: Node) -> Array:
        if isinstance(node, Point):
            found = np.zeros((node.size, self.width))
            found[np.arange(node.size), self.program.column] = 1.0
            return found
        inner = [self._jacobians[child] for child in node.children]
        if not (isinstance(node, Linear) or node in self._lifted) or self._curved.intersection(node.children):
            self._curved.add(node)
        if isinstance(node, Linear):
            parts = [image(of, each) for of, each in zip(node.terms.values(), inner, strict=True)]
            return sum(parts[1:], parts[0]) if parts else np.zeros((node.size, self.width))
        degree_two = isinstance(node, Multiply | MatMul) or (isinstance(node, Power) and node.exponent == 2)
        self.quadratic &= node in self._lifted or (degree_two and all(map(algebra.is_affine, node.children)))
        if isinstance(node, MatMul):
            return self._matrix_product(node, *inner)
        if isinstance(node, Multiply):
            left, right = (self._values[child] for child in node.children)
            self._rules[node] = _Rule(
                lambda w: [w * right, w * left], lambda w: [(inner[0], w, inner[1]), (inner[1], w, inner[0])]
            )
            return right[:, None] * inner[0] + left[:, None] * inner[1]
        if not isinstance(node, Unary):
            raise NoExpansion("it has a function without a rule for its derivatives")
        found = (
            self._entrywise(node, inner[0])
            if isinstance(node, Apply | Power)
            else self._whole(node, inner[0])
        )
        if node in self._lifted:
            lifted, columns = self._lifted[node]
            found[lifted] = 0.0
            found[lifted, columns] = 1.0
            smooth, rule = np.ones(node.size), self._rules[node]
            smooth[lifted] = 0.0
            self._rules[node] = _Rule(lambda w: rule.pull(w * smooth))
        return found

    def _tape(self, node: Unary) -> Tape:
        if node not in self.program.tapes:
            self.program.tapes[node] = Tape(replace(node, operand=Point(node.operand.size)))
        return self.program.tapes[node]

    def _entrywise(self, node: Apply | Power, inner: Array) -> Array:
        argument, ones = self._values[node.operand], np.ones(node.size)
        if isinstance(node, Power) and node.exponent == 2:
            first, second = 2 * argument, 2 * ones
        elif node in self._lifted:
            first, second = np.where(argument == 0, 0.0, self._values[node] / argument), 0 * ones
        else:
            inside = self._off_the_edge(node)
            sweep = self._tape(node).at(inside)
            adjoints = sweep.vjp(ones)
            second = sweep.hvp(adjoints, [ones])[0]
            second = 0 * ones if second is None else np.nan_to_num(second, posinf=0.0, neginf=0.0)
            first = adjoints[0] + second * (argument - inside)
        self._rules[node] = _Rule(lambda w: [w * first], lambda w: [(inner, w * second, inner)])
        return np.where(inner == 0, 0.0, first[:, None] * inner)

    def _off_the_edge(self, node: Apply | Power) -> Array:
        """On an edge with a finite value the curvature is infinite, and would hide any slope."""
        operand, edge = node.operand, node.atom.domain.lower
        argument = self._values[operand]
        if edge == -np.inf or not np.isfinite(value_of(node, {operand: np.full(1, edge)})[0]):
            return argument
        power = min(node.exponent, 1.0) if isinstance(node, Power) else 1.0
        reach = _NEAR_EDGE ** (1 / power) * (largest(argument - edge) or largest(self._sizes[operand]) or 1.0)
        if (near := np.flatnonzero(argument < edge + reach)).size:
            if operand in self._curved:
                raise NoExpansion("a norm or a root is zero there")
            self._rows.append(_Rows(operand, near, -1.0, edge - argument[near], self._sizes[operand][near]))
        return np.maximum(argument, edge + reach)

    def _whole(self, node: Unary, inner: Array) -> Array:
        sweep = self._tape(node).at(self._values[node.operand])

        def curve(weights: Array) -> list[tuple[Array, Array | float, Array]]:
            adjoints = sweep.vjp(weights)
            return [(inner, 1.0, _each(lambda move: sweep.hvp(adjoints, [move])[0], inner, len(inner)))]

        self._rules[node] = _Rule(lambda w: [sweep.vjp(w)[0]], curve)
        return _each(lambda move: sweep.jvp([move])[-1], inner, node.size)

    def _matrix_product(self, node: MatMul, of_left: Array, of_right: Array) -> Array:
        m, k, n = node.sizes
        left, right = self._values[node.left].reshape(m, k), self._values[node.right].reshape(k, n)
        moves = of_left.reshape(m, k, -1), of_right.reshape(k, n, -1)

        def pull(weights: Array) -> list[Array]:
            grid = weights.reshape(m, n)
            return [(grid @ right.T).reshape(-1), (left.T @ grid).reshape(-1)]

        def curve(weights: Array) -> list[tuple[Array, Array | float, Array]]:
            paired = (weights.reshape(m, n) @ moves[1]).transpose(1, 0, 2).reshape(m * k, -1)
            return [(of_left, 1.0, paired), (paired, 1.0, of_left)]

        self._rules[node] = _Rule(pull, curve)
        return (right.T @ moves[0] + np.tensordot(left, moves[1], 1)).reshape(m * n, -1)

    def _adjoints(self, multipliers: Array) -> tuple[dict[Node, Array], Array]:
        """Of the Lagrangian; and the size of the terms that are added up in that of the point."""
        found, sizes = {self.program.objective: np.ones(1)}, {self.program.objective: np.ones(1)}

        def add(node: Node, part: Array, size: Array) -> None:
            found[node] = found[node] + part if node in found else part
            sizes[node] = sizes[node] + size if node in sizes else size

        for rows, part in zip(self._rows, np.split(multipliers, self._ends), strict=False):
            if part.any():
                weights = rows.sides * part
                add(
                    rows.node,
                    *(np.bincount(rows.entries, w, rows.node.size) for w in (weights, np.abs(weights))),
                )
        for node in reversed(self.program.nodes):
            if node in found and isinstance(node, Linear):
                for child, of in node.terms.items():
                    add(child, of.T.apply(found[node]), absolute_image(of.T, sizes[node]))
            elif node in found and node.children:
                for child, part in zip(node.children, self._rules[node].pull(found[node]), strict=True):
                    add(child, part, np.abs(part))
        return found, sizes.get(self.program.point, np.zeros(self.point.size))

    def second_order(self, multipliers: Array) -> tuple[Hessian, Array]:
        """The Lagrangian's Hessian, and the size of the terms that cancel in each entry of its gradient."""
        adjoints, sizes = self._adjoints(multipliers)
        sizes = np.bincount(self.program.column, np.where(np.isfinite(sizes), sizes, 0.0), self.width)
        used = [node for node in self._rules if node in adjoints and adjoints[node].any()]
        factors = [term for node in used for term in self._rules[node].curve(adjoints[node])]
        return Hessian(self.width, factors), np.maximum(sizes, np.abs(self.gradient))

    def written_residuals(self, point: Array) -> tuple[float, Array]:
        """The objective at another point, and the residuals of the written rows, which come first."""
        values = evaluate(self.program.roots, point)
        parts = [values[rows.node][rows.entries] for rows in self._rows[: len(self.program.comparisons)]]
        return float(values[self.program.objective][0]), np.concatenate([np.zeros(0), *parts])

    def in_point(self, step: Array) -> Array:
        return step[self.program.column]

    def written(self, multipliers: Array) -> list[Array]:
        """The multipliers of each of the model's conditions."""
        parts = iter(zip(self._rows, np.split(multipliers, self._ends), strict=False))
        found: list[Array] = []
        for condition in self.program.conditions:
            if isinstance(condition, Comparison):
                rows, part = next(parts)
                found.append(np.bincount(rows.entries, part, rows.node.size))
            else:
                found.append(np.zeros(condition.matrices.size))
        return found


class Hessian:
    """A sum of terms `left' diag(weights) right`."""

    def __init__(self, width: int, terms: Sequence[tuple[Array, Array | float, Array]]) -> None:
        self._terms = [(left, np.reshape(weights, (-1, 1)), right) for left, weights, right in terms]
        self.matrix = np.zeros((width, width))
        for left, weights, right in self._terms:
            self.matrix += left.T @ (weights * right)

    def times(self, columns: Array) -> Array:
        """Accurate also along directions whose curvature is lost in the rounding of `matrix`."""
        parts = (left.T @ (weights * (right @ columns)) for left, weights, right in self._terms)
        return sum(parts, np.zeros_like(columns))

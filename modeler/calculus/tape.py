"""The chain rule. A tape computes a node from its `inputs`, the affine nodes at the bottom of its graph."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from backends.arrays import EPS, Array
from modeler.calculus.regions import Region, inner_nodes, is_entrywise
from modeler.calculus.rules import (
    RULES,
    FormulaRule,
    LinearRule,
    Rule,
    ScalarFormulaRule,
    ScalarLinearRule,
    SumOfSquaresRule,
)
from modeler.expressions import algebra, composing
from modeler.expressions.maps import LinearMap, Scale
from modeler.expressions.nodes import Linear, Node, Point, in_order

Plan = tuple[type[Rule], Any, Sequence[Node]]  # a step, with the nodes that it reads


class Step(NamedTuple):
    rule: type[Rule]
    subject: Any  # the node, or what was worked out from it in advance
    sources: tuple[int, ...]  # the slots of its inputs


class Tape:
    """Slots hold the inputs and then the result of each step; the last is the root, which is not affine."""

    def __init__(self, root: Node, fuse_sums: bool = False) -> None:
        """With `fuse_sums`, the slot of a vector of squares that the root adds up holds only their sum."""
        inner = inner_nodes([root])
        nodes = [node for node in in_order([root]) if node not in inner and not algebra.is_affine(node)]
        planned = {node: _plan(node, inner) for node in nodes}
        if fuse_sums and root.size == 1 and isinstance(root, Linear) and not is_entrywise(root):
            _fuse_sums(root, planned)
        inputs = dict.fromkeys(n for _, _, used in planned.values() for n in used if n not in planned)
        slots = {node: slot for slot, node in enumerate([*inputs, *planned])}
        self.inputs = [algebra.as_linear(each) for each in inputs]
        self.maps: list[LinearMap | None] = [next(iter(each.terms.values()), None) for each in self.inputs]
        self.steps = [
            Step(rule, what, tuple(slots[n] for n in used)) for rule, what, used in planned.values()
        ]

    def input_at(self, slot: int, point: Array) -> Array:
        offset = self.inputs[slot].offset
        product = self.tangent(slot, point)
        return product + offset if isinstance(offset, np.ndarray) or offset else product

    def tangent(self, slot: int, direction: Array) -> Array:
        of = self.maps[slot]
        return np.zeros(self.inputs[slot].size) if of is None else of.apply(direction)

    def at(self, point: Array) -> Sweep:
        return Sweep(self, [self.input_at(slot, point) for slot in range(len(self.inputs))])

    def tangents(self, direction: Array) -> list[Array]:
        return [self.tangent(slot, direction) for slot in range(len(self.inputs))]

    def pull_back(self, parts: Sequence[Any], total: Array) -> Array:
        """Add to `total` the adjoint of each input's map, applied to its part."""
        for of, part in zip(self.maps, parts, strict=False):
            if of is not None and part is not None:
                of.T.add_to(total, part)
        return total

    @cached_property
    def flat(self) -> bool:
        """Whether the root is a linear map of formulas in the inputs, or one such formula."""
        *early, last = self.steps
        steps = early if issubclass(last.rule, LinearRule) else self.steps
        return all(
            issubclass(step.rule, FormulaRule) and max(step.sources) < len(self.inputs) for step in steps
        )


def _plan(node: Node, inner: set[Node]) -> Plan:
    if is_entrywise(node):
        region = Region(node, inner)
        return ScalarFormulaRule if node.size == 1 else FormulaRule, region, region.inputs
    if not isinstance(node, Linear):
        return RULES[type(node)], node, node.children
    return _linear_plan(_with_affine_apart(node))


def _linear_plan(node: Linear) -> Plan:
    if all(of.rows == of.columns == 1 for of in node.terms.values()):
        column = np.array([of.apply(np.ones(1)) for of in node.terms.values()])
        return ScalarLinearRule, (node, column), node.children
    return LinearRule, node, node.children


def _fuse_sums(root: Linear, planned: dict[Node, Plan]) -> None:
    shared = {source for node, (_, _, used) in planned.items() if node is not root for source in used}
    terms = dict(root.terms)
    for child, of in root.terms.items():
        rule, region, used = planned.get(child, (None, root, ()))
        is_own_square = rule is FormulaRule and isinstance(region, Region) and region.is_square
        if is_own_square and child not in shared and isinstance(weight := composing.row_of(of), float):
            planned[child], terms[child] = (SumOfSquaresRule, region, used), Scale(1, weight)
    planned[root] = _linear_plan(_with_affine_apart(Linear(1, terms, root.offset)))


def _with_affine_apart(node: Linear) -> Linear:
    terms = {child: of for child, of in node.terms.items() if not isinstance(child, Point)}
    for child, of in node.terms.items():
        if isinstance(child, Point):
            terms[Linear(node.size, {child: of})] = Scale(node.size)
    return Linear(node.size, terms, node.offset)


class Sweep:
    """A tape at one point. Derivatives are those of a weighted sum of the root's entries."""

    def __init__(self, tape: Tape, inputs: list[Array]) -> None:
        self.tape, self.inputs = tape, inputs
        self.values = list(inputs)
        self.rules: list[Rule] = []
        for rule, subject, sources in tape.steps:
            self.rules.append(rule(subject, [self.values[source] for source in sources]))
            self.values.append(self.rules[-1].value)
        self.value = self.values[-1]

    @cached_property
    def _in_reverse(self) -> list[tuple[int, Rule, tuple[int, ...]]]:
        pairs = enumerate(zip(self.rules, self.tape.steps, strict=True), len(self.inputs))
        return [(slot, rule, step.sources) for slot, (rule, step) in pairs][::-1]

    def vjp(self, weights: Array) -> list[Array]:
        """The gradient with respect to every slot."""
        found: list[Any] = [None] * (len(self.values) - 1) + [weights]
        for slot, rule, sources in self._in_reverse:
            _gather(found, sources, rule.vjp(found[slot]))
        return found

    def jvp(self, input_tangents: Sequence[Array], steps: int | None = None) -> list[Array]:
        """How each slot changes with the inputs, through the first `steps` steps."""
        tangents = list(input_tangents)
        for rule, step in zip(self.rules[:steps], self.tape.steps, strict=False):
            tangents.append(rule.jvp([tangents[source] for source in step.sources]))
        return tangents

    def hvp(self, gradients: Sequence[Array], input_tangents: Sequence[Array]) -> list[Any]:
        """The Hessian with respect to the inputs, times their tangents; `gradients` is from `vjp`."""
        steps = self.tape.steps
        last = max(k for k, step in enumerate(steps) if not issubclass(step.rule, LinearRule))
        tangents = self.jvp(input_tangents, 0 if self.tape.flat else last)
        found: list[Any] = [None] * len(self.values)
        for slot, rule, sources in self._in_reverse:
            if found[slot] is not None:
                _gather(found, sources, rule.vjp(found[slot]))
            if not isinstance(rule, LinearRule):
                _gather(found, sources, rule.hvp(gradients[slot], [tangents[source] for source in sources]))
        return found[: len(self.inputs)]

    def diagonal(self, gradients: Sequence[Array]) -> list[Any]:
        """The Hessian's diagonal with respect to the inputs, ignoring cross terms on the way."""
        found: list[Any] = [None] * len(self.values)
        for slot, rule, sources in self._in_reverse:
            _gather(found, sources, rule.diagonal(gradients[slot], found[slot]))
        return found[: len(self.inputs)]

    def noise(self, gradients: Sequence[Array]) -> float:
        """The likely rounding error in the weighted sum: that of each slot, times its influence."""
        pairs = list(zip(gradients, self.values, strict=True))
        sizes = [abs(gradient[0] * value[0]) for gradient, value in pairs if value.size == 1]
        sizes += [np.abs(gradient * value).sum() for gradient, value in pairs if value.size != 1]
        return 2 * EPS * float(sum(size for size in sizes if size < np.inf))


def _gather(found: list[Any], sources: Sequence[int], parts: Sequence[Any]) -> None:
    for source, part in zip(sources, parts, strict=True):
        if part is not None:
            found[source] = part if found[source] is None else found[source] + part

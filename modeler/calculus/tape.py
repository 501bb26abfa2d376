"""The chain rule. A tape computes a node from its `inputs`, the affine nodes at the bottom of its graph."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from backends.arrays import EPS, Array
from modeler.calculus.regions import Region, inner_nodes, is_entrywise
from modeler.calculus.rules import RULES, FormulaRule, LinearRule, Rule, added
from modeler.expressions import algebra
from modeler.expressions.maps import LinearMap, Scale
from modeler.expressions.nodes import Linear, Node, Point, in_order


class Step(NamedTuple):
    rule: type[Rule]
    subject: Any  # the node, or its region
    sources: tuple[int, ...]  # the slots of its inputs


class Tape:
    """Slots hold the inputs and then the result of each step; the last is the root, which is not affine."""

    def __init__(self, root: Node) -> None:
        inner = inner_nodes([root])
        planned: dict[Node, tuple[type[Rule], Any, Sequence[Node]]] = {}
        for node in in_order([root]):
            if node in inner or algebra.is_affine(node):
                continue
            if is_entrywise(node):
                region = Region(node, inner)
                planned[node] = FormulaRule, region, region.inputs
            else:
                subject = _with_affine_apart(node) if isinstance(node, Linear) else node
                planned[node] = RULES[type(node)], subject, subject.children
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
        steps = early if last.rule is LinearRule else self.steps
        return all(step.rule is FormulaRule and max(step.sources) < len(self.inputs) for step in steps)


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

    def _in_reverse(self) -> list[tuple[int, Rule, tuple[int, ...]]]:
        pairs = enumerate(zip(self.rules, self.tape.steps, strict=True), len(self.inputs))
        return [(slot, rule, step.sources) for slot, (rule, step) in pairs][::-1]

    def vjp(self, weights: Array) -> list[Array]:
        """The gradient with respect to every slot."""
        found: list[Any] = [None] * (len(self.values) - 1) + [weights]
        for slot, rule, sources in self._in_reverse():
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
        last = max(k for k, step in enumerate(steps) if step.rule is not LinearRule)
        tangents = self.jvp(input_tangents, 0 if self.tape.flat else last)
        found: list[Any] = [None] * len(self.values)
        for slot, rule, sources in self._in_reverse():
            if found[slot] is not None:
                _gather(found, sources, rule.vjp(found[slot]))
            if not isinstance(rule, LinearRule):
                _gather(found, sources, rule.hvp(gradients[slot], [tangents[source] for source in sources]))
        return found[: len(self.inputs)]

    def diagonal(self, gradients: Sequence[Array]) -> list[Any]:
        """The Hessian's diagonal with respect to the inputs, ignoring cross terms on the way."""
        found: list[Any] = [None] * len(self.values)
        for slot, rule, sources in self._in_reverse():
            _gather(found, sources, rule.diagonal(gradients[slot], found[slot]))
        return found[: len(self.inputs)]

    def noise(self, gradients: Sequence[Array]) -> float:
        """The likely rounding error in the weighted sum: that of each slot, times its influence."""
        sizes = (
            float(np.abs(gradient * value).sum())
            for gradient, value in zip(gradients, self.values, strict=True)
        )
        return 2 * EPS * sum(size for size in sizes if size < np.inf)


def _gather(found: list[Any], sources: Sequence[int], parts: Sequence[Any]) -> None:
    for source, part in zip(sources, parts, strict=True):
        found[source] = added(found[source], part)

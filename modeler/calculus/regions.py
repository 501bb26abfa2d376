"""Finds the whole entrywise formulas that lie between a graph's linear maps."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from modeler.calculus.formula import Pattern
from modeler.calculus.symbolic import derive
from modeler.expressions import algebra
from modeler.expressions.maps import Chain, Scale
from modeler.expressions.nodes import Apply, Linear, Multiply, Node, Point, Power, in_order

# SymPy's time grows fast with both, and the chain rule joins the parts anyway.
_MOST_INPUTS, _MOST_OPERATIONS = 4, 16
_IN_PLACE_FROM = 2000  # entries; a shorter array is as quick to make anew


def is_entrywise(node: Node) -> bool:
    if isinstance(node, Linear):
        maps = [of for child, of in node.terms.items() if not isinstance(child, Point)]
        return len(maps) > 0 and len(node.terms) <= _MOST_INPUTS and all(isinstance(of, Scale) for of in maps)
    return isinstance(node, Apply | Power | Multiply)


def inner_nodes(roots: Sequence[Node]) -> set[Node]:
    """The entrywise nodes that become part of their one parent's formula."""
    nodes = in_order(roots)
    uses = Counter([*roots, *(child for node in nodes for child in set(node.children))])
    inner: set[Node] = set()
    inputs: dict[Node, set[Node]] = {}
    operations: dict[Node, int] = {}
    for node in filter(is_entrywise, nodes):
        inputs[node], operations[node] = set(node.children), 1
        for child in node.children:
            if child in inputs and child not in inner and uses[child] == 1:
                joined = inputs[node] - {child} | inputs[child]
                if len(joined) <= _MOST_INPUTS and operations[node] + operations[child] <= _MOST_OPERATIONS:
                    inputs[node] = joined
                    operations[node] += operations[child]
                    inner.add(child)
    return inner


class Region:
    """One formula: its `inputs`, its derivatives, and its data loaded into `registers`.

    With `by_base`, inputs that are scaled and shifted copies of one another count as one input.
    """

    def __init__(self, root: Node, inner: set[Node], by_base: bool = False) -> None:
        self.inputs: list[Node] = []
        self._constants: list[Any] = []
        self._inner, self._by_base = inner, by_base
        self.formula = derive(self._pattern(root), len(self.inputs))
        with np.errstate(all="ignore"):
            self.registers = self.formula.preloaded(self._constants)

    @property
    def is_square(self) -> bool:
        operation, *rest = self.formula.instructions[self.formula.value]
        return operation == "power" and rest[1] == 2 and self.registers[rest[0]] is None

    @cached_property
    def numbers(self) -> list[Any]:
        """The registers of a formula with one entry, as scalars."""
        return [None if data is None else np.float64(data[0]) for data in self.registers]

    @cached_property
    def temporaries(self) -> frozenset[int]:
        """The registers worth overwriting. Data is shared by all points."""
        candidates = self.formula.temporaries if self.inputs[0].size >= _IN_PLACE_FROM else ()
        return frozenset(k for k in candidates if self.registers[k] is None)

    def _pattern(self, node: Node) -> Pattern:
        match node:
            case Apply():
                return "apply", node.atom, self._operand(node.operand)
            case Power():
                return "power", self._operand(node.operand), node.exponent
            case Multiply():
                return "product", self._operand(node.left), self._operand(node.right)
        assert isinstance(node, Linear)
        terms = []
        for child, of in node.terms.items():
            if isinstance(child, Point):
                terms.append(self._operand(algebra.linear(node.size, {child: of})))
            else:
                assert isinstance(of, Scale)
                terms.append(self._scaled(of.factor, self._operand(child)))
        return self._shifted(terms, node.offset)

    def _operand(self, node: Node) -> Pattern:
        if node in self._inner:
            return self._pattern(node)
        if not (self._by_base and isinstance(node, Linear) and len(node.terms) == 1):
            return self._input(node)
        [(child, of)] = node.terms.items()
        factor: Any = 1.0
        if isinstance(of, Scale):
            factor, of = of.factor, Scale(of.rows)
        elif isinstance(of, Chain) and isinstance(of.outer, Scale):
            factor, of = of.outer.factor, of.inner
        base = self._input(algebra.linear(node.size, {child: of}))
        return self._shifted([self._scaled(factor, base)], node.offset)

    def _input(self, node: Node) -> Pattern:
        for index, known in enumerate(self.inputs):
            if known is node or (self._by_base and algebra.same(known, node)):
                return "input", index
        self.inputs.append(node)
        return "input", len(self.inputs) - 1

    def _constant(self, value: Any) -> Pattern:
        self._constants.append(value)
        return "constant", len(self._constants) - 1

    def _scaled(self, factor: Any, pattern: Pattern) -> Pattern:
        if isinstance(factor, float) and abs(factor) == 1.0:
            return pattern if factor > 0 else ("negative", pattern)
        return "product", self._constant(factor), pattern

    def _shifted(self, terms: list[Pattern], offset: Any) -> Pattern:
        return ("sum", *terms, self._constant(offset)) if np.any(offset) else ("sum", *terms)

"""Makes nodes, keeping whatever is linear in one `Linear` node."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import fields, replace

import numpy as np

from backends.arrays import Array, repeated
from modeler.expressions import composing
from modeler.expressions.maps import LinearMap, Put, Scale, Take
from modeler.expressions.nodes import Bilinear, Linear, Node, Point, Unary, in_order, is_state
from modeler.expressions.selection import Selection


def constant(values: float | Array, size: int | None = None) -> Linear:
    """A flat array, or one number `size` times."""
    if isinstance(values, np.ndarray) and values.size != 1:
        return Linear(values.size, {}, values.reshape(-1))
    return Linear(1 if size is None else size, {}, float(np.reshape(values, ())))


def as_linear(node: Node) -> Linear:
    return node if isinstance(node, Linear) else Linear(node.size, {node: Scale(node.size)})


def linear(size: int, terms: dict[Node, LinearMap], offset: float | Array = 0.0) -> Node:
    """A `Linear`, or its one child if it would do nothing to it."""
    terms = {child: of for child, of in terms.items() if size and child.size and not _is_zero(of)}
    if not isinstance(offset, np.ndarray):
        offset = float(offset)
    elif offset.size <= 1 or not (offset[0] or offset.any()):
        offset = float(offset[0]) if offset.size else 0.0
    if len(terms) == 1 and isinstance(offset, float) and offset == 0:
        [(child, of)] = terms.items()
        if isinstance(of, Scale) and of.identity:
            return child
    return Linear(size, terms, offset)


def _is_zero(of: LinearMap) -> bool:
    return composing.split_factor(of)[0] == 0


def is_constant(node: Node) -> bool:
    return isinstance(node, Linear) and not node.terms


def is_affine(node: Node) -> bool:
    return all(isinstance(child, Point) for child in as_linear(node).terms)


def offset_of(node: Node) -> Array:
    """The constant term, as a read-only vector."""
    return repeated(node.offset if isinstance(node, Linear) else 0.0, node.size)


def transform(outer: LinearMap, node: Node) -> Node:
    """A linear map of a node."""
    inner = as_linear(node)
    offset = inner.offset
    has_offset = offset.any() if isinstance(offset, np.ndarray) else offset != 0
    if isinstance(outer, Scale):
        if outer.identity:
            return node
        offset = outer.factor * offset if has_offset else 0.0
    elif isinstance(outer, Take) and isinstance(offset, float):
        pass  # the same number in every entry
    elif has_offset:
        offset = np.ascontiguousarray(outer.apply(np.ascontiguousarray(offset_of(inner))))
    else:
        offset = 0.0
    return linear(outer.rows, {c: composing.compose(outer, of) for c, of in inner.terms.items()}, offset)


def scale(node: Node, factor: float | Array) -> Node:
    return transform(Scale(node.size, factor), node)


def shift(node: Node, amount: float | Array) -> Node:
    inner = as_linear(node)
    return linear(node.size, inner.terms, _plus(inner.offset, amount))


def _plus(first: float | Array, second: float | Array) -> float | Array:
    """The sum, with no copy where one is a plain zero."""
    if isinstance(second, float) and not second:
        return first
    return second if isinstance(first, float) and not first else first + second


def add(nodes: Sequence[Node]) -> Node:
    """The sum of one or more nodes of one size."""
    maps: dict[Node, list[LinearMap]] = {}
    offset: float | Array = 0.0
    for node in map(as_linear, nodes):
        offset = _plus(offset, node.offset)
        for child, of in node.terms.items():
            maps.setdefault(child, []).append(of)
    return linear(nodes[0].size, {child: composing.add(parts) for child, parts in maps.items()}, offset)


def subtract(first: Node, second: Node) -> Node:
    return add([first, scale(second, -1.0)])


def pick(node: Node, positions: Selection | Array) -> Node:
    """The entries at some 0-based positions."""
    selection = positions if isinstance(positions, Selection) else Selection.of(positions)
    return transform(composing.take(selection, node.size), node)


def place(node: Node, positions: Selection | Array, size: int) -> Node:
    """A vector of zeros with the entries added at some positions; so also sums by group."""
    selection = positions if isinstance(positions, Selection) else Selection.of(positions)
    return transform(composing.take(selection, size).T, node)


def spread(node: Node, size: int) -> Node:
    """A single number repeated; a node of that size already is left alone."""
    return node if node.size == size else pick(node, Selection.run(0, size, 0))


def total(node: Node) -> Node:
    return transform(composing.total(node.size), node)


def concatenate(nodes: Sequence[Node]) -> Node:
    size, start = sum(node.size for node in nodes), 0
    maps: dict[Node, list[LinearMap]] = {}
    for node in nodes:
        for child, of in as_linear(node).terms.items():
            put = Put(Selection.run(start, node.size), size) if node.size < size else Scale(size)
            maps.setdefault(child, []).append(composing.compose(put, of))
        start += node.size
    offset = np.concatenate([offset_of(node) for node in nodes])
    return linear(size, {child: composing.add(parts) for child, parts in maps.items()}, offset)


def same(first: Node, second: Node) -> bool:
    """Whether two nodes are built alike. False says nothing of their values."""
    if first is second:
        return True
    if (
        type(first) is not type(second)
        or first.size != second.size
        or isinstance(first, Point)
        or is_state(first)
    ):
        return False
    if isinstance(first, Linear) and isinstance(second, Linear):
        maps = list(first.terms.values()), list(second.terms.values())
        alike = len(maps[0]) == len(maps[1]) and all(map(composing.same_map, *maps))
        alike = alike and bool(np.all(first.offset == second.offset))
    else:
        traits = [
            each.name for each in fields(first) if each.name not in ("span", "operand", "left", "right")
        ]
        alike = all(np.array_equal(getattr(first, name), getattr(second, name)) for name in traits)
    return alike and all(map(same, first.children, second.children))


def rewrite(roots: Sequence[Node], rule: Callable[[Node, Node], Node]) -> list[Node]:
    """Rebuild from the leaves up. `rule` gets each old node and its copy over the new children."""
    new: dict[Node, Node] = {}
    for node in in_order(roots):
        rebuilt = node
        if any(new[child] is not child for child in node.children):
            if isinstance(node, Linear):
                parts = [transform(of, new[child]) for child, of in node.terms.items()]
                rebuilt = shift(add(parts), node.offset)
            elif isinstance(node, Unary):
                rebuilt = replace(node, operand=new[node.operand])
            elif isinstance(node, Bilinear):
                rebuilt = replace(node, left=new[node.left], right=new[node.right])
        new[node] = rule(node, rebuilt)
    return [new[root] for root in roots]

"""An expression as a function of some entries of the point, with only their columns of the data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from backends.arrays import Array, dense
from modeler.expressions import algebra, composing
from modeler.expressions.maps import Added, Chain, LinearMap, Scale, Take, Times
from modeler.expressions.nodes import Apply, Linear, Node, Point, Power
from modeler.expressions.selection import Selection

_FULL = 0.5  # the share of nonzeros from which a sum of maps becomes one dense matrix

Narrowed = tuple[Array | None, LinearMap]  # the rows that may be nonzero, if not all, and the map to those


def restricted(objective: Node, entries: Array, point: Array) -> Node:
    """The other entries are as in `point`. Terms that then are constant may be left out."""
    unknowns, held = Point(entries.size), point.copy()
    held[entries] = 0.0
    is_shifted = bool(held.any())
    placed = algebra.shift(algebra.place(unknowns, entries, point.size), held if is_shifted else 0.0)

    def rule(old: Node, new: Node) -> Node:
        if isinstance(old, Point):
            return placed
        maps = (
            [of for child, of in old.terms.items() if isinstance(child, Point)]
            if isinstance(old, Linear)
            else []
        )
        if not maps:
            return new
        inner, narrowed = algebra.as_linear(new), _narrowed(maps[0], entries)
        terms = {child: of for child, of in inner.terms.items() if child is not unknowns}
        if narrowed[1].rows:
            terms[unknowns] = _widened(narrowed, old.size)
        return algebra.linear(old.size, terms, inner.offset)

    parts: list[Node] = []
    for child, of in algebra.as_linear(objective).terms.items():
        if isinstance(child, Apply | Power) and algebra.is_affine(child.operand):
            operand = algebra.as_linear(child.operand)
            [inner] = operand.terms.values()
            rows, narrow = _narrowed(inner, entries)
            offset = operand.offset + inner.apply(held) if is_shifted else operand.offset
            if rows is not None:
                offset = offset[rows] if isinstance(offset, np.ndarray) else offset
                of = Times(of.T.apply(np.ones(1))[None, rows])
            if narrow.rows:
                argument = algebra.linear(narrow.rows, {unknowns: narrow}, offset)
                parts.append(algebra.transform(of, replace(child, size=narrow.rows, operand=argument)))
        else:
            parts += algebra.rewrite([Linear(1, {child: of})], rule)
    return algebra.add(parts or [algebra.constant(0.0)])


def _put(rows: Array, size: int) -> LinearMap:
    return composing.take(Selection.of(rows), size).T


def _widened(narrowed: Narrowed, size: int) -> LinearMap:
    rows, narrow = narrowed
    return narrow if rows is None else composing.compose(_put(rows, size), narrow)


def _narrowed(linear: LinearMap, columns: Array) -> Narrowed:
    """`columns` are distinct."""
    match linear:
        case Scale():
            return columns, Scale(columns.size, linear.factor if linear.uniform else linear.factor[columns])
        case Take():
            places = np.full(linear.columns, -1)
            places[columns] = np.arange(columns.size)
            sources = linear.apply(places)
            rows = np.flatnonzero(sources >= 0)
            return rows, composing.take(Selection.of(sources[rows]), columns.size)
        case Times(opaque=False, copies=1):
            return None, Times(linear.data[:, columns])
        case Times(opaque=False):
            copies, width = linear.copies, linear.data.shape[1]
            column, copy = np.divmod(columns, width)[::-1] if linear.on_rows else np.divmod(columns, copies)
            used, column = np.unique(column, return_inverse=True)
            places = copy * used.size + column if linear.on_rows else column * copies + copy
            narrow = Times(linear.data[:, used], copies, linear.on_rows)
            return None, composing.compose(narrow, _put(places, narrow.columns))
        case Chain():
            middle, inner = _narrowed(linear.inner, columns)
            if not inner.rows:
                return middle, inner
            reached, outer = (None, linear.outer) if middle is None else _narrowed(linear.outer, middle)
            return reached, composing.compose(outer, inner)
        case Added():
            parts = [_narrowed(term, columns) for term in linear.terms]
            if not (present := [_widened(part, linear.rows) for part in parts if part[1].rows]):
                return parts[0]
            total = composing.add(present)
            is_full = total.cost >= _FULL * total.rows * total.columns and not total.opaque
            return None, Times(as_array(total)) if is_full else total
    return None, composing.compose(linear, _put(columns, linear.columns))


def as_array(linear: LinearMap) -> Array:
    """Not to be changed. It spares the sparse matrices that `matrix` would build on the way."""
    match linear:
        case Added():
            return sum(map(as_array, linear.terms[1:]), as_array(linear.terms[0]))
        case Scale():
            return np.diag(np.broadcast_to(linear.factor, linear.rows))
        case Times(opaque=False) if linear.copies > 1:
            data, copies = dense(linear.data), np.arange(linear.copies)
            array = np.zeros((linear.rows, linear.columns))
            if linear.on_rows:
                array.reshape(copies.size, len(data), copies.size, -1)[copies, :, copies] = data
            else:
                array.reshape(len(data), copies.size, -1, copies.size)[:, copies, :, copies] = data
            return array
        case Chain(outer=Scale() as outer):
            return np.reshape(outer.factor, (-1, 1)) * as_array(linear.inner)
        case Chain(outer=Times(copies=1) as outer, inner=Take() as inner) if inner.selection.contiguous:
            array, first = np.zeros((linear.rows, linear.columns)), inner.selection.start
            array[:, first : first + inner.rows] = dense(outer.data)
            return array
    return dense(linear.matrix())

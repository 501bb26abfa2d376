"""Kronecker products and convolutions, which are not written out where that would be large."""

from __future__ import annotations

from typing import Any

import numpy as np

from modeler.binding import arithmetic, forms
from modeler.binding.blocks import is_column, is_row, plane
from modeler.binding.calls import Call
from modeler.binding.values import Layout, NeedsLoop, Value, common_count
from modeler.errors import Span
from modeler.expressions import algebra
from modeler.expressions.nodes import Node
from modeler.limits import check_entries

_MOST_DENSE = 250_000  # entries of a Kronecker product of data that is stored dense
_MOST_STORED = 4_000_000  # nonzeros of one that is stored at all
_MOST_PAIRS = 5_000_000  # products of entries in a whole family of convolutions


def kron(call: Call) -> Value:
    left, right = values = call.arguments()
    if not left.shape or not right.shape:
        return arithmetic.multiply(left, right, call.span)
    (m, n), (p, q), count = plane(left.layout), plane(right.layout), common_count(values)
    layout = Layout((m * p, n * q), count=count)
    if all(map(is_column, values)) or all(map(is_row, values)):
        layout = Layout((m * n * p * q,), left.layout.row, count)
    elif count is None and left.is_data and right.is_data:
        return Value(_of_data(left.matrix(m, n), right.matrix(p, q)), layout)
    check_entries(layout.size, "this Kronecker product", 6)
    firsts, seconds = _pairs(left, right)
    (i, j), (k, last) = np.divmod(firsts, max(n, 1)), np.divmod(seconds, max(q, 1))
    places = (i * p + k) * (n * q) + j * q + last
    return Value(_placed_products(left, right, (firsts, seconds, places), layout, call.span), layout)


def _of_data(left: Any, right: Any) -> Any:
    from scipy import sparse

    from modeler.expressions.operators import Kronecker

    product = Kronecker(left, right)
    if hasattr(left, "matvec") or hasattr(right, "matvec"):
        return product
    if product.shape[0] * product.shape[1] <= _MOST_DENSE:
        return product.toarray()
    factors = sparse.csr_array(left), sparse.csr_array(right)
    stored = factors[0].nnz * factors[1].nnz
    if stored > _MOST_STORED or 2 * stored > product.shape[0] * product.shape[1]:
        return product
    return sparse.csr_array(sparse.kron(*factors, format="csr"))


def _pairs(left: Value, right: Value) -> list[np.ndarray]:
    """Each entry of an item with each of the other, but for the zeros of data that multiplies unknowns."""
    kept = [
        np.flatnonzero(value.numbers)
        if value.is_data and not other.is_data and value.layout.count is None
        else np.arange(value.layout.item_size)
        for value, other in ((left, right), (right, left))
    ]
    return [each.reshape(-1) for each in np.meshgrid(*kept, indexing="ij")]


def _placed_products(
    left: Value, right: Value, positions: tuple[np.ndarray, ...], layout: Layout, span: Span
) -> Node:
    """In each item, the products of the entries at the first two lists of positions, added at the third."""
    items = np.arange(layout.items)[:, None]
    first, second = (
        algebra.pick(value.node, at + items * (0 if value.layout.count is None else value.layout.item_size))
        for value, at in zip((left, right), positions, strict=False)
    )
    places = positions[2] + items * layout.item_size
    return algebra.place(forms.multiply(first, second, span), places, layout.size)


def conv(call: Call) -> Value:
    values = call.arguments()
    for value in values:
        if len(value.shape) != 1 or not value.layout.item_size:
            fix = "give it two vectors with entries; one row of a matrix is `A[i, :]`, and one number `[c]`"
            raise call.refusal("two vectors", value.layout, fix)
    lengths, count = [value.layout.item_size for value in values], common_count(values)
    layout = Layout((sum(lengths) - 1,), all(value.layout.row for value in values), count)
    kernel, signal = sorted(values, key=lambda value: (not value.is_data, value.layout.size))
    if kernel.is_data and count is None:
        from modeler.expressions.operators import convolution

        if signal.is_data:  # FFTs would turn exact zeros into rounding errors of either sign
            return Value(np.convolve(kernel.numbers, signal.numbers), layout)
        forms.check_coefficients(kernel.numbers)
        return Value(algebra.transform(convolution(kernel.numbers, signal.layout.size), signal.node), layout)
    pairs = layout.items * lengths[0] * lengths[1]
    if count is not None and pairs > _MOST_PAIRS:
        raise NeedsLoop
    check_entries(pairs, "this convolution", 8)
    firsts, seconds = _pairs(kernel, signal)
    node = _placed_products(kernel, signal, (firsts, seconds, firsts + seconds), layout, call.span)
    return Value(node, layout)

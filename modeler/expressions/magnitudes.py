"""How large an expression is when its terms do not cancel: the scale of its errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from backends.arrays import Array
from modeler.expressions.evaluation import value_of
from modeler.expressions.maps import Added, Chain, LinearMap, Scale, Times
from modeler.expressions.nodes import Linear, Node, Point, in_order

_BLOCK = 60_000  # entries of dense data whose magnitudes are held at once


def absolute_image(linear: LinearMap, sizes: Array) -> Array:
    """`|matrix| @ sizes`, or a bound on it. For a matrix-free operator it is an estimate."""
    if isinstance(linear, Scale):
        return sizes if linear.identity else np.abs(linear.factor) * sizes
    if isinstance(linear, Chain):
        return absolute_image(linear.outer, absolute_image(linear.inner, sizes))
    if isinstance(linear, Added):
        first, *others = (absolute_image(term, sizes) for term in linear.terms)
        return sum(others, first)
    if linear.opaque:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (4, len(sizes)))
        return np.max([np.abs(linear.apply(sizes * each)) for each in signs], axis=0)
    if not isinstance(linear, Times):
        return (
            linear.interval(-sizes, sizes)[1]
            if type(linear).interval is not LinearMap.interval
            else linear.apply(sizes)
        )
    linear, sizes = linear.narrowed(sizes)
    if isinstance(linear.data, np.ndarray) and linear.copies == 1 and linear.data.size > _BLOCK:
        return _by_blocks(linear.data, sizes)
    return Times(abs(linear.data), linear.copies, linear.on_rows).apply(sizes)


def _by_blocks(data: Array, sizes: Array) -> Array:
    if data.flags.f_contiguous:
        step = max(_BLOCK // len(data), 1)
        parts = (np.abs(data[:, j : j + step]) @ sizes[j : j + step] for j in range(0, len(sizes), step))
        return sum(parts, np.zeros(len(data)))
    step = max(_BLOCK // len(sizes), 1)
    return np.concatenate([np.abs(data[i : i + step]) @ sizes for i in range(0, len(data), step)])


def magnitudes(
    roots: Sequence[Node], values: Mapping[Node, Array], of_point: Array, share: float = 1e-8
) -> dict[Node, Array]:
    """For each node, how far it moves when every term moves by `share` of itself, divided by `share`.

    So `norm(x - c)` and `logsumexp(A @ x)` keep the size of their terms where they are zero.
    """
    sizes: dict[Node, Array] = {}
    for node in in_order(roots):
        if isinstance(node, Point):
            sizes[node] = of_point
        elif isinstance(node, Linear):
            offset = np.where(np.isfinite(node.offset), np.abs(node.offset), 0.0)
            parts = [absolute_image(of, sizes[child]) for child, of in node.terms.items()]
            if len(parts) == 1 and not offset.any():
                sizes[node] = parts[0]
            else:
                sizes[node] = sum(parts, np.broadcast_to(offset, node.size))
        else:
            sizes[node] = _of_function(node, values, sizes, share)
    return sizes


def _of_function(
    node: Node, values: Mapping[Node, Array], sizes: Mapping[Node, Array], share: float
) -> Array:
    def change(factor: float) -> Array:
        moved = {child: np.copysign(sizes[child], values[child]) for child in node.children}
        for child, each in moved.items():
            each *= factor
            each += values[child]
        found = value_of(node, moved) - values[node]
        return np.abs(found, out=found)

    if getattr(node, "counts", None) is not None:  # entries of both signs would cancel in a reduction
        [child] = node.children
        found = np.abs(value_of(node, {child: values[child] + share * sizes[child]}) - values[node])
    elif not np.isfinite((found := change(share)).sum()):
        found = np.fmin(found, change(-share))
    found /= share
    found += np.abs(values[node])
    return found if np.isfinite(found.sum()) else np.nan_to_num(found, nan=0.0, posinf=0.0)

"""What an objective or a constraint may not hold: infinite data, and functions with no derivative."""

from __future__ import annotations

import math

import numpy as np

from backends.arrays import Array
from modeler.errors import ModelError, Span
from modeler.expressions.maps import Added, Chain, LinearMap, Scale
from modeler.expressions.nodes import Inverse, Linear, Node, Reported


def is_finite(values: float | Array) -> bool:
    """A sum settles nearly every case, with no temporary array."""
    if isinstance(values, float):
        return math.isfinite(values)
    flat = values.ravel("K") if values.size > 1000 and values.flags.forc else None
    with np.errstate(all="ignore"):
        return math.isfinite(values.sum() if flat is None else flat @ flat) or bool(np.isfinite(values).all())


def check_formula(root: Node, span: Span, role: str, checked: set[Node]) -> None:
    """Refuse at the innermost known place. Nodes in `checked` are skipped, and the others join it."""
    stack = [(root, span)]
    while stack:
        node, place = stack.pop()
        if node in checked:
            continue
        checked.add(node)
        if isinstance(node, Reported) and not isinstance(node, Inverse):
            place = node.span or place
            raise ModelError(
                f"{role} cannot use `{place.excerpt}`, which depends on the unknowns",
                place,
                note="this function takes unknowns only in a `let` that is reported and not optimised over",
                fix="apply it to data; the functions for unknowns include `abs`, `max` and `tanh`",
            )
        if isinstance(node, Linear) and not (
            is_finite(node.offset) and all(map(_finite, node.terms.values()))
        ):
            raise ModelError(
                f"{role} holds an infinite number",
                place,
                "make the data finite, and look for a division by zero, `log(0)` or an overflow; "
                "only a bound may be `inf`",
            )
        stack += [(child, node.span or place) for child in node.children]


def _finite(of: LinearMap) -> bool:
    """Finite factors can still overflow when they are multiplied together."""
    if isinstance(of, Chain):
        return _finite(of.outer) and _finite(of.inner)
    if isinstance(of, Added):
        return all(map(_finite, of.terms))
    return not isinstance(of, Scale) or is_finite(of.factor)

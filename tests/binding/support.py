"""Binding model text, and reading the result."""

from pathlib import Path

import numpy as np

from modeler.binding.binder import bind
from modeler.binding.builtins import ARITIES, SET_NAMES
from modeler.expressions.evaluation import evaluate
from modeler.expressions.nodes import Linear, Point, in_order
from modeler.syntax.names import check_names
from modeler.syntax.parser import parse_text


def checked(text):
    program = parse_text(text)
    check_names(program, ARITIES, SET_NAMES)
    return program


def bound(text, folder=Path(), **data):
    return bind(checked(text), data, folder)


def value_at(model, node, **point):
    flat = np.zeros(model.point.size)
    for name, values in point.items():
        flat[model.unknowns[name].entries] = np.ravel(values)
    return evaluate([node], flat)[node]


def nonlinear(node):
    """The nonlinear nodes, children first, each named by its function, exponent or kind."""
    return [
        next(
            (getattr(part, key) for key in ("function", "exponent", "kind") if hasattr(part, key)),
            type(part).__name__,
        )
        for part in in_order([node])
        if not isinstance(part, Linear | Point)
    ]

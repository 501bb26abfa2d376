"""Between the flat point that the numerics use, and values by name."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from backends.arrays import Array, dense
from modeler.data.arrays import described
from modeler.data.dimensions import Dimensions
from modeler.data.files import Files
from modeler.data.keyed import Axis, Columns, KeyedTable
from modeler.data.labelled import Labelled
from modeler.data.members import Members, parts_of, refitted
from modeler.data.python_keys import given_columns
from modeler.data.python_values import convert
from modeler.errors import ModelError, did_you_mean
from modeler.expressions.bound import BoundModel, GivenStart, Unknown
from modeler.report.result import Result
from modeler.report.saved import read_point
from modeler.syntax.suggestions import listed

Value = float | Array


def shaped(entries: Array, shape: tuple[int, ...], copy: bool = True) -> Value:
    """A float, or an array of the caller's own. Entries that nobody else holds need no copy."""
    return np.array(entries.reshape(shape), copy=copy) if shape else float(entries[0])


def by_name(model: BoundModel, point: Array, copy: bool = True) -> dict[str, Value]:
    return {name: shaped(point[each.entries], each.shape, copy) for name, each in model.unknowns.items()}


def flat_point(model: BoundModel, given: Any) -> Array:
    """Not to be changed: it may be the caller's own array."""
    values = _named_values(model, given, "the point")
    if missing := [name for name in model.unknowns if name not in values]:
        raise ModelError(f"the point has no value for {listed(missing, 'or')}", fix="give every unknown one")
    parts = [_entries(unknown, values[name], "the point") for name, unknown in model.unknowns.items()]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def starts_from(model: BoundModel, given: Any) -> dict[str, GivenStart]:
    """The model's starting values, with the caller's in place of those that it names."""
    starts = dict(model.starts)
    if given is not None:
        for name, value in _named_values(model, given, "`start`").items():
            starts[name] = GivenStart(_entries(model.unknowns[name], value, "`start`").copy(), None)
    return starts


def _named_values(model: BoundModel, given: Any, role: str) -> Mapping[str, Any]:
    unknowns = list(model.unknowns)
    example = f'`{{"{unknowns[0]}": ...}}`'
    if isinstance(given, str | os.PathLike):
        return _shared(read_point(Path(given), unknowns), unknowns, f"`{given}`")
    if isinstance(given, Result):
        if given.status == "infeasible":
            raise ModelError(f"{role} is the result of an infeasible model", fix="leave it out")
        values = {name: given._labelled(name) for name in unknowns if name in given}
        return _shared(values, unknowns, "the earlier result")
    if not isinstance(given, Mapping):
        if len(unknowns) > 1:
            raise ModelError(f"{role} must name its unknowns, as there are several", fix=f"write {example}")
        return {unknowns[0]: given}
    for name in given:
        if name not in model.unknowns:
            raise ModelError(
                f"{role} names `{name}`, which is not an unknown of the model",
                fix=did_you_mean(str(name), unknowns) or f"the unknowns are {listed(unknowns, 'and')}",
            )
    return given


def _shared(values: Mapping[str, Any], unknowns: list[str], origin: str) -> Mapping[str, Any]:
    if not values:
        fix = "start from a result of a model with the same unknowns"
        raise ModelError(f"{origin} has no value for {listed(unknowns, 'or')}", fix=fix)
    return values


def _entries(unknown: Unknown, value: Any, role: str) -> Array:
    """One unknown's flat entries: a scalar fills the shape, and labels are matched."""
    if not (type(value) is np.ndarray and value.dtype == float and value.shape == unknown.shape):
        try:
            value = _fitted(unknown, value)
        except ModelError as error:
            raise ModelError(f"in {role}, {error.cause}", unknown.span, error.fix, error.note) from None
    flat = value.reshape(-1)
    # One quick pass settles nearly every case. `vdot` gives no warning if it overflows.
    if not (math.isfinite(np.vdot(flat, flat)) or np.isfinite(flat).all()):
        raise ModelError(f"in {role}, `{unknown.name}` is not finite", fix="give every entry a finite value")
    return flat


def _converted(unknown: Unknown, value: Any) -> Labelled:
    """Over sets, or past two axes, the value may also be a table with keys."""
    name, widths = unknown.name, [len(parts_of(axis or ())) for axis in unknown.labels]
    table: Columns | None = None
    if len(widths) > 2 and isinstance(value, Path) and value.suffix.lower() in (".csv", ".xlsx"):
        table = Files().table(value, headings=(name,))
    elif len(widths) > 2 or any(isinstance(axis, Members) for axis in unknown.labels):
        table = given_columns(value, name, sum(widths))
    axes = [
        Axis(getattr(labels, "name", name), labels, isinstance(labels, Members), width)
        for labels, width in zip(unknown.labels, widths, strict=True)
    ]
    if table and table.line_numbers and (keyed := KeyedTable(table, axes, name)).is_long():
        return keyed.read_long()
    data = convert(value, name=name, shape=unknown.shape)
    return refitted(data, widths, unknown.shape) if len(widths) > max(2, len(data.values.shape)) else data


def _fitted(unknown: Unknown, value: Any) -> Array:
    name = unknown.name
    if isinstance(value, Number) or getattr(value, "shape", None) == ():
        return np.full(unknown.shape, convert(value, name=name, shape=()).values)
    data = _converted(unknown, value)
    if data.values.shape != unknown.shape:
        for given, own in zip(data.labels, unknown.labels, strict=False):
            lacking = set(own) - set(given) if given and own and set(given) < set(own) else ()
            if lacking and own:
                cause = f"`{name}` has no entry for {listed([each for each in own if each in lacking], 'or')}"
                raise ModelError(cause, fix="give every entry, also those that are 0")
        raise ModelError(
            f"`{name}` is {described(data.values.shape)}, but the model has {described(unknown.shape)}",
            fix="give it that shape, or one number for every entry",
        )
    if any(data.labels) and any(unknown.labels) and data.labels != unknown.labels:
        dimensions, axes = Dimensions(), ("rows", "columns")[: len(unknown.shape)]
        if len(unknown.shape) > 2:
            axes = tuple(f"axis {k + 1}" for k in range(len(unknown.shape)))
        dimensions.align(Labelled(data.values, unknown.labels), axes, "data")
        data = dimensions.align(data, axes, name)
    return dense(data.values)

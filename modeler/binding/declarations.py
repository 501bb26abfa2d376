"""`param` statements: data from the caller, a file or a default, with its sizes and labels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from pathlib import Path

import numpy as np

from modeler.binding.scope import RANDOM, Context
from modeler.binding.sources import Sources
from modeler.binding.values import Layout, Value, number, size_from
from modeler.data.arrays import fit_shape
from modeler.data.dimensions import Dimensions
from modeler.data.labelled import Labelled, Shape
from modeler.data.python_values import convert
from modeler.errors import ModelError
from modeler.expressions.nodes import Node
from modeler.limits import check_entries
from modeler.syntax import tree

_UNNAMED = "#"  # begins the name made up for a dimension that has none


def as_labelled(value: Value) -> Labelled:
    content = value.content
    is_by_columns = isinstance(content, np.ndarray) and np.isfortran(content) and content.shape == value.shape
    is_own = isinstance(content, np.ndarray) and content.flags.owndata
    if isinstance(content, Node | np.ndarray) and not (is_by_columns and is_own):
        if value.uniform is not None:
            check_entries(value.layout.size, "this array")
        entries = np.zeros(value.layout.size) if value.uniform == 0 else value.numbers
        content = np.ascontiguousarray(entries).reshape(value.shape)
    return Labelled(content, value.layout.axis_labels)


def _as_value(data: Labelled) -> Value:
    return Value(data.values, Layout(tuple(data.values.shape), labels=data.labels))


def _is_number(given: object) -> bool:
    return isinstance(given, Real) or getattr(given, "shape", None) == ()


def _dimension_names(shape: tuple[tree.Expr, ...] | None) -> tuple[str | None, ...]:
    return tuple(size.name if isinstance(size, tree.Name) else None for size in shape or ())


class Declarations:
    def __init__(
        self, context: Context, program: tree.Program, given: Mapping[str, object], folder: Path
    ) -> None:
        self.context, self.given, self.folder = context, given, folder
        self.sources = Sources(program, given, folder, context.notes)
        self.dimensions = Dimensions()
        self.shaped: dict[str, tuple[str | None, ...]] = {}  # the named dimensions of each array
        self.label_sets: dict[frozenset[str], str] = {}  # the first dimension that had each
        self.origins: dict[str, str] = {}  # where each size was read

    def declare(self, name: tree.Name, value: Value, shape: tuple[tree.Expr, ...] | None = None) -> None:
        self.context.values[name.name], self.context.places[name.name] = value, name.span
        if shape:
            self.shaped[name.name] = _dimension_names(shape)
            self._label(name.name)

    def _label(self, name: str) -> None:
        value = self.context.values[name]
        labels = list(value.layout.axis_labels)
        for axis, dimension in enumerate(self.shaped[name]):
            labels[axis] = (self.dimensions.labels(dimension) if dimension else None) or labels[axis]
        if tuple(labels) != value.layout.axis_labels:
            self.context.values[name] = Value(value.content, replace(value.layout, labels=tuple(labels)))

    def size(self, expr: tree.Expr) -> int:
        try:
            return size_from(self.context.top.lower(expr))
        except ModelError as error:
            raise error.at(expr.span) from None

    def _unread(self, expr: tree.Expr) -> list[str]:
        return sorted(self.context.facts(expr).names.difference(self.context.values, [RANDOM]))

    def param(self, param: tree.Param) -> None:
        sizes = tuple(None if self._unread(size) else self.size(size) for size in param.shape or ())
        self._settle(param, self._supplied(param, sizes))

    def _settle(self, param: tree.Param, value: Value) -> None:
        """Read the sizes from the data, put it in the order of its dimensions, and declare it."""
        if param.shape:
            self._read_sizes(param, param.shape, value)
        if any(value.layout.labels) and (param.file or param.name.name in self.given):
            value = self._in_known_order(param, value)
        if param.shape and any(value.layout.labels):
            value = self._aligned(param, value, _dimension_names(param.shape))
            for name in self.shaped:
                self._label(name)
        self.declare(param.name, value, param.shape)

    def _aligned(self, param: tree.Param, value: Value, dimensions: tuple[str | None, ...]) -> Value:
        data = self.dimensions.align(as_labelled(value), dimensions, param.name.name)
        return Value(data.values, replace(value.layout, labels=data.labels))

    def _in_known_order(self, param: tree.Param, value: Value) -> Value:
        """An axis whose size has no name, as in `param b[3]`, shares the dimension that has its labels."""
        names = _dimension_names(param.shape) or (None,) * len(value.shape)
        if not self._has_unnamed_axes:
            return value  # a million labels take long to compare
        shared: list[str | None] = []
        for axis, (name, labels) in enumerate(zip(names, value.layout.labels, strict=True)):
            first = None
            if labels and len(distinct := frozenset(labels)) == len(labels):
                first = self.label_sets.setdefault(distinct, name or f"{_UNNAMED}{param.name.name} {axis}")
            shared.append(first if first and (not name or first.startswith(_UNNAMED)) else None)
        return self._aligned(param, value, tuple(shared))

    @cached_property
    def _has_unnamed_axes(self) -> bool:
        params = (param for param in self.sources.params if param.file or param.shape or param.default)
        return any(None in (_dimension_names(param.shape) or (None,)) for param in params)

    def _supplied(self, param: tree.Param, sizes: tuple[int | None, ...]) -> Value:
        name = param.name.name
        shape: Shape | None = None if param.shape is None and param.file else sizes
        if name in self.given:
            if param.default and param.shape is None:
                return self._overridden(param, self.context.top.lower(param.default))
            if param.default and RANDOM in self.context.facts(param.default).names and None not in sizes:
                self.context.top.lower(param.default)  # so that later draws stay what they were
            if param.default and None not in sizes and _is_number(self.given[name]):
                return self._filled(name, Layout(tuple(size or 0 for size in sizes)))
            return _as_value(self.sources.load(param, shape))
        if param.file:
            return _as_value(self.sources.load(param, shape))
        if param.default:
            return self._default(param, param.default, sizes)
        raise ModelError(
            f"no data is given for `{name}`",
            param.name.span,
            f'pass `data={{"{name}": ...}}` or `--data {name}=FILE`, '
            'or give it a default with `=` or `from "FILE"`',
        )

    def _filled(self, name: str, layout: Layout) -> Value:
        """A number fills the shape when it overrides a default, as it does when it is the default."""
        return Value(_as_value(convert(self.given[name], name=name, shape=())).fitted(layout), layout)

    def _overridden(self, param: tree.Param, default: Value) -> Value:
        """With no shape written, a `param` has that of its default."""
        name = param.name.name
        if _is_number(self.given[name]):
            return self._filled(name, default.layout)
        value = _as_value(convert(self.given[name], name=name, shape=(None,) * len(default.shape)))
        if value.shape != default.shape:
            sizes = ", ".join("ijklmn"[-len(default.shape) :])
            raise ModelError(
                f"the data for `{name}` is {value.layout}, but its default is {default.layout}",
                fix=f"to let the data set the size, declare it as `param {name}[{sizes}] = ...`",
            )
        return Value(value.content, replace(value.layout, row=default.layout.row))

    def _default(self, param: tree.Param, default: tree.Expr, sizes: tuple[int | None, ...]) -> Value:
        if param.shape is None:
            return self.context.top.lower(default)
        for size in param.shape:
            if clash := self.context.facts(default).names.intersection(self._unread(size)):
                raise self._unreadable(size, min(clash), "its default needs that size already")
        value = self.context.top.lower(default)
        if not value.shape:
            for size in param.shape:
                if unread := self._unread(size):
                    raise self._unreadable(size, unread[0], "its default is a single number")
            layout = Layout(tuple(size or 0 for size in sizes))
            return Value(value.fitted(layout), layout)
        if len(value.shape) != len(sizes):  # a single column or row may change its number of axes
            data = fit_shape(as_labelled(value), sizes, f"the default of `{param.name.name}`")
            value = _as_value(data)
        # A default is taken in the order written, so it names only a dimension that has no labels yet.
        taken = [bool(name and self.dimensions.labels(name)) for name in _dimension_names(param.shape)]
        labels = tuple(None if known else own for known, own in zip(taken, value.layout.labels, strict=False))
        return Value(value.content, Layout(value.shape, labels=labels))

    @staticmethod
    def _unreadable(size: tree.Expr, name: str, reason: str) -> ModelError:
        cause = f"the size `{name}` cannot be read from this `param`: {reason}"
        return ModelError(cause, size.span, f"declare the size first, as in `param {name} = 10`")

    def _read_sizes(self, param: tree.Param, shape: tuple[tree.Expr, ...], value: Value) -> None:
        name = param.name.name
        source = "default" if param.default and name not in self.given else "data"
        what = f"the {source} for `{name}` is {value.layout}"
        written = f"`{name}[{', '.join(size.span.excerpt for size in shape)}]`"
        for axis in sorted(range(len(shape)), key=lambda k: not isinstance(shape[k], tree.Name)):
            size, actual = shape[axis], value.shape[axis]
            unit = "entries" if len(shape) == 1 else ("rows", "columns")[axis > 0]
            unit = f"entries along axis {axis + 1}" if len(shape) > 2 else unit
            if unread := self._unread(size):
                self._solve_for(unread, size, actual)
                self.origins[unread[0]] = f"the {unit} of `{name}` on line {param.name.span.line}"
            if (wanted := self.size(size)) != actual:
                read = sorted(self.context.facts(size).names.intersection(self.origins))
                notes = [
                    f"`{n}` is {self.context.values[n].uniform:g}, read from {self.origins[n]}" for n in read
                ]
                fix = f"give `{name}` {wanted} {unit}, or change the size in its declaration"
                raise ModelError(
                    f"{what}, but {written} needs {wanted} {unit}", size.span, fix, "; ".join(notes)
                )

    def _solve_for(self, unread: list[str], size: tree.Expr, actual: int) -> None:
        """Read the name in a size such as `n`, `n + 1` or `2 * n`."""
        name, values = unread[0], self.context.values
        if len(unread) > 1:
            raise self._unreadable(
                size, name, f"`{size.span.excerpt}` has several sizes that are not yet known"
            )
        probes = []
        for trial in (actual + 1, actual + 2):
            values[name] = number(trial)
            probes.append(self.context.top.lower(size).uniform or 0.0)
        slope = probes[1] - probes[0]
        solution = actual + 1 + (actual - probes[0]) / slope if slope else -1.0
        values[name] = number(np.rint(solution))
        if not 0 <= solution < np.inf or self.context.top.lower(size).uniform != actual:
            raise self._unreadable(
                size, name, f"no whole number was found that makes `{size.span.excerpt}` {actual}"
            )
        self.context.places[name] = size.span

"""Where each `param` gets its data, and what there is to say about it."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from modeler.data.arrays import listed, quoted
from modeler.data.files import Files
from modeler.data.gaps import without_gaps
from modeler.data.keyed import Axis
from modeler.data.labelled import Labelled, Shape
from modeler.data.pairing import RowOrders
from modeler.data.python_values import Pick, convert, data_path
from modeler.data.request import Options, Request
from modeler.errors import ModelError, did_you_mean
from modeler.syntax import tree

_EXAMPLES = {
    "labels": '`labels = "date"`, with the heading of a column',
    "table": "`table = 2`, counting from 1",
    "missing": '`missing = -99.99` or `missing = "n.v."`',
    "gaps": '`gaps = "drop"`',
    "encoding": '`encoding = "cp1251"`',
    "decimal": '`decimal = "."` or `decimal = ","`',
}


def read_options(written: Sequence[tree.Option]) -> Options:
    """What follows `with`, checked. Only `missing` may be given more than once."""
    chosen: dict[str, Any] = {"missing": ()}
    for option in written:
        name, value = option.name.name, option.value
        if name not in _EXAMPLES:
            fix = did_you_mean(name, _EXAMPLES) or f"use one of {listed(_EXAMPLES)}"
            raise ModelError(f"a file has no option `{name}`", option.name.span, fix)
        if not _is_valid(name, value):
            shown = f"{value:g}" if isinstance(value, float) else value
            raise ModelError(f"`{name}` cannot be {quoted(shown)}", option.span, f"write {_EXAMPLES[name]}")
        if name == "missing":
            chosen[name] += (value,)
        elif name in chosen:
            raise ModelError(f"`{name}` is given twice", option.span, "remove one")
        else:
            chosen[name] = int(value) if name == "table" else value
    return Options(keeps_gaps=chosen.pop("gaps", None) == "drop", **chosen)


def _is_valid(name: str, value: object) -> bool:
    if isinstance(value, bool):
        return False
    if not isinstance(value, str):
        return name == "missing" or (
            name == "table" and isinstance(value, float) and value >= 1 > value % 1 == 0
        )
    if name == "encoding":
        try:
            return bool("a".encode(value))
        except (LookupError, ValueError):
            return False
    return name in ("labels", "missing") or value in {"gaps": ("drop",), "decimal": (".", ",")}.get(name, ())


def _dimensions(param: tree.Param) -> tuple[str | None, ...]:
    return tuple(size.name if isinstance(size, tree.Name) else None for size in param.shape or ())


class Sources:
    def __init__(
        self, program: tree.Program, given: Mapping[str, object], folder: Path, notes: list[str]
    ) -> None:
        self.given, self.folder, self.notes = given, folder, notes
        statements = [s for s in program.statements if isinstance(s, tree.Param)]
        self.params = [s for s in statements if s.file or s.name.name in given]
        text = program.source.text
        self.files = Files(
            () if text.isascii() else {*re.findall(r"\w+", text), *re.findall(r'"([^"\n]*)"', text)}
        )
        self.requests: dict[str, Request] = {}  # of the params that were read from a file
        self.axes: dict[str, Sequence[Axis]] = {}  # of the params over sets or ranges
        self._orders = RowOrders()
        self._complete: dict[str, Labelled] | None = None

    @property
    def origins(self) -> dict[str, str]:
        return {name: request.origin for name, request in self.requests.items()}

    def load(self, param: tree.Param, shape: Shape | None) -> Labelled:
        """The caller's data for a param, or else that of its file."""
        if self._complete is None:
            self._complete = self._without_gaps()
        return self._complete.pop(param.name.name, None) or self._read(param, shape)

    def _without_gaps(self) -> dict[str, Labelled]:
        """The params of each dimension that drops rows. They are read together, before its size is known."""
        dropping = [param for param in self.params if read_options(param.options).keeps_gaps]
        axes = {param.name.name: _dimensions(param) for param in self.params}
        for param in dropping:
            first, *rest = axes[param.name.name] or (None,)
            axes[param.name.name] = (first or f"#{param.name.name}", *rest)
        dimensions = list(dict.fromkeys(axes[param.name.name][0] or "" for param in dropping))
        loaded = {}
        for param in self.params:
            name = param.name.name
            is_filled = param.default and isinstance(self.given.get(name), int | float)
            if not is_filled and not set(axes[name]).isdisjoint(dimensions):
                sizes = zip(param.shape or (), axes[name], strict=False)
                shape = tuple(
                    int(s.value) if isinstance(s, tree.Number) and not d else None for s, d in sizes
                )
                try:
                    loaded[name] = self._read(param, shape or None, keeps_gaps=True)
                except ModelError as error:
                    raise error.at(param.span) from None
        for dimension in dimensions:
            members = {
                name: [axis for axis, each in enumerate(axes[name]) if each == dimension]
                for name in loaded
                if dimension in axes[name]
            }
            self.notes += without_gaps(loaded, members)
        return loaded

    def _read(self, param: tree.Param, shape: Shape | None, keeps_gaps: bool = False) -> Labelled:
        name, options = param.name.name, replace(read_options(param.options), keeps_gaps=keeps_gaps)
        first = next(iter(_dimensions(param)), None)
        if name in self.given:
            value = self.given[name]
            path = value.path if isinstance(value, Pick) else data_path(value, name)
            if path is None:
                data = convert(value, name=name, shape=shape)
                self.notes += self._orders.of_object(first, name, data, is_indexed=hasattr(value, "keys"))
                return data
            # The model's keys and layout describe the model's own file; what it says of gaps holds for any.
            options = Options(missing=options.missing, keeps_gaps=keeps_gaps)
            request = Request(name, (value.key,) if isinstance(value, Pick) else (), shape, options)
        else:
            assert param.file
            path = self.folder / param.file.value
            request = Request(
                name, tuple(key.value for key in param.keys), shape, options, self.beside(param)
            )
        request.over = self.axes.get(name, ())
        others = [other for other in self.params if other is not param]
        siblings = [other for other in others if self._path(other) == self._path(param)]
        request.size_is_checked, request.shares_rows = (
            any(first and first in _dimensions(other) for other in group) for group in (others, siblings)
        )
        request.siblings = tuple(other.keys[0].value if other.keys else other.name.name for other in siblings)
        data = self.files.load(path, request)
        request.path = os.path.realpath(path)
        self.notes += [note for note in (*request.notes, *self._overlaps(request)) if note not in self.notes]
        self.notes += self._orders.of_file(first, request, data)
        self.requests[name] = request
        return data

    def _path(self, param: tree.Param) -> Path | None:
        if param.name.name not in self.given:
            return self.folder / param.file.value if param.file else None
        value = self.given[param.name.name]
        return Path(value) if isinstance(value, str | os.PathLike) else None

    def beside(self, param: tree.Param) -> tuple[str, ...]:
        """The other names that the same `from` serves."""
        assert param.file
        line = (p for p in self.params if p.file and p.file.span.start == param.file.span.start)
        return tuple(p.name.name for p in line if p is not param and p.name.name not in self.given)

    def _overlaps(self, request: Request) -> list[str]:
        """Notes on data that two params got only because the file has no other."""
        notes = []
        for other in self.requests.values():
            if (
                (other.path, other.place) != (request.path, request.place)
                or other.by_name
                and request.by_name
            ):
                continue
            named, unnamed = (other, request) if other.by_name or not request.by_name else (request, other)
            if (other.columns, other.rows) == (request.columns, request.rows):
                cause = f"`{other.name}` and `{request.name}` get the same data, from {request.place}"
                if other.name in request.beside:
                    fix = (
                        f"give the file a heading or an array `{unnamed.name}`, or give it a line of its own"
                    )
                    raise ModelError(cause, fix=fix)
                notes.append(f"{cause}, where nothing is named `{unnamed.name}`.")
            elif named.by_name and named.columns and set(named.columns) < set(unnamed.columns):
                notes.append(
                    f"`{unnamed.name}` holds {listed(named.columns, 4)} of {request.place} too, which is "
                    f'`{named.name}`. To leave it out, name the columns, as in `["a", "b"]`.'
                )
        return notes[:1]

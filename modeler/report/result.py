"""What a solve returns."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from modeler.data.members import Members
from modeler.errors import ModelError, did_you_mean
from modeler.report.cells import labelled_dual
from modeler.report.frames import labelled_frame
from modeler.report.html import result_html
from modeler.report.record import Record
from modeler.report.saved import save_result
from modeler.report.text import result_text
from modeler.syntax.suggestions import listed


class MissingName(ModelError, KeyError):
    """Also a `KeyError`, as Python expects of a failed look-up."""


class Values(Mapping[str, Any]):
    """Values by name. They may come as a function, which is called when they are first needed."""

    def __init__(self, kind: str, values: dict[str, Any] | Callable[[], dict[str, Any]]) -> None:
        self._kind, self._values = kind, values

    def _computed(self) -> dict[str, Any]:
        values = self._values
        self._values = values = values if isinstance(values, dict) else values()
        return values

    def __getitem__(self, name: str) -> Any:
        values = self._computed()
        if name not in values:
            known = f"the names are {listed(list(values)[:20], 'and')}" if values else "there are none here"
            raise MissingName(
                f"there is no {self._kind} `{name}`", fix=did_you_mean(str(name), values) or known
            )
        return values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._computed()

    def __iter__(self) -> Iterator[str]:
        return iter(self._computed())

    def __len__(self) -> int:
        return len(self._computed())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._kind, self._computed())

    def __repr__(self) -> str:
        return repr(self._computed())


class Result(Record):
    """The outcome of a solve. `result["x"]` is the value of a `var` or a `let`."""

    __module__ = "modeler"

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def __contains__(self, name: object) -> bool:
        return name in self.values

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def to_pandas(self, name: str | None = None) -> Any:
        """One value as a float, Series or DataFrame with its labels; with no name, a dict of them all.

        A constraint's label gives its multipliers.
        """
        if name is None:
            return {name: self.to_pandas(name) for name in self._saved}
        is_dual = name not in self.values and name in self.duals
        # Beside `stock[0..T]` or a set, week 1 of `make[1..T]` must not be called 0.
        has_sets = any(isinstance(axis, Members) for axes in self.labels.values() for axis in axes)
        return labelled_frame(name, labelled_dual(self, name) if is_dual else self._labelled(name), has_sets)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a `.json`, `.csv`, `.npz` or `.mat` file. The first holds every field."""
        save_result(self, Path(path))

    def __repr__(self) -> str:
        return result_text(self)

    def _repr_html_(self) -> str:
        return result_html(self)

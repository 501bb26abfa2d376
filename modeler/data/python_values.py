"""Data that the caller passes as Python objects."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence, ValuesView
from dataclasses import dataclass
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from modeler.data.arrays import fit_shape, from_dense, from_nested, from_sparse, is_sparse, quoted
from modeler.data.confinement import check_confinement
from modeler.data.files import load_file
from modeler.data.labelled import Labelled, Shape
from modeler.data.mappings import from_mapping, to_labels
from modeler.errors import ModelError
from modeler.limits import check_entries


@dataclass(frozen=True)
class Pick:
    """A file, and the array, sheet or column to take from it."""

    path: Path
    key: str

    def __fspath__(self) -> str:
        return str(self.path)


def data_path(value: object, name: str) -> Path | None:
    """The file that a value names, if it is a path."""
    if not isinstance(value, str | os.PathLike):
        return None
    path = Path(os.fsdecode(value))
    if isinstance(value, str) and not path.suffix[1:2].isalpha():
        check_confinement(path)
        if not os.path.isfile(path):
            fix = "pass numbers, or the path of a data file"
            raise ModelError(f"the data for {quoted(name)} is the text {quoted(value)}", fix=fix)
    return path


def convert(value: object, *, name: str, shape: Shape | None) -> Labelled:
    """The caller's value for the param `name`, with as many axes as `shape`. Arrays are copied."""
    what = f"the data for {quoted(name)}"
    if path := data_path(value, name):
        return load_file(path, name=name, key=value.key if isinstance(value, Pick) else None, shape=shape)
    if _is_instance(value, "pandas", "DataFrame"):
        return fit_shape(_from_frame(value, what, name, shape), shape, what)
    return fit_shape(_labelled(value, what), shape, what)


def _is_instance(value: object, module: str, name: str) -> bool:
    """No object can be of a class whose module was never imported, so the test imports nothing."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _labelled(value: Any, what: str) -> Labelled:
    if isinstance(value, Labelled):
        return value
    if isinstance(value, np.ndarray):
        return from_dense(value, what)
    if is_sparse(value):
        return from_sparse(value, what)
    if _is_instance(value, "pandas", "Series"):
        return from_dense(value.to_numpy(), what, (to_labels(value.index),))
    if _is_instance(value, "scipy.sparse.linalg", "LinearOperator"):
        from modeler.data.operators import from_operator

        return from_operator(value, what)
    if _is_instance(value, "dask.array", "Array"):
        from modeler.data.operators import from_dask

        return from_dask(value, what)
    if isinstance(value, Mapping):
        return from_mapping(value, what)
    if isinstance(value, Sequence | ValuesView) and not isinstance(value, bytes | bytearray):
        check_entries(len(value), what)
        return from_nested(_matched_rows(list(value), what), what)
    if value is None or isinstance(value, Number | np.generic):
        return from_nested(value, what)
    if hasattr(value, "__array__"):
        try:
            array = np.asarray(value)
        except (TypeError, ValueError, RuntimeError) as error:
            raise ModelError(f"{what} gives no array: {error}", fix="pass a NumPy array") from None
        return from_dense(array, what)
    raise ModelError(
        f"{what} is a {type(value).__name__}",
        fix="pass a number, a list, a dict of labelled numbers, an array, a pandas object or a file's path",
    )


def _matched_rows(rows: list[Any], what: str) -> list[Any]:
    """Refuse rows whose own labels would be lost by stacking them."""
    if rows and _is_instance(rows[0], "pandas", "Series"):
        for row in rows:
            if _is_instance(row, "pandas", "Series") and not row.index.equals(rows[0].index):
                raise ModelError(f"{what} has rows with different labels", fix="pass them as one DataFrame")
    return rows


def _from_frame(frame: Any, what: str, name: str, shape: Shape | None) -> Labelled:
    """As with a file, a first column of text gives the labels, and a vector takes the column of its name."""
    rows, is_vector = to_labels(frame.index), shape is not None and len(shape) == 1
    if is_vector and frame.index.name == name and name not in frame.columns:
        frame = frame.index.to_frame()  # a heading of the param's name is never replaced
    if rows is None and frame.shape[1] > 1 and len(frame) and not (is_vector and frame.columns[0] == name):
        first = frame.iloc[:, 0]
        if first.dtype.kind == "M" or (first.dtype.kind == "O" and all(isinstance(v, str) for v in first)):
            rows, frame = to_labels(first), frame.iloc[:, 1:]
    is_row = len(frame) == 1 and shape != (1,) and (rows is None or shape != (None,))
    if is_vector and not is_row and list(frame.columns).count(name) == 1:
        frame = frame[[name]]
    check_entries(frame.size, what)
    return from_dense(frame.to_numpy(), what, (rows, to_labels(frame.columns)))

"""Data whose keys are labels: dictionaries, and JSON's objects and records."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from modeler.data.arrays import from_nested, listed, quoted
from modeler.data.labelled import Labelled, Labels
from modeler.errors import ModelError


def to_label(key: object) -> str:
    """A key as text, spelt as it would be in a file."""
    if isinstance(key, np.datetime64):
        key = key.astype("datetime64[us]").item()
    if isinstance(key, datetime.datetime):
        return key.isoformat(" ").removesuffix(" 00:00:00") if key == key else "NaT"
    if isinstance(key, float) and key.is_integer() and abs(key) < 1e16:
        return str(int(key))
    return " / ".join(map(to_label, key)) if isinstance(key, tuple) else str(key).strip()


def to_labels(keys: Iterable[object]) -> Labels | None:
    """The keys as labels, unless they are 0, 1, 2, ..., which is pandas' stand-in for none."""
    labels = tuple(map(to_label, keys))
    return None if all(label == str(i) for i, label in enumerate(labels)) else labels


def from_mapping(mapping: Mapping[Any, Any], what: str) -> Labelled:
    """A vector from label -> number; a matrix from column label -> column, as pandas has it."""
    columns, row_labels = list(mapping.values()), None
    if columns and all(isinstance(column, Mapping) for column in columns):
        keys = list(columns[0])
        for label, column in mapping.items():
            if odd := set(column).symmetric_difference(keys):
                raise ModelError(
                    f"{what}: {quoted(label)} and {quoted(next(iter(mapping)))} differ in the keys "
                    f"{listed(sorted(odd, key=str))}",
                    fix="give every column the same keys: a missing value is never taken as zero",
                )
        columns, row_labels = [[column[key] for key in keys] for column in columns], to_labels(keys)
    labels = to_labels(mapping)
    if not columns or not all(isinstance(c, list | tuple) or getattr(c, "ndim", 0) for c in columns):
        return from_nested(columns, what, (labels,))
    if any(hasattr(column, "to_dict") for column in columns):  # pandas Series, to be matched by label
        return from_mapping(
            {k: c.to_dict() if hasattr(c, "to_dict") else dict(enumerate(c)) for k, c in mapping.items()},
            what,
        )
    if len({len(column) for column in columns}) > 1:
        lengths = [f"{label}: {len(column)}" for label, column in zip(mapping, columns, strict=True)]
        raise ModelError(f"{what} has columns of different lengths, {listed(lengths)}", fix="make them equal")
    return from_nested(list(zip(*columns, strict=True)), what, (row_labels, labels))


def from_records(records: list[dict[str, Any]], what: str) -> tuple[dict[str, Any], bool]:
    """The columns of a list of rows, keyed by the first field of text if there is one; and whether so."""
    fields = list(dict.fromkeys(field for record in records for field in record))
    for field in fields:
        keys = [record.get(field) for record in records]
        if all(isinstance(key, str) and not _is_float(key) for key in keys):
            if len(set(keys)) < len(keys):
                raise ModelError(f"{what} repeats a label in the field {quoted(field)}", fix="rename one")
            rows = list(zip(keys, records, strict=True))
            return {f: {key: record.get(f) for key, record in rows} for f in fields if f != field}, True
    return {field: [record.get(field) for record in records] for field in fields}, False


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True

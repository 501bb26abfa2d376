"""A result as a workbook: a sheet for each value, one for the constraints, and one that says how it went."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from modeler.data.workbooks import write_workbook
from modeler.data.writing import Cell, array_table
from modeler.report.record import Record


def save_workbook(result: Record, path: Path) -> None:
    values = [(name, array_table(name, result._labelled(name))) for name in result._shown]
    summary: list[list[Cell]] = [
        [name, getattr(result, name)] for name in ("status", "message", "objective", "gap")
    ]
    summary += [["note", note] for note in result.notes]
    write_workbook(path, [*values, ("constraints", list(_constraints(result))), ("summary", summary)])


def _constraints(result: Record) -> Iterator[list[Cell]]:
    yield ["line", "label", "constraint", "entry", "slack", "multiplier"]
    for row in result.certificate.constraints if result.certificate else ():
        slack = np.asarray(row.slack, dtype=float)
        multiplier = np.asarray(np.nan if row.multiplier is None else row.multiplier, dtype=float)
        # A matrix inequality has one slack, and a matrix of multipliers.
        shape = max(slack.shape, multiplier.shape, key=lambda each: (int(np.prod(each)), len(each)))
        slack, multiplier = (_spread(part, shape) for part in (slack, multiplier))
        labels = row.labels if len(row.labels) == len(shape) else (None,) * len(shape)
        for index in np.ndindex(shape):
            entry = ", ".join(axis[i] if axis else str(i + 1) for i, axis in zip(index, labels, strict=True))
            yield [row.line, row.label, row.text, entry or None, slack.item(index), multiplier.item(index)]


def _spread(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if values.size == np.prod(shape):
        return values.reshape(shape)
    return np.full(shape, values.item() if values.size == 1 else np.nan)

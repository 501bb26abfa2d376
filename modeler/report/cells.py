"""A result as small grids of text, which the terminal and the notebook each lay out in their own way."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from modeler.data.arrays import described, is_sparse
from modeler.data.labelled import Labelled, Labels
from modeler.data.members import Members, flattened, written
from modeler.report.record import Record

ELLIPSIS = "..."
_MOST_ENTRIES, _MOST_ROWS, _MOST_COLUMNS = 40, 12, 10
_TABLE_WIDTH, _FEWEST_TABLE_COLUMNS = 130, 6
_LONGEST_LABEL = 40
# Controls, separators of lines, and the marks that turn the direction of the text around them.
_UNSAFE_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")
_UNSAFE_DIRECTIONS = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")


class Grid(NamedTuple):
    """The first cell of each row is its label."""

    title: str
    header: list[str]
    rows: list[list[str]]


def printable(text: str) -> str:
    """Text that cannot steer a terminal: control characters are spelt out."""
    if text.isprintable():
        return text
    return "".join(
        ascii(c)[1:-1]
        if unicodedata.category(c) in _UNSAFE_CATEGORIES or unicodedata.bidirectional(c) in _UNSAFE_DIRECTIONS
        else c
        for c in text
    )


def number(value: float, digits: int = 6) -> str:
    return "-" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def duration(seconds: float) -> str:
    return f"{seconds:.3f} s" if seconds < 10 else f"{seconds:.1f} s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def entry_text(name: str, index: Sequence[Any], labels: Sequence[Labels | None]) -> str:
    """An entry as a model would write it: `x[3]`, or `x["AAPL"]`."""
    places = [_subscript(axis, i) for i, axis in zip(index, labels, strict=True)]
    return f"{name}[{printable(', '.join(places))}]" if places else name


def _subscript(labels: Labels | None, place: int) -> str:
    if isinstance(labels, Members):
        return written([part[place] for part in labels.parts])
    return f'"{labels[place]}"' if labels else str(place + 1)


def summary(result: Record) -> list[list[str]]:
    rows = [["status", result.status], ["message", printable(result.message)]]
    rows += [["note", printable(note)] for note in result.notes]
    if result.status == "infeasible":
        return rows
    if result.status != "unbounded":
        rows.append(["objective", number(result.objective)])
    # Beside a converged answer, a bound as large as the objective itself would only alarm.
    if result.gap is not None and not (result.success and result.gap >= abs(result.objective) / 2):
        rows.append(["gap", f"at most {number(result.gap, 2)}" if result.gap else "0"])
    work = [counted(result.iterations, "iteration"), counted(result.evaluations, "evaluation")]
    work += [counted(result.inner_iterations, "inner iteration")] if result.inner_iterations else []
    work += [counted(result.eigenpairs, "eigenpair")] if result.eigenpairs else []
    method = f"{result.method}: {', '.join(work)}, {duration(result.time)}"
    return [*rows, ["violation", number(result.violation, 2)], ["method", method]]


def value_grids(result: Record) -> Iterator[Grid]:
    """What `show` names, then the multipliers. A model without a solution has neither."""
    if result.status in ("infeasible", "unbounded"):
        return
    for name in result._shown:
        yield _grid(name, result._labelled(name))
    for label in result.duals:
        yield _grid(f"dual of {label}", labelled_dual(result, label))


def labelled_dual(result: Record, label: str) -> Labelled:
    dual = np.asarray(result.duals[label])
    rows = result.certificate.constraints if result.certificate and dual.shape else ()
    labels = next((row.labels for row in rows if row.label == label), ())
    return Labelled(dual, labels or (None,) * dual.ndim)


def _grid(name: str, data: Labelled) -> Grid:
    whole = "x".join(map(str, data.values.shape))
    data = flattened(data)
    values, shape = data.values, data.values.shape
    if not shape:
        return Grid(f"{name} = {number(float(values))}", [], [])
    if not (isinstance(values, np.ndarray) or is_sparse(values)) or 0 in shape:
        return Grid(f"{name} is {described(shape)}", [], [])
    if len(shape) == 1:
        return _vector_grid(name, values, data.labels[0])
    rows, columns = _ends(shape[0], _MOST_ROWS), _ends(shape[1], _MOST_COLUMNS)
    entry = _entry_writer(values)
    cells = [
        [
            axis_label(data.labels[0], i),
            *(ELLIPSIS if None in (i, j) else entry(values[i, j]) for j in columns),
        ]
        for i in rows
    ]
    title = f"{name} ({whole})" if None in rows + columns else name
    return Grid(title, ["", *(axis_label(data.labels[1], j) for j in columns)], cells)


def _vector_grid(name: str, values: Any, labels: Labels | None) -> Grid:
    places = _ends(len(values), _MOST_ENTRIES)
    if None in places:
        nonzero = np.flatnonzero(values)
        if len(nonzero) <= _MOST_ENTRIES:  # the ends of a sparse answer say nothing
            places = list(nonzero.tolist())
            name += f" ({len(values):,} entries; the {len(values) - len(nonzero):,} not listed are 0)"
        else:
            places = _ends(len(values), _MOST_ROWS)
            name += f" ({len(values):,} entries, from {number(values.min())} to {number(values.max())})"
    entry = _entry_writer(values)
    return Grid(name, [], [[axis_label(labels, i), "" if i is None else entry(values[i])] for i in places])


def _entry_writer(values: Any) -> Callable[[float], str]:
    """An entry that is lost in the rounding of the largest one is written `~0`."""
    noise = math.ulp(max(values.max(), -values.min())) / 2
    return lambda value: "~0" if 0 < abs(value) < noise < math.inf else number(value)


def _ends(size: int, most: int) -> list[int | None]:
    """Every place, or those at each end with `None` between them."""
    half = most // 2 - 1
    return [*range(size)] if size <= most else [*range(half), None, *range(size - half, size)]


def axis_label(labels: Labels | None, place: int | None) -> str:
    if place is None:
        return ELLIPSIS
    label = printable(labels[place]) if labels else str(place + 1)
    return label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 3] + ELLIPSIS


def table_grid(columns: Mapping[str, Sequence[Any]], digits: Mapping[str, int]) -> Grid:
    """A wide table keeps its first columns, and its title says how many it leaves out."""

    def text(cell: Any, name: str) -> str:
        if isinstance(cell, float):
            return number(cell, digits.get(name, 6))
        return "-" if cell is None else printable(str(cell))

    kept: list[list[str]] = []
    width = 0
    for name, column in columns.items():
        cells = [printable(name), *(text(cell, name) for cell in column)]
        width += max(map(len, cells)) + 2
        if width > _TABLE_WIDTH and len(kept) >= _FEWEST_TABLE_COLUMNS:
            break
        kept.append(cells)
    header, *rows = map(list, zip(*kept, strict=True))
    left_out = len(columns) - len(kept)
    return Grid(
        f"({counted(left_out, 'more column')}: save the table to see all)" if left_out else "", header, rows
    )

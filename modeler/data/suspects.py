"""Notes on what a table may not have meant. None of them changes what is read."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from modeler.data import stacks
from modeler.data.arrays import listed, quoted
from modeler.data.dates import date_readings, looks_like_date
from modeler.data.headers import are_periods, counts_from, heads_labels
from modeler.data.labelled import Labelled, Labels
from modeler.data.numerals import is_missing, is_number, is_text
from modeler.data.request import Request
from modeler.data.table import Table, plain_name
from modeler.errors import did_you_mean

_TOTALS = ("total", "totals", "sum", "grand total", "summe", "gesamt", "totale")
_SUMMARY = re.compile(
    r"(?:.{0,30} )?(?:(?:sub-?)?totals?|totale|totaal|(?:zwischen|gesamt)?summe|(?:ins)?gesamt"
    r"|somme|suma|итого|всего|合計|合计"
    r"|average|avg\.?|mean|median|mittelwert|durchschnitt|moyenne|promedio)(?:[ :(].{0,30})?"
    r"|sum:?|all|overall|world|std\.? ?(?:dev\.?)?|standard deviation",
    re.IGNORECASE,
)
_PERIOD = re.compile(
    r"y{2,4}[-_/]?(?:mm|q+)?(?:dd)?|ym|yr|caldt|obs|timestamp"
    r"|(?:\w+[ _])?(?:period|month|quarter|week|day|date|year)",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"[<>~≈]? ?(?:[A-Z]{3} )?[-+]?\d[\d.,]* ?[^\d\s-]{0,12}\d?")
_GAP_CODES = (
    -99.99,
    -99.9,
    -99,
    -999,
    -999.9,
    -999.99,
    -9999,
    -9999.9,
    -99999,
    999.9,
    9999,
    9999.9,
    99999,
    999999,
)
_MONEY = re.compile("[$€£¥₹₽₩₺]")
_ENDS = 200  # labels at either end of a long table, where summaries stand


def has_units(table: Table, column: int) -> bool:
    return are_spoilt(table.grid.column(column, table.body[:50]))


def are_spoilt(texts: Sequence[str]) -> bool:
    """Whether a column of text is numbers that something spoils, as in `5 kg`."""
    cells = [cell for cell in texts[:50] if not is_missing(cell)]
    return 2 * sum(bool(_WITH_UNIT.fullmatch(cell)) and not looks_like_date(cell) for cell in cells) > len(
        cells
    )


def check_total(table: Table, values: np.ndarray, labels: Labels | None) -> None:
    if not labels or len(labels) < 3 or labels[-1].lower().rstrip(":") not in _TOTALS:
        return
    with np.errstate(all="ignore"):
        if np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-2, atol=0):
            cause = f"the row {quoted(labels[-1])} is the sum of those above it"
            raise table.error(-1, 0, cause, "delete the row, or rename it if it is data")


def about_table(
    table: Table, request: Request, columns: Sequence[int], label_column: int | None, all_rows: bool
) -> Iterator[str]:
    """What was left out, and what was taken for want of anything else."""
    grid, name, source = table.grid, request.name, table.source
    yield from grid.notes
    if rows := _skipped_rows(table):
        yield f"{source} has comments that look like data, and are skipped: {rows}. Quote a label to keep it."
    if not all_rows:
        return
    if table.width > 1 and not request.options.table and (blanks := stacks.blank_rows(grid, table.body)):
        yield (
            f"`{name}` runs on past the blank row above row {grid.line_numbers[blanks[0]]} of {source}; "
            "if another table starts there, give it a header, and pick one as in `with table = 1`."
        )
    if request.by_name or not table.headings:
        return
    left_out = [j for j in table.text_columns if j not in columns and j != label_column and table.headings[j]]
    if spoilt := [table.headings[j] for j in left_out if has_units(table, j)]:
        yield (
            f"`{name}` is the column {listed(request.columns)} of {source}: "
            f"the cells under {listed(spoilt)} are not plain numbers."
        )
    elif left_out and len(columns) > 1:
        yield f"`{name}` leaves out the text under {listed(table.headings[j] for j in left_out)} in {source}."
    if table.width == 1 and table.layout.header_row is not None and request.shape in (None, (None,)):
        heading = table.headings[0]
        if not request.size_is_checked and plain_name(heading) not in (
            plain_name(name),
            "x",
            "v1",
            "value",
            "values",
        ):
            yield (
                f"Row {grid.line_numbers[table.layout.header_row]} of {source}, {quoted(heading)}, is taken "
                f"for a heading, not for the first entry of `{name}`. If it is one, say so by writing "
                f'`["{heading}"]` after the file name.'
            )
    elif len(columns) > 1 and len(name) > 1 and request.axes in (2, None) and _has_heading(table, name):
        yield (
            f"`{name}` holds all the columns of {source}, not only the one of that name; "
            f'for that, write `["{name}"]` after the file name.'
        )
    elif request.shape is None and len(columns) == 1 and label_column is not None and len(table.body) > 1:
        near = did_you_mean(name, table.texts(label_column)[:_ENDS]) if len(name) > 2 else ""
        if near or table.headings[columns[0]].lower() in ("value", "setting", "wert", "valeur", "valor"):
            cause = f"{source} has no row `{name}`, so `{name}` is the vector of all its rows"
            yield f"{cause}; {near}" if near else f"{cause}."
    elif len(table.body) == len(columns) == 1 and label_column is not None and not request.axes:
        label = table.texts(label_column)[0]
        yield f"{source} has no row `{name}`, so `{name}` takes the only one, {quoted(label)}."


def _has_heading(table: Table, name: str) -> bool:
    return plain_name(name) in map(plain_name, table.headings)


def _skipped_rows(table: Table) -> str:
    grid, header = table.grid, table.layout.header_row
    top = 0 if header is None else grid.line_numbers[header]
    numeric = [j for j in range(1, table.width) if not table.is_text(j)]
    rows = [
        f"row {line} ({quoted(cells[0])})"
        for line, cells in grid.comments.items()
        if line > top and numeric and len(cells) > numeric[-1] and not any(cells[table.width :])
        if all(is_number(cells[j]) for j in numeric)
    ]
    return ", ".join(rows[:5]) + (f" and {len(rows) - 5} more" if len(rows) > 5 else "")


def about_values(
    table: Table, request: Request, columns: Sequence[int], values: np.ndarray, labels: Labels | None
) -> Iterator[str]:
    """What was read as data, but may be none."""
    source = table.source
    if len(columns) > 1 and not request.keys and len(values) > 1:
        for k, column in enumerate(columns[:3]):
            heading = table.headings[column] if table.headings else ""
            if kind := _index_kind(heading, values[:, k], is_first=not column):
                fix = (
                    f'; to make it the labels, add `with labels = "{heading}"`'
                    if heading
                    else ", not as labels"
                )
                where = f"The column {quoted(heading) if heading else column + 1} of {source}"
                yield f"{where} looks like {kind}, but `{request.name}` takes it as data{fix}."
        yield from _summaries("column", [table.names[j] for j in columns] if table.names else [], source)
    if labels and len(labels) > 1:
        yield from _summary_rows(labels, source)
        if _fall(labels):
            yield (
                f"The dates in {source} fall, from {quoted(labels[0])} to {quoted(labels[-1])}: "
                "the newest row comes first, and the order is kept."
            )
    if len(values) == len(table.body) > 2:
        yield from _odd_ends(table, labels) if 0 not in columns else ()
    if len(values) == len(table.body):
        yield from _lost_percent_signs(table, columns, values)
        yield from _odd_money(table, columns, values)
        yield from _unnamed_total(table, values, labels)
        yield from _numbers_as_header(table, request, columns, values)
    yield from _coded_gaps(request.name, source, values, 'add `with missing = {:g}, gaps = "drop"`')


def about_keyed(name: str, source: str, data: Labelled) -> Iterator[str]:
    """The same of a long table."""
    for labels in filter(None, data.labels):
        yield from _summary_rows(labels, source)
    yield from _coded_gaps(name, source, data.values, "fill in the value, or leave that key out of the set")


def _summary_rows(labels: Labels, source: str) -> Iterator[str]:
    return _summaries("row", labels if len(labels) < 2 * _ENDS else labels[:_ENDS] + labels[-_ENDS:], source)


def _coded_gaps(name: str, source: str, values: np.ndarray, fix: str) -> Iterator[str]:
    for code in _gap_codes(values)[:1]:
        cause = f"`{name}` holds {code:g} in {source}, which is often a code for a missing value"
        yield f"{cause}; if so, {fix.format(code)}."


def _unnamed_total(table: Table, values: np.ndarray, labels: Labels | None) -> Iterator[str]:
    """A first or last row that is the sum of three or more others, whatever it is called."""
    if not table.headings or len(values) < 4:
        return
    for row, others in ((0, values[1:]), (-1, values[:-1])):
        with np.errstate(all="ignore"):
            is_sum = values[row].min() > 10 and np.allclose(others.sum(axis=0), values[row], 1e-9, 0)
        if is_sum and others.min() > 0 and not (labels and _SUMMARY.fullmatch(labels[row])):
            place = f"Row {table.line_numbers[row]} of {table.source}"
            yield f"{place} is the sum of the others. It is read as data, but may be a total."


def _numbers_as_header(
    table: Table, request: Request, columns: Sequence[int], values: np.ndarray
) -> Iterator[str]:
    """`size,10,20,30` above rows of fractions, or `plant,1,2,3`."""
    if table.headings or 0 not in table.text_columns or min(values.shape) < 2:
        return
    first, top = table.grid.cells(table.body[0]), values[0]
    if not all(j < len(first) and first[j].isdigit() for j in columns):
        return
    with np.errstate(invalid="ignore"):
        stands_out = len(top) > 2 and np.all(np.diff(top) > 0) and np.mean(values[1:50] % 1 > 0) > 0.5
    is_over_set = bool(request.over) and not request.over[0].labels
    counts = counts_from(np.sort(top), 1) and (is_over_set or (len(top) > 2 and len(first[0]) > 2))
    if (stands_out or counts) and (request.shape or (None,))[0] is None:
        yield (
            f"Row {table.line_numbers[0]} of {table.source} is read as data, but may be a header; "
            f"if it is one, delete {quoted(first[0])} from its first cell."
        )


def _odd_money(table: Table, columns: Sequence[int], values: np.ndarray) -> Iterator[str]:
    """Several currencies in a column, or `1.200 €`, which is no decimal where the sign comes last."""
    rows = [table.grid.cells(row) for row in table.body[:50]]
    for k, column in enumerate(columns[:50]):
        cells = [row[column] if column < len(row) else "" for row in rows]
        if len(signs := dict.fromkeys(_MONEY.findall(" ".join(cells)))) > 1:
            yield f"A column of {table.source} mixes {listed(signs)}; the amounts are read as they stand."
            return
        if not any(re.search(r"\.(?!\d{3}(?!\d))\d|\b0\.", cell) for cell in cells):
            for i, cell in enumerate(cells):
                if re.fullmatch(r"-?\d{1,3}\.\d{3}\s?€", cell) and abs(values[i, k]) < 1000:
                    place = f"{quoted(cell)} in row {table.line_numbers[i]} of {table.source}"
                    yield f'{place} is read as {values[i, k]:g}; for thousands, add `with decimal = ","`.'
                    return


def _lost_percent_signs(table: Table, columns: Sequence[int], values: np.ndarray) -> Iterator[str]:
    """Among `5%` and `6%`, a `7` is a hundred times the others."""
    rows = [table.grid.cells(row) for row in table.body[:50]]
    for k, column in enumerate(columns[:50]):
        signs = [column < len(cells) and cells[column].endswith("%") for cells in rows]
        bare = [i for i, has_sign in enumerate(signs) if not has_sign and 1 < abs(values[i, k]) <= 100]
        if bare and 2 * sum(signs) >= len(signs):
            place = f"Row {table.line_numbers[bare[0]]} of {table.source}"
            yield f"{place} has {quoted(rows[bare[0]][column])} among percentages; it is read without a `%`."
            return


def _odd_ends(table: Table, labels: Labels | None) -> Iterator[str]:
    """A first or last row that starts with a word where the others have dates or numbers, as a total does."""
    grid, body = table.grid, table.body
    for row, neighbours in ((body[0], body[1:3]), (body[-1], body[-3:-1])):
        cell, others = grid.cell(row, 0), [grid.cell(each, 0) for each in neighbours]
        if (
            any(map(str.isdigit, cell))
            or is_number(cell)
            or (labels and cell in labels and _SUMMARY.fullmatch(cell))
        ):
            continue
        if all(map(looks_like_date, others)) or (all(map(is_number, others)) and (not cell or is_text(cell))):
            start = quoted(cell) if cell else "an empty cell"
            yield (
                f"Row {grid.line_numbers[row]} of {table.source} starts with {start}, "
                "unlike the others. It is read as data, but may be a total, an average or a heading."
            )


def _index_kind(heading: str, values: np.ndarray, is_first: bool) -> str:
    if not np.isfinite(values).all() or np.any(values % 1):
        return ""
    if are_periods(values) and (heading or len(values) > 2) or (_PERIOD.fullmatch(heading) and is_first):
        return "dates or periods"
    is_count = len(values) > 3 and is_first and (counts_from(values, 0) or counts_from(values, 1))
    return "row numbers or ids" if (heading and is_count) or _names_id(heading) else ""


def _names_id(heading: str) -> bool:
    return heads_labels(heading) or bool(
        re.search(r"(?:[a-z]I[dD]|_no|_nr)$|^(?i:zip|sku|rank|number)$", heading)
    )


def heads_ids(heading: str) -> bool:
    """Whether a heading is that of ids or periods."""
    return _names_id(heading) or bool(_PERIOD.fullmatch(heading))


def _summaries(kind: str, names: Sequence[str], source: str) -> Iterator[str]:
    found = [name for name in names if len(name) < 80 and _SUMMARY.fullmatch(name)]
    if found and 2 * len(found) <= len(names) and (kind == "row" or names[-1] in found and len(names) > 2):
        what = f"The {kind} {listed(found, 4)} of {source}"
        yield f"{what} is read as data, but may be a total or an average of the others."


def _fall(labels: Labels) -> bool:
    sample = labels[:: max(1, len(labels) // 20)]
    if all(label.isdecimal() and label.isascii() and len(label) < 9 for label in sample):
        numbers = np.array(list(map(float, sample)))
        return are_periods(numbers) and bool(numbers[0] > numbers[-1])
    if not all(map(looks_like_date, sample)):
        return False
    orders = [[day.replace(tzinfo=None) for day in days] for days in date_readings(sample)]
    if any(days == sorted(days) for days in orders):
        return False
    return any(days == sorted(days, reverse=True) for days in orders)


def _gap_codes(values: np.ndarray) -> list[float]:
    """The usual codes, where they lie far outside the other values."""
    if not values.size:
        return []
    extremes = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    codes = [float(code) for code in extremes if code in _GAP_CODES]
    if not codes:
        return []
    others = np.abs(values[~np.isin(values, _GAP_CODES) & ~np.isnan(values)])
    typical = np.median(others) if others.size else 0.0
    return [
        code
        for code in codes
        if code % 1 or abs(code) > 3 * typical or (code < 0 and np.sum(values < 0) == np.sum(values == code))
    ]

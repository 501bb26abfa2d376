"""Notes on data that shares a dimension and goes by position, although its rows are in different orders."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from modeler.data.arrays import listed, quoted
from modeler.data.labelled import Labelled, Labels
from modeler.data.request import Request
from modeler.data.suspects import heads_ids
from modeler.data.table import plain_name


class _Rows(NamedTuple):
    name: str
    place: str
    labels: Labels | None
    heading: str  # of the column of ids
    ids: Callable[[], Labels] | None  # listed only when there is other data to compare with


class RowOrders:
    """Ids such as `sku`, or pandas' 0, 1, 2, are no labels, and so reorder nothing."""

    def __init__(self) -> None:
        self._seen: dict[str, list[_Rows]] = {}

    def of_file(self, dimension: str | None, request: Request, data: Labelled) -> list[str]:
        heading, ids = request.ids or ("", None)
        labels = next(iter(data.labels), None)
        return self._compared(
            dimension, _Rows(request.name, request.path + request.place, labels, heading, ids)
        )

    def of_object(self, dimension: str | None, name: str, data: Labelled, is_indexed: bool) -> list[str]:
        def count() -> Labels:
            return tuple(map(str, range(data.values.shape[0])))

        labels = next(iter(data.labels), None)
        return self._compared(
            dimension, _Rows(name, name, labels, "", count if is_indexed and not labels else None)
        )

    def _compared(self, dimension: str | None, rows: _Rows) -> list[str]:
        if dimension is None:
            return []
        seen = self._seen.setdefault(dimension, [])
        if any(other.place == rows.place for other in seen):
            return []
        note = next(filter(None, (_mismatch(other, rows) for other in seen)), None)
        seen.append(rows)
        return [note] if note else []


def _mismatch(first: _Rows, second: _Rows) -> str:
    pair, is_alike = (first, second), plain_name(first.heading) == plain_name(second.heading)
    if first.labels and second.labels:
        if not (first.ids and second.ids and is_alike) or len(set(first.labels)) == len(first.labels):
            return ""
        one, other = first.ids(), second.ids()
    elif not all(rows.labels or rows.ids for rows in pair) or not (
        first.labels or second.labels or first.heading
    ):
        return ""
    else:
        one, other = (rows.labels or (rows.ids() if rows.ids else ()) for rows in pair)
    heading = next((rows.heading for rows in pair if not rows.labels), first.heading)
    if one == other or not len(one) == len(other) == len(set(one)) == len(set(other)):
        return ""
    if set(one) != set(other) and not (is_alike and heads_ids(heading)):
        return ""
    at = next(i for i, (a, b) in enumerate(zip(one, other, strict=True)) if a != b)
    fix = f'add `with labels = "{heading}"`' if heading else "sort both by their index, or give it names"
    return (
        f"`{first.name}` and `{second.name}` are paired by position, but their rows differ"
        f"{f' under {quoted(heading)}' * bool(heading)}: {listed(one[at:], 3)} meet {listed(other[at:], 3)}. "
        f"To pair them by those, {fix}."
    )

"""Matching by label the tables that share a dimension."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from modeler.data.arrays import listed, quoted
from modeler.data.dates import date_readings
from modeler.data.labelled import Labelled, Labels
from modeler.errors import ModelError, did_you_mean

# What R, MATLAB and Excel call the first row or column when it has no name.
_FIRST_STAND_IN = re.compile(r"(|V|X|Var|Column ?)1")


class Dimensions:
    """The labels of each named dimension, in the order of the first table that had any."""

    def __init__(self) -> None:
        self._known: dict[str, tuple[Labels, str]] = {}  # the labels, and the param they came with

    def labels(self, dimension: str) -> Labels | None:
        return self._known[dimension][0] if dimension in self._known else None

    def align(self, data: Labelled, dimensions: tuple[str | None, ...], name: str) -> Labelled:
        """Put each labelled axis in its dimension's order. An axis without labels goes by position."""
        values, labels = data.values, list(data.labels)
        if len(dimensions) == 2 and dimensions[0] is not None and dimensions[0] == dimensions[1]:
            if values.shape[0] != values.shape[1]:
                return data  # the caller reports the sizes
            labels = _shared(*labels)
        for axis, dimension in enumerate(dimensions):
            own = labels[axis]
            if dimension is None or own is None:
                continue
            known, owner = self._known.setdefault(dimension, (own, name))
            if own == known:
                continue
            if set(own).isdisjoint(known) and (are_stand_ins(own) or are_stand_ins(known)):
                if are_stand_ins(known) and not are_stand_ins(own) and len(own) == len(known):
                    self._known[dimension] = own, name
                continue
            other = f"the rows of `{owner}`" if owner == name else f"`{owner}`"
            order = _order(own, known, f"`{name}`", other, dimension)
            if isinstance(values, np.ndarray):
                values = np.take(values, order, axis=axis)
            else:
                values = values[order] if axis == 0 else values[:, order]
                values.sort_indices()
        for axis, dimension in enumerate(dimensions):
            shared = None if dimension is None else self.labels(dimension)
            if shared is not None and len(shared) == values.shape[axis]:
                labels[axis] = shared
        return Labelled(values, tuple(labels))


def _shared(rows: Labels | None, columns: Labels | None) -> list[Labels | None]:
    """A square table's labels: those of one axis serve the other, if that has none of its own."""
    if rows and columns and set(rows).isdisjoint(columns):
        if are_stand_ins(rows):
            rows = None
        elif are_stand_ins(columns) or columns == tuple(map(_as_r_name, rows)):
            columns = None
    elif rows and columns == tuple(map(_as_r_name, rows)):
        columns = None
    return [rows or columns, columns or rows]


def _as_r_name(label: str) -> str:
    """R turns the headings `BRK-B` and `7203` into `BRK.B` and `X7203`, but leaves row names alone."""
    return re.sub(r"[^\w.]", ".", label if label[:1].isalpha() else "X" + label)


def are_stand_ins(labels: Labels) -> bool:
    first = _FIRST_STAND_IN.fullmatch(labels[0]) if labels else None
    return first is not None and all(label == f"{first[1]}{i}" for i, label in enumerate(labels, 1))


def _order(own: Labels, known: Labels, name: str, owner: str, dimension: str) -> np.ndarray:
    """Where in `own` each known label stands."""
    own_keys, known_keys = match_keys(own, known, name, owner)
    own_set, known_set = set(own_keys), set(known_keys)
    extra = [label for label, key in zip(own, own_keys, strict=True) if key not in known_set]
    absent = [label for label, key in zip(known, known_keys, strict=True) if key not in own_set]
    if extra or absent:
        sides = [f"only in {side}: {listed(only)}" for side, only in ((name, extra), (owner, absent)) if only]
        near = did_you_mean(extra[0], absent[:1000]) if extra else ""
        raise ModelError(
            f"the labels of {name} and {owner} differ along `{dimension}`: {'; '.join(sides)}",
            fix=f"for {quoted(extra[0])}, {near}"
            if near
            else "give both the same labels, or remove the labels of one to match them by position",
        )
    if own_keys == known_keys:
        return np.arange(len(own))
    for side, labels, keys in ((name, own, own_keys), (owner, known, known_keys)):
        counts = Counter(keys)
        if repeated := dict.fromkeys(x for x, key in zip(labels, keys, strict=True) if counts[key] > 1):
            raise ModelError(
                f"{name} and {owner} cannot be matched by label: {listed(repeated)} is repeated in {side}",
                fix="make the labels distinct, or put both in the same order",
            )
    position = {key: i for i, key in enumerate(own_keys)}
    return np.array([position[key] for key in known_keys])


def match_keys(
    own: Labels, known: Labels, name: str, owner: str
) -> tuple[Sequence[Hashable], Sequence[Hashable]]:
    """What is compared: the text, whatever its Unicode form and spacing, or else the date that it spells."""
    texts = [tuple(" ".join(unicodedata.normalize("NFC", x).split()) for x in side) for side in (own, known)]
    if set(texts[0]) == set(texts[1]):
        return texts[0], texts[1]
    theirs = date_readings(texts[1])
    pairs = [(a, b) for a in sorted(date_readings(texts[0]), key=str) for b in sorted(theirs, key=str)]
    matching = [(a, b) for a, b in pairs if set(a) == set(b)]
    if len({tuple(map({date: i for i, date in enumerate(a)}.get, b)) for a, b in matching}) > 1:
        raise ModelError(
            f"the dates of {name} and {owner} match in two ways, day first and month first",
            fix="write the dates as year-month-day",
        )
    nearest = max(matching or pairs, key=lambda pair: len(set(pair[0]) & set(pair[1])), default=None)
    return nearest or (texts[0], texts[1])

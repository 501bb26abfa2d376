"""The members of an index set, which serve as the labels of an axis."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from modeler.data.labelled import Labelled, Labels
from modeler.data.mappings import to_label

JOINT = " / "  # between the parts of a tuple's label, as for a MultiIndex
# Not `007`, which is a code, nor more digits than a float keeps.
_NUMERAL = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?|-?[1-9](\.[0-9]+)?e-[0-9]+")


def number_in(label: str) -> float | None:
    return float(label) if _NUMERAL.fullmatch(label) else None


def member_label(key: object) -> str:
    """`2`, `2.0` and `"2.0"` are one member."""
    label = unicodedata.normalize("NFC", to_label(key))
    return (
        to_label(float(label))
        if label.endswith("0") and "." in label and _NUMERAL.fullmatch(label)
        else label
    )


class Members(tuple[str, ...]):
    """Distinct labels in order. `parts` has a column for each part of a tuple, or else the labels alone."""

    name: str
    parts: tuple[Labels, ...]

    @classmethod
    def of(cls, name: str, parts: Sequence[Iterable[str]]) -> Members:
        columns = tuple(map(tuple, parts))
        members = cls(map(JOINT.join, zip(*columns, strict=True)) if columns[1:] else columns[0])
        members.name, members.parts = name, columns
        return members

    @property
    def width(self) -> int:
        return len(self.parts)

    @cached_property
    def has_numbers(self) -> bool:
        """If so, a number among the indices is a member, and never a position."""
        return self.width == 1 and any(map(_NUMERAL.fullmatch, self))

    @cached_property
    def words(self) -> frozenset[str]:
        return frozenset().union(*self.parts)


def parts_of(labels: Labels) -> tuple[Labels, ...]:
    return labels.parts if isinstance(labels, Members) else (labels,)


def written(member: Sequence[str]) -> str:
    """The parts of one member, as a model would write them among indices."""
    return ", ".join(part if number_in(part) is not None else f'"{part}"' for part in member)


def all_combinations(labels: Sequence[Labels | None], shape: Sequence[int]) -> Members:
    """The labels of several axes as one. An axis without labels counts from 1."""
    axes = [
        zip(*parts_of(axis or tuple(map(str, range(1, size + 1)))), strict=True)
        for axis, size in zip(labels, shape, strict=True)
    ]
    rows = [sum(combination, ()) for combination in itertools.product(*axes)]
    return Members.of("", list(zip(*rows, strict=True)) or [()])


def flattened(data: Labelled) -> Labelled:
    """Past two axes, a matrix with a row for each combination of all but the last."""
    shape = data.values.shape
    if len(shape) <= 2:
        return data
    rows = all_combinations(data.labels[:-1], shape[:-1])
    return Labelled(data.values.reshape(len(rows), shape[-1]), (rows, data.labels[-1]))


def refitted(data: Labelled, widths: Sequence[int], shape: Sequence[int | None]) -> Labelled:
    """Data for three axes or more, which may have been flattened or have lost its axes of length 1."""
    found = data.values.shape
    if not isinstance(data.values, np.ndarray) or (data := _unflattened(data, widths)).values.ndim == len(
        widths
    ):
        return data
    kept = [axis for axis, size in enumerate(shape) if size != 1]
    long_axes = [axis for axis, size in enumerate(found) if size != 1]
    if len(shape) != len(widths) or len(kept) != len(long_axes):
        return data
    source = dict(zip(kept, long_axes, strict=True))
    sizes = [found[source[axis]] if axis in source else 1 for axis in range(len(shape))]
    labels = [data.labels[source[axis]] if axis in source else None for axis in range(len(shape))]
    return Labelled(data.values.reshape(sizes), tuple(labels))


def _unflattened(data: Labelled, widths: Sequence[int]) -> Labelled:
    """Undoes `flattened`, given the parts in a member of each axis. Other data comes back as it is."""
    if len(widths) <= 2 or len(data.values.shape) != 2 or not data.labels[0]:
        return data
    rows, ends = [label.split(JOINT) for label in data.labels[0]], list(itertools.accumulate(widths[:-1]))
    keys = [
        [JOINT.join(row[end - width : end]) for row in rows] for width, end in zip(widths, ends, strict=False)
    ]
    axes = [tuple(dict.fromkeys(column)) for column in keys]
    places = {key: at for at, key in enumerate(zip(*keys, strict=True))}
    shape = [len(axis) for axis in axes]
    if any(len(row) != ends[-1] for row in rows) or not len(places) == len(rows) == np.prod(shape):
        return data
    values = data.values[[places[key] for key in itertools.product(*axes)]]
    return Labelled(values.reshape(*shape, -1), (*axes, data.labels[1]))

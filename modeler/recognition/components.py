"""Splits a normal form into blocks of entries that no condition links."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from backends.arrays import Array
from modeler.recognition.normal import NormalForm


@dataclass(frozen=True, eq=False)
class Components:
    """The block of each row, norm, whole matrix, lifted condition, and each column that they touch.

    Of the entries of whole matrices, `columns` holds only the first.
    """

    form: NormalForm
    count: int
    rows: Array
    norms: Array
    wholes: Array
    lifted: Array
    columns: Array
    of_column: Array

    def tally(self, blocks: Array) -> Array:
        return np.bincount(blocks, minlength=self.count)

    @cached_property
    def conditions(self) -> Array:
        return self.tally(np.concatenate([self.rows, self.norms, self.wholes, self.lifted]))

    @cached_property
    def bounded(self) -> Array:
        """Whether each block has a bound; blocks with whole matrices aside."""
        finite = np.isfinite(self.form.lower[self.columns]) | np.isfinite(self.form.upper[self.columns])
        return self.tally(self.of_column[finite]) > 0

    @cached_property
    def walled(self) -> Array:
        """Whether each block has a bound that does not fix its entry."""
        lower, upper = self.form.lower[self.columns], self.form.upper[self.columns]
        return self.tally(self.of_column[(np.isfinite(lower) | np.isfinite(upper)) & (lower < upper)]) > 0

    def content(self, chosen: Array) -> NormalForm:
        """The conditions of the blocks where a mask holds."""
        return replace(
            self.form.keeping(chosen[self.rows], chosen[self.norms]),
            wholes=tuple(self.form.wholes[k] for k in np.flatnonzero(chosen[self.wholes])),
            lifted=tuple(self.form.lifted[k] for k in np.flatnonzero(chosen[self.lifted])),
        )

    def index(self, chosen: Array) -> Array | slice:
        """Their entries, sorted."""
        columns = self.columns[chosen[self.of_column]]
        spans = {
            self.form.wholes[k].entries.indices(self.form.size) for k in np.flatnonzero(chosen[self.wholes])
        }
        if len(spans) == 1 and len(columns) == 1:
            return slice(*spans.pop()[:2])
        return (
            np.unique(np.concatenate([columns, *(np.arange(*span) for span in spans)])) if spans else columns
        )


def split(form: NormalForm) -> Components:
    rows, norms = form.rows, form.norms
    ends = np.cumsum([rows.count, norms.count, len(form.wholes), len(form.lifted)])
    items = [rows.forms.row, ends[0] + norms.group[norms.inner.row], ends[0] + norms.right.row]
    columns = [rows.forms.column, norms.inner.column, norms.right.column]
    items += [np.arange(ends[1], ends[2])]
    columns += [np.array([whole.start for whole in form.wholes], dtype=np.intp)]
    for place, lifted in enumerate(form.lifted):
        items.append(np.full(len(lifted.columns), ends[2] + place))
        columns.append(lifted.columns)
    item, column = np.concatenate(items), np.concatenate(columns)
    for whole in sorted(form.wholes, key=lambda whole: -whole.start):
        column[(column > whole.start) & (column < whole.entries.stop)] = whole.start

    if np.all(column[1:] > column[:-1]):
        touched, place_of = column, np.arange(len(column))
    else:
        touched, place_of = np.unique(column, return_inverse=True)
    labels = linked(item, place_of, int(ends[-1]), len(touched))
    of_column = np.zeros(len(touched), dtype=np.intp)
    of_column[place_of] = labels[item]
    of_rows, of_norms, of_wholes, of_lifted = np.split(labels, ends[:-1])
    count = int(labels.max(initial=-1)) + 1
    return Components(form, count, of_rows, of_norms, of_wholes, of_lifted, touched, of_column)


def linked(item: Array, column: Array, items: int, columns: int) -> Array:
    """A number for each item, the same for those that a chain of shared columns links."""
    first = np.full(columns, items)
    np.minimum.at(first, column, item)
    leader, ends = np.arange(items), (item, first[column])
    # Each round hooks every tree to the least of its neighbours, and then flattens the trees.
    while (apart := ends[0] != ends[1]).any():
        ends = ends[0][apart], ends[1][apart]
        np.minimum.at(leader, np.maximum(*ends), np.minimum(*ends))
        while not np.array_equal(higher := leader[leader], leader):
            leader = higher
        ends = leader[ends[0]], leader[ends[1]]
    return (np.cumsum(leader == np.arange(items)) - 1)[leader]

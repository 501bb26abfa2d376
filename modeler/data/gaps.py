"""Dropping the rows that have a gap, from all the data that shares their dimension."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from modeler.data.arrays import is_sparse, listed
from modeler.data.dimensions import are_stand_ins, match_keys
from modeler.data.labelled import Labelled, Labels
from modeler.errors import ModelError


def without_gaps(data: dict[str, Labelled], members: Mapping[str, Sequence[int]]) -> list[str]:
    """Keep the rows that all `members` have in full, along the given axes of each. Returns a note on it."""
    axes = [(name, axis) for name, own in members.items() for axis in own if axis < len(data[name].labels)]
    for name in members:
        if not data[name].labels and np.isnan(data[name].values):
            raise ModelError(
                f"the value of `{name}` is missing", fix="fill it in: a scalar has no rows to drop"
            )
    if not axes:
        return []
    owner, first = next(((name, axis) for name, axis in axes if data[name].labels[axis]), axes[0])
    known, count = data[owner].labels[first], data[owner].values.shape[first]
    places = {(name, axis): _places(data[name], axis, known, count, name, owner) for name, axis in axes}
    shared, full = np.ones((2, count), dtype=bool)
    for (name, axis), place in places.items():
        shared &= place >= 0
        full &= ~np.append(_has_gap(data[name].values, axis), False)[place]
    kept, names = np.flatnonzero(shared & full), listed(members)
    if not len(kept):
        cause = "every row has a gap" if shared.any() else "they have no label in common"
        examples = [
            f"`{name}` has {listed(labels, 2)}" for name, axis in axes if (labels := data[name].labels[axis])
        ]
        fix = "read other columns, or check that the files cover the same rows"
        raise ModelError(f"no row of {names} is left: {cause}", fix=fix, note="; ".join(examples))
    kept_labels = known and tuple(compress(known, (shared & full).tolist()))
    unshared = [
        labels[i]
        for (name, axis), place in places.items()
        if (labels := data[name].labels[axis]) and len(labels) > np.count_nonzero(shared)
        for i in np.setdiff1d(np.arange(len(labels)), place[shared])
    ]
    for (name, axis), place in places.items():
        own = data[name].labels[axis]
        labels = kept_labels if own == known else own and tuple(own[row] for row in place[kept].tolist())
        data[name] = _taken(data[name], axis, place[kept], labels)
    gaps = [known[i] if known else i + 1 for i in np.flatnonzero(shared & ~full)]
    reasons = [
        f"{len(rows):,} {reason} ({listed(rows, 3)})"
        for reason, rows in (("with a gap", gaps), ("that not all have", dict.fromkeys(unshared)))
        if rows
    ]
    return (
        [f"Rows are left out of {names}, which leaves {len(kept):,}: {'; '.join(reasons)}."]
        if reasons
        else []
    )


def _places(data: Labelled, axis: int, known: Labels | None, count: int, name: str, owner: str) -> np.ndarray:
    """Where each of the owner's rows stands in the data, or -1."""
    own, size = data.labels[axis], data.values.shape[axis]
    if (
        not own
        or not known
        or own == known
        or are_stand_ins(own) != are_stand_ins(known)
        and set(own).isdisjoint(known)
    ):
        if size != count:
            cause = (
                f"`{name}` has {size} rows and `{owner}` has {count}, and no labels say which belong together"
            )
            raise ModelError(cause, fix='give both a column of labels, or name it in `with labels = "..."`')
        return np.arange(count)
    own_keys, known_keys = match_keys(own, known, f"`{name}`", f"`{owner}`")
    for side, keys in ((name, own_keys), (owner, known_keys)):
        if len(set(keys)) < len(keys):
            cause = f"`{name}` and `{owner}` cannot be matched by label: some are repeated in `{side}`"
            raise ModelError(cause, fix="make the labels distinct")
    position = {key: i for i, key in enumerate(own_keys)}
    return np.array([position.get(key, -1) for key in known_keys])


def _has_gap(values: object, axis: int) -> np.ndarray:
    if not isinstance(values, np.ndarray):
        return np.zeros(values.shape[axis], dtype=bool)  # type: ignore[attr-defined]
    others = tuple(other for other in range(values.ndim) if other != axis)
    return np.asarray(np.isnan(values).any(axis=others))


def _taken(data: Labelled, axis: int, rows: np.ndarray, own: Labels | None) -> Labelled:
    values, labels = data.values, list(data.labels)
    if np.array_equal(rows, np.arange(values.shape[axis])):
        return data
    labels[axis] = own
    if isinstance(values, np.ndarray):
        return Labelled(np.take(values, rows, axis=axis), tuple(labels))
    if not is_sparse(values):
        raise ModelError("rows cannot be dropped from a `LinearOperator`", fix="pass the matrix itself")
    return Labelled((values[:, rows] if axis else values[rows]).sorted_indices(), tuple(labels))

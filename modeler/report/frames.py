"""Values as pandas objects."""

from __future__ import annotations

from typing import Any

from modeler.data.arrays import is_sparse
from modeler.data.labelled import Labelled, Labels
from modeler.data.members import Members, all_combinations, number_in
from modeler.errors import ModelError
from modeler.extras import import_extra


def labelled_frame(name: str, data: Labelled, from_one: bool = False) -> Any:
    """A float, a Series or a DataFrame; past two axes, a Series with a MultiIndex.

    An axis without labels has pandas' own, which count from 0, unless it is to count `from_one`.
    """
    pandas = import_extra("pandas", "pandas", "`to_pandas`")
    if from_one:
        own = zip(data.labels, data.values.shape, strict=True)
        counted = (axis or Members.of("", [map(str, range(1, size + 1))]) for axis, size in own)
        data = Labelled(data.values, tuple(counted))
    values, labels = data.values, [_index(pandas, axis) for axis in data.labels]
    if not values.shape:
        return float(values)
    if len(values.shape) == 1:
        return pandas.Series(values, index=labels[0], name=name, copy=True)
    if len(values.shape) > 2:
        axes = [
            axis if isinstance(axis, Members) else Members.of("", [axis or map(str, range(size))])
            for axis, size in zip(data.labels, values.shape, strict=True)
        ]
        index = _index(pandas, all_combinations(axes, values.shape))
        index.names = [
            axis.name if axis.width == 1 and axis.name.isidentifier() else None
            for axis in axes
            for _ in axis.parts
        ]
        return pandas.Series(values.ravel(), index=index, name=name, copy=True)
    if hasattr(values, "matvec"):
        raise ModelError(f"`{name}` is known only by its products", fix=f'use `result["{name}"]`')
    return pandas.DataFrame(values.toarray() if is_sparse(values) else values, *labels, copy=True)


def _index(pandas: Any, labels: Labels | None) -> Any:
    """The members of a set keep their kind: numbers are numbers, and tuples make a MultiIndex."""
    if not isinstance(labels, Members):
        return labels and list(labels)
    levels = [list(map({label: _as_key(label) for label in set(part)}.get, part)) for part in labels.parts]
    if labels.width > 1:
        return pandas.MultiIndex.from_arrays(levels)
    return pandas.Index(levels[0], name=labels.name if labels.name.isidentifier() else None)


def _as_key(label: str) -> str | float:
    number = number_in(label)
    return label if number is None else int(number) if number.is_integer() else number

"""Values as pandas objects."""

from __future__ import annotations

from typing import Any

from modeler.data.arrays import is_sparse
from modeler.data.labelled import Labelled
from modeler.errors import ModelError
from modeler.extras import import_extra


def labelled_frame(name: str, data: Labelled) -> Any:
    """A float, a Series or a DataFrame. An axis without labels has pandas' own, which count from 0."""
    pandas = import_extra("pandas", "pandas", "`to_pandas`")
    values, labels = data.values, [axis and list(axis) for axis in data.labels]
    if not values.shape:
        return float(values)
    if len(values.shape) == 1:
        return pandas.Series(values, index=labels[0], name=name, copy=True)
    if hasattr(values, "matvec"):
        raise ModelError(f"`{name}` is known only by its products", fix=f'use `result["{name}"]`')
    return pandas.DataFrame(values.toarray() if is_sparse(values) else values, *labels, copy=True)

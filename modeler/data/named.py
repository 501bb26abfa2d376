"""What the formats that hold named arrays share."""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np

from modeler.data.arrays import listed, quoted
from modeler.data.labelled import Labelled, Labels
from modeler.data.request import Request
from modeler.errors import ModelError, did_you_mean

# The labels of an array `x` are saved beside it, as text arrays of these names.
LABEL_SUFFIXES = ("_rows", "_columns", *(f"_axis{axis}" for axis in range(3, 33)))


def choose(names: Collection[str], source: str, name: str, key: str | None, kind: str = "array") -> str:
    """The array that a param asks for: the one its key names, the one of its name, or the only one."""
    wanted = name if key is None else key
    if wanted in names:
        return wanted
    if not names:
        raise ModelError(f"{source} holds no numbers", fix="check that it is the right file")
    first = next(iter(names))
    if key is None and len(names) == 1:
        return first
    raise ModelError(
        f"{source} has no {kind} named {quoted(wanted)}",
        fix=did_you_mean(wanted, names) or f'pick one by writing `["{first}"]` after the file name',
        note=f"it holds {listed(names)}",
    )


def chosen_array(names: Collection[str], source: str, request: Request) -> str:
    """The same, put on record."""
    chosen = choose(names, source, request.name, request.key)
    request.place, request.by_name = f"{quoted(chosen)} in {source}", chosen == request.wanted
    return chosen


def with_saved_labels(data: Labelled, name: str, texts: Callable[[str], Labels | None]) -> Labelled:
    """Attach the labels saved beside an array, which `texts` reads by name."""
    found = [texts(name + suffix) for suffix in LABEL_SUFFIXES[: max(2, len(data.values.shape))]]
    if isinstance(data.values, np.ndarray) and data.values.ndim == 2 and len(data.values) == 1:
        found = found[::-1] if found[0] and len(found[0]) > 1 and not found[1] else found
    sizes = zip(found, data.values.shape, strict=False)
    return Labelled(data.values, tuple(axis if axis and len(axis) == size else None for axis, size in sizes))

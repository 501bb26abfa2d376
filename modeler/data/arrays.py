"""Checks that all data passes, whatever its source: real, without NaN, small enough, of the right rank."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from modeler.data.labelled import Labelled, Labels, Shape
from modeler.errors import ModelError
from modeler.limits import check_entries

_LARGE, _BAND = 500_000, 60_000
MISSING_FIX = "fill in the value or remove it: a missing value is never taken as zero"


def quoted(text: object) -> str:
    """A user's text in backquotes, short and free of control characters."""
    shown = "".join(c if c.isprintable() else " " for c in str(text)[:61])
    return f"`{shown if len(shown) <= 60 else shown[:57] + '...'}`"


def listed(names: Iterable[object], most: int = 10) -> str:
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + rest


def is_sparse(value: object) -> bool:
    """Imports nothing. Another thread may be midway through the import; then no sparse array exists yet."""
    issparse = getattr(sys.modules.get("scipy.sparse"), "issparse", None)
    return issparse is not None and issparse(value)


def entry_name(index: Sequence[int], labels: Sequence[Labels | None] = ()) -> str:
    """An entry's place as a user counts it, from 1."""
    if len(index) > 2:
        return f"entry {[int(i) + 1 for i in index]}"
    words = {1: ["entry"], 2: ["row", "column"]}.get(len(index), [])
    parts = [
        f"{word} {i + 1}" + (f" ({quoted(axis[i])})" if axis else "")
        for word, i, axis in zip(words, index, [*labels, None, None], strict=False)
    ]
    return ", ".join(parts) or "the value"


def missing_entry(what: str, index: Sequence[int], labels: Sequence[Labels | None] = ()) -> ModelError:
    return ModelError(f"{what}: {entry_name(index, labels)} is missing (NaN)", fix=MISSING_FIX)


def from_dense(
    array: np.ndarray, what: str, labels: tuple[Labels | None, ...] = (), *, owned: bool = False
) -> Labelled:
    """Any NumPy array as float64. It is copied unless it is `owned`, which means nobody else holds it."""
    if array.ndim > 2 and sum(size != 1 for size in array.shape) <= 2:
        array = array.squeeze()
    check_entries(array.size, what)
    if np.ma.isMaskedArray(array) and array.dtype.names is None and np.ma.is_masked(array):
        index = np.argwhere(np.ma.getmaskarray(array))[0]
        raise ModelError(f"{what}: {entry_name(list(index), labels)} is masked", fix=MISSING_FIX)
    array = np.asarray(array)
    if array.dtype.kind not in "biuf":
        array = _from_objects(array, what, labels)
    with np.errstate(over="ignore", invalid="ignore"):
        # Turning a large matrix from columns to rows takes longer than many a solve.
        order: Any = "F" if array.size >= _LARGE and np.isfortran(array) else "C"
        if array.size >= _LARGE and not owned:
            values = np.empty(array.shape, order=order)
            has_nan = _copied(array.T, values.T) if order == "F" else _copied(array, values)
        else:
            values = np.array(array, dtype=np.float64, order=order, copy=None if owned else True)
            # The minimum is NaN if any entry is, and finding it allocates nothing.
            has_nan = array.dtype.kind == "f" and values.size > 0 and np.isnan(values.min())
        if has_nan:
            raise missing_entry(what, list(np.argwhere(np.isnan(values))[0]), labels)
    return Labelled(values, labels or (None,) * values.ndim)


def _copied(source: np.ndarray, target: np.ndarray) -> bool:
    """Whether there is a NaN. Each band is looked at while the copy holds it in the cache."""
    step, has_nan = max(_BAND * len(source) // source.size, 1), False
    for top in range(0, len(source), step):
        band = target[top : top + step]
        band[...] = source[top : top + step]
        has_nan |= bool(np.isnan(band.min()))
    return has_nan


def _from_objects(array: np.ndarray, what: str, labels: tuple[Labels | None, ...]) -> np.ndarray:
    if array.dtype.kind == "c" and array.size:
        index = np.unravel_index(np.argmax(array.imag != 0), array.shape)
        raise ModelError(
            f"{what}: {entry_name([int(i) for i in index], labels)} is complex, {array[index]}",
            fix="pass real numbers, such as the real and imaginary parts separately",
        )
    if array.dtype.kind in "mMV":
        kind = "records" if array.dtype.kind == "V" else "dates or durations"
        raise ModelError(f"{what} holds {kind}, not numbers", fix="pass an array of real numbers")
    values = np.empty(array.shape)
    for place, entry in np.ndenumerate(array):
        if entry is None or type(entry).__name__ in ("NAType", "NaTType", "MaskedConstant"):
            raise missing_entry(what, place, labels)
        problem = ""
        if isinstance(entry, numbers.Real | Decimal | np.bool_):
            try:
                values[place] = float(entry)
            except (OverflowError, ValueError):
                problem = "beyond the range of float64"
        elif isinstance(entry, str | bytes):
            problem = f"the text {quoted(entry)}"
        else:
            problem = "complex" if isinstance(entry, numbers.Complex) else f"a {type(entry).__name__}"
        if problem:
            raise ModelError(f"{what}: {entry_name(place, labels)} is {problem}", fix="pass real numbers")
    return values


def from_nested(value: Any, what: str, labels: tuple[Labels | None, ...] = ()) -> Labelled:
    """A number, a sequence of numbers, or a sequence of equally long rows."""
    if _length(value):
        lengths = [_length(value[0])]
        check_entries(len(value) * (lengths[0] or 1), what)
        # The types are few, and looking at them alone keeps a long list of numbers quick.
        if not set(map(type, value)) <= {float, int}:
            lengths = [_length(row) for row in value]
        for i, length in enumerate(lengths):
            if length != lengths[0]:
                sizes = [f"has length {n}" if n is not None else "is a single value" for n in lengths]
                raise ModelError(
                    f"{what} is ragged: row {i + 1} {sizes[i]}, but row 1 {sizes[0]}",
                    fix="give every row the same number of entries",
                )
    try:
        masked = _length(value) and any(issubclass(t, np.ma.MaskedArray) for t in set(map(type, value)))
        array = np.ma.stack(list(value)) if masked else np.array(value)
        if array.dtype.kind in "US":  # NumPy has turned the numbers beside a text into text too
            array = np.array(value, dtype=object)
    except (ValueError, TypeError):
        raise ModelError(f"{what} is ragged", fix="give a list of numbers, or a list of rows") from None
    return from_dense(array, what, labels if len(labels) == array.ndim else (), owned=True)


def _length(value: Any) -> int | None:
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0:
        return len(value) if not is_sparse(value) else value.shape[0]
    return None


def from_sparse(matrix: Any, what: str) -> Labelled:
    """A copy of any SciPy sparse array: CSR for a matrix, dense for a vector."""
    from scipy import sparse

    check_entries(max(matrix.shape), what)
    if matrix.ndim != 2:
        check_entries(np.prod(matrix.shape, dtype=float), what)
        return from_dense(matrix.toarray(), what, owned=True)
    if matrix.dtype.kind == "c":
        entries = sparse.coo_array(matrix)
        first = int(np.argmax(entries.data.imag != 0)) if entries.nnz else None
        place = "it" if first is None else entry_name([entries.row[first], entries.col[first]])
        raise ModelError(f"{what}: {place} is complex", fix="pass real numbers")
    if matrix.format == "coo":  # its `astype` would first add up duplicates, in a type that may overflow
        matrix = sparse.coo_array((matrix.data.astype(np.float64), matrix.coords), shape=matrix.shape)
    elif matrix.format in ("csr", "csc", "bsr"):
        parts = matrix.data.astype(np.float64), matrix.indices.copy(), matrix.indptr.copy()
        try:
            matrix = type(matrix)(parts, shape=matrix.shape)
            matrix.check_format()  # an index out of range would crash SciPy's kernels
        except ValueError as error:
            raise ModelError(f"{what} is a damaged sparse matrix: {error}", fix="build it again") from None
    values = sparse.csr_array(matrix, dtype=np.float64)
    values.sum_duplicates()
    for position in np.flatnonzero(np.isnan(values.data))[:1]:
        row = int(np.searchsorted(values.indptr, position, side="right")) - 1
        raise missing_entry(what, [row, values.indices[position]])
    return Labelled(values, (None, None))


def described(shape: tuple[int, ...]) -> str:
    if len(shape) >= 2:
        return f"a {'x'.join(map(str, shape))} {'matrix' if len(shape) == 2 else 'array'}"
    return f"a vector of length {shape[0]}" if shape else "a scalar"


def fit_shape(data: Labelled, shape: Shape | None, what: str) -> Labelled:
    """Give the data as many axes as declared, by adding or dropping axes of length 1."""
    values, found = data.values, tuple(data.values.shape)
    if len(found) > 2 and len(shape or ()) <= 2:
        fix = "reshape it into a vector or a matrix, or declare a size for each axis"
        raise ModelError(f"{what} has {len(found)} axes, of shape {found}", fix=fix)
    if shape is None or len(shape) == len(found) or len(shape) > 2:
        return data
    long_axes = [axis for axis, size in enumerate(found) if size != 1]
    if len(shape) == 2:
        if found == (1,) or (not found and all(size in (1, None) for size in shape)):
            return Labelled(values.reshape(1, 1), (data.labels[0] if found else None, None))
        if found and shape[1] == 1:
            return Labelled(values.reshape(-1, 1), (data.labels[0], None))
        if found and shape[0] == 1:
            return Labelled(values.reshape(1, -1), (None, data.labels[0]))
    elif len(long_axes) <= len(shape) and (found or shape[0] in (1, None)):
        if is_sparse(values):
            values = values.toarray()
        elif not isinstance(values, np.ndarray):
            values = values @ np.ones(1) if found[1] == 1 else values.T @ np.ones(1)
        if not shape:
            return Labelled(values.reshape(()), ())
        return Labelled(values.reshape(-1), (data.labels[(long_axes or [0])[0]] if found else None,))
    wanted = ["a scalar", "a vector", "a matrix"][len(shape)]
    fix = f"supply {wanted}, or change the declaration"
    if len(found) == 1 and len(shape) == 2:
        fix = "supply a table of rows; for a single row or column, declare that size as 1"
    raise ModelError(f"{what} is {described(found)}, but {wanted} is declared", fix=fix)

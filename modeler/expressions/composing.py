"""Products and sums of linear maps, fused so that each costs about what a person would write."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from backends.arrays import Array
from modeler.expressions.maps import Added, Chain, Cumsum, LinearMap, Put, Scale, Take, Times
from modeler.expressions.recurrence import Recurrence
from modeler.expressions.selection import Selection

_MOST_PIECES = 48  # past this, one explicit matrix is quicker than the calls
_SMALL_COST = 1000  # of a piece that takes less time than making a sparse matrix of it
_THIN = 100  # entries of a matrix for each that is set, from which a sparse product beats a dense one
_SPARSE_FROM, _SPARSE_DENSITY = 50_000, 0.15  # entries and share of nonzeros at which sparse storage wins


def take(selection: Selection, columns: int) -> LinearMap:
    whole = selection.contiguous and selection.start == 0 and selection.count == columns
    return Scale(columns) if whole else Take(selection, columns)


def total(size: int) -> LinearMap:
    """The sum of all entries."""
    return Put(Selection.run(0, size, 0), 1) if size != 1 else Scale(1)


def times(data: Any, copies: int = 1, on_rows: bool = False) -> LinearMap:
    """A `Times` whose data is stored in the quicker of the dense and sparse forms."""
    size = data.shape[0] * data.shape[1]
    if hasattr(data, "nnz") and data.nnz > 2 * _SPARSE_DENSITY * size:
        data = data.toarray()
    elif isinstance(data, np.ndarray) and size >= _SPARSE_FROM and copies < 50:
        lines = data.T if np.isfortran(data) else data
        sample = lines[:: max(1, len(lines) // 50)]
        if all(np.count_nonzero(part) < _SPARSE_DENSITY * part.size for part in (sample, data)):
            from scipy.sparse import csr_array

            data = csr_array(data)
    return Times(data, copies, on_rows)


def split_factor(linear: LinearMap) -> tuple[float, LinearMap]:
    """A number and a map whose product is the given map."""
    if isinstance(linear, Scale) and linear.uniform:
        return linear.factor, Scale(linear.rows)
    if isinstance(linear, Chain) and isinstance(linear.outer, Scale) and linear.outer.uniform:
        return linear.outer.factor, linear.inner
    return 1.0, linear


def split_weights(of: LinearMap) -> tuple[float | Array, LinearMap]:
    """A factor for each row, and the map that it scales."""
    if isinstance(of, Scale):
        return of.factor, Scale(of.rows)
    if isinstance(of, Chain) and isinstance(of.outer, Scale):
        return of.outer.factor, of.inner
    return 1.0, of


def scaled(linear: LinearMap, factor: float) -> LinearMap:
    if factor == 1.0:
        return linear
    if isinstance(linear, Scale):
        return Scale(linear.rows, factor * linear.factor)
    if isinstance(linear, Chain) and isinstance(linear.outer, Scale):
        outer = Scale(linear.rows, factor * linear.outer.factor)
        return linear.inner if outer.identity else Chain(outer, linear.inner)
    return Chain(Scale(linear.rows, factor), linear)


def compose(outer: LinearMap, inner: LinearMap) -> LinearMap:
    """`outer` after `inner`. Chains nest to the right, and plain numbers move to the front."""
    if isinstance(outer, Scale) and outer.uniform:
        return scaled(inner, outer.factor)
    if isinstance(inner, Scale) and inner.uniform:
        return scaled(outer, inner.factor)
    if isinstance(outer, Chain):
        return compose(outer.outer, compose(outer.inner, inner))
    factor, rest = split_factor(inner)
    if rest is not inner:
        return scaled(compose(outer, rest), factor)
    head = inner.outer if isinstance(inner, Chain) else inner
    fused = _fuse(outer, head)
    if fused is None:
        return _kept_small(Chain(outer, inner))
    if not isinstance(inner, Chain):
        return fused
    return compose(fused, inner.inner)


def _fuse(outer: LinearMap, inner: LinearMap) -> LinearMap | None:
    if isinstance(outer, Scale) and isinstance(inner, Scale):
        return Scale(outer.rows, outer.factor * inner.factor)
    if isinstance(outer, Take):
        return _picked(outer, inner)
    if isinstance(outer, Put) and isinstance(inner, Put):
        return Put(inner.selection.within(outer.selection), outer.rows)
    if isinstance(outer, Times) and isinstance(inner, Put) and outer.copies > 1 and not outer.opaque:
        is_thin = outer.cost >= _SPARSE_FROM and _THIN * inner.columns <= inner.rows
        return _times_placed(outer, inner) if is_thin else None
    if outer.rows == 1 and isinstance(inner, Added):
        return add([compose(outer, term) for term in inner.terms])
    # One row after a map is one row, unless it would be padded out with zeros.
    if outer.rows == 1 and not isinstance(inner, Take | Recurrence) and inner.columns <= 4 * inner.cost:
        return Times(np.array(inner.T.apply(outer.T.apply(np.ones(1))))[None, :])
    return None


def _times_placed(outer: Times, inner: Put) -> Times:
    """Data times a matrix of mostly zeros, as in `A' @ diag(w)`, without forming that matrix."""
    from scipy.sparse import csc_array, csr_array

    (height, width), places = outer.data.shape, inner.selection.indices()
    copy, column = np.divmod(places, width) if outer.on_rows else np.divmod(places, outer.copies)[::-1]
    met = csc_array(outer.data)[:, column].tocoo()
    rows, copy = met.row.astype(np.intp), copy[met.col]
    rows = copy * height + rows if outer.on_rows else rows * outer.copies + copy
    return Times(csr_array((met.data, (rows, met.col)), shape=(outer.rows, inner.columns)))


def _picked(outer: Take, inner: LinearMap) -> LinearMap | None:
    """Some rows of a map, without computing the others."""
    if isinstance(inner, Take):
        return take(outer.selection.within(inner.selection), inner.columns)
    if outer.rows > inner.rows:
        return None
    if isinstance(inner, Scale):
        return compose(Scale(outer.rows, np.array(outer.apply(inner.factor))), outer)
    if isinstance(inner, Added) and inner.cost <= 2 * inner.pieces * inner.rows:
        return add([compose(outer, term) for term in inner.terms])
    if isinstance(inner, Times) and inner.copies == 1 and not inner.opaque and outer.rows < inner.rows:
        return Times(inner.matrix()[outer.selection.indices()])
    return None


def add(maps: Sequence[LinearMap]) -> LinearMap:
    """The sum of one or more maps of one shape."""
    terms: list[LinearMap] = []
    for linear in maps:
        factor, rest = split_factor(linear)
        terms += [scaled(term, factor) for term in rest.terms] if isinstance(rest, Added) else [linear]
    scales = [term for term in terms if isinstance(term, Scale)]
    if len(scales) > 1:
        terms = [term for term in terms if not isinstance(term, Scale)]
        terms.append(Scale(scales[0].rows, sum(scale.factor for scale in scales)))
    return terms[0] if len(terms) == 1 else _kept_small(Added(terms))


def _kept_small(linear: LinearMap) -> LinearMap:
    if linear.pieces <= _MOST_PIECES or linear.opaque:
        return linear
    if not isinstance(linear, Added) or linear.cost > _SMALL_COST * linear.pieces:
        return times(linear.matrix())
    from scipy.sparse import csr_array

    rows, columns, values = _triplets(linear)
    return times(csr_array((values, (rows, columns)), shape=(linear.rows, linear.columns)))


def _triplets(linear: LinearMap) -> Sequence[Array]:
    """The rows, columns and values of the entries; much quicker than a sparse matrix for each small piece."""
    match linear:
        case Take():
            return np.arange(linear.rows), linear.selection.indices(), np.ones(linear.rows)
        case Added():
            return [np.concatenate(part) for part in zip(*map(_triplets, linear.terms), strict=True)]
        case Chain(outer=Scale() as outer):
            rows, columns, values = _triplets(linear.inner)
            return rows, columns, values * (outer.factor if outer.uniform else outer.factor[rows])
        case Chain(outer=Put() as outer):
            rows, columns, values = _triplets(linear.inner)
            return outer.selection.indices()[rows], columns, values
        case Chain(inner=Take() as inner):
            rows, columns, values = _triplets(linear.outer)
            return rows, inner.selection.indices()[columns], values
    entries = linear.matrix()
    if isinstance(entries, np.ndarray):
        return *np.nonzero(entries), entries[entries != 0]
    entries = entries.tocoo()
    return entries.row, entries.col, entries.data


def row_of(linear: LinearMap) -> float | Array:
    """The coefficients of a map with one row; a plain number if they are all the same."""
    factor, rest = split_factor(linear)
    if isinstance(rest, Put):
        return factor
    return Scale(linear.columns, linear.T.apply(np.ones(1))).factor


def same_map(first: LinearMap, second: LinearMap) -> bool:
    """Whether two maps are built alike. False says nothing of their entries."""
    if first is second:
        return True
    if (first.rows, first.columns) != (second.rows, second.columns):
        return False
    match first, second:
        case Scale(), Scale():
            return np.array_equal(first.factor, second.factor)
        case (Take(selection=one), Take(selection=other)) | (Put(selection=one), Put(selection=other)):
            return one.same(other)
        case Times(), Times():
            return first.on_rows == second.on_rows and _same_data(first.data, second.data)
        case Cumsum(), Cumsum():
            return first.backward == second.backward
        case Chain(), Chain():
            return same_map(first.outer, second.outer) and same_map(first.inner, second.inner)
        case Added(), Added():
            return len(first.terms) == len(second.terms) and all(map(same_map, first.terms, second.terms))
    return False


def _same_data(first: Any, second: Any) -> bool:
    if first is second:
        return True
    if first.shape != second.shape:
        return False
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.array_equal(first[:1], second[:1]) and np.array_equal(first, second)
    return hasattr(first, "nnz") and hasattr(second, "nnz") and (first != second).nnz == 0

"""Sums of terms `U' W V`, which is what Hessians are made of, in the form with the quickest products."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from backends.arrays import EPS, Array, Matrix, dense
from modeler.expressions import composing
from modeler.expressions.maps import Added, Chain, Cumsum, LinearMap, Scale, Take, Times

_TINY = 12  # up to this order, unit vectors give a matrix sooner than sparse products do
_SMALL = 150  # up to this order, one dense product beats any structure
_MOST_GRAM_ORDER = 4000  # forming a Gram matrix costs about as much as `order / 40` iterations without it
_MOST_OPAQUE_ORDER = 1500  # each column of a matrix-free Hessian costs a product
_SPARSE_PRODUCT = 120  # dense multiplications that take as long as one in a product of sparse matrices
_BLOCK = 200_000  # entries that stay in the cache
_BAND = 64  # rows that are compared with their columns at once
_STIFF = 1e4  # times the smallest term that may be negative, past which a square costs it digits
_MOST_FILL = 60  # sparse products that a sparse Gram matrix may cost


class SymmetricTimes(Times):
    """A product with a symmetric matrix. It reads only the rows that a mostly-zero vector needs."""

    def __init__(self, data: Any, copies: int = 1, on_rows: bool = False) -> None:
        by_columns = isinstance(data, np.ndarray) and data.flags.f_contiguous
        super().__init__(data.T if by_columns else data, copies, on_rows)
        self._skips_zeros = isinstance(data, np.ndarray) and copies == 1 and len(data) >= 300

    def apply(self, vector: Array) -> Array:
        if self._skips_zeros:
            used = vector.nonzero()[0]
            if 6 * used.size < vector.size:
                return vector[used] @ self.data[used]
        return self._times(self._quickest, vector)

    @cached_property
    def _quickest(self) -> Any:
        """A stencil's matrix is about twice as quick when stored by diagonals."""
        if isinstance(self.data, np.ndarray) or self.data.nnz < 5000 or self.copies > 1:
            return self.data
        from scipy.sparse import dia_array

        entries, order = self.data.tocoo(), self.rows
        offsets = entries.col - entries.row + order
        is_used = np.bincount(offsets) > 0
        if (count := int(is_used.sum())) * order > 2 * entries.nnz:
            return self.data
        places = (np.cumsum(is_used) - 1)[offsets] * order + entries.col
        diagonals = np.bincount(places, entries.data, count * order).reshape(count, order)
        return dia_array((diagonals, np.flatnonzero(is_used) - order), shape=self.data.shape)

    def _transposed(self) -> LinearMap:
        return self


@dataclass(frozen=True, eq=False)
class Pairing:
    """The symmetric part of `left' diag(weights) right`."""

    weights: Any
    left: LinearMap
    right: LinearMap

    def _one_way(self, first: LinearMap, second: LinearMap) -> LinearMap:
        return Chain(second.T, Chain(Scale(first.rows, self.weights), first))

    @cached_property
    def symmetric(self) -> bool:
        """Whether `left' W right` is seen to be its own transpose. False says nothing."""
        if self.left is self.right:
            return True
        (left_factor, data, picks), (right_factor, other, other_picks) = (
            _factors(self.left),
            _factors(self.right),
        )
        if data is None or other or data.opaque or not composing.same_map(picks, other_picks):
            return False
        is_uniform = Scale(self.left.rows, self.weights * left_factor * right_factor).uniform
        return is_uniform and _is_symmetric(data.data)

    def _both_ways(self) -> list[tuple[LinearMap, LinearMap]]:
        return [(self.left, self.right), (self.right, self.left)]

    def implicit(self) -> LinearMap:
        if self.symmetric:
            return self._one_way(self.left, self.right)
        return composing.scaled(Added([self._one_way(*pair) for pair in self._both_ways()]), 0.5)

    def explicit(self) -> Matrix:
        if self.left is self.right:
            return gram(self.left.matrix(), self.weights)
        # In `x' P x` one side only scales, and the product needs no second matrix.
        plain, other = (self.right, self.left) if isinstance(self.right, Scale) else (self.left, self.right)
        if isinstance(plain, Scale):
            half = _rows_scaled(other.matrix(), self.weights * plain.factor)
        else:
            half = plain.matrix().T @ _rows_scaled(other.matrix(), self.weights)
        return _by_rows(half + half.T) / 2

    def diagonal(self) -> Array:
        """Exact, unless the maps are too large to write out."""
        left, right = self.left, self.right
        weights = np.broadcast_to(self.weights, left.rows)
        if left is right and not left.opaque:
            factor, data, picks = _factors(left)
            if data is not None and isinstance(data.data, np.ndarray) and data.copies == 1:
                return picks.T.apply(np.einsum("i,ij,ij->j", weights * factor**2, data.data, data.data))
            if (square := left.squared()) is not None:
                return square.T.apply(weights)
        if left.opaque or right.opaque or left.cost + right.cost > 3e7:
            return _sampled_diagonal(self.implicit())
        return overlap(left, right).T @ weights


def _is_symmetric(matrix: Matrix) -> bool:
    """To rounding in every entry, on the scale of the diagonal entries of its row and its column."""
    if not isinstance(matrix, np.ndarray):
        skew, scales = (matrix - matrix.T).tocoo(), np.sqrt(np.abs(matrix.diagonal()))
        return bool(np.all(np.abs(skew.data) <= 4 * EPS * scales[skew.row] * scales[skew.col]))
    scales = np.sqrt(4 * EPS * np.abs(matrix.diagonal()))
    for top in range(0, len(matrix), _BAND):
        band = slice(top, top + _BAND)
        upper, lower = matrix[band, top:].T, matrix[top:, band]
        if not np.array_equal(lower, upper) and not np.all(
            np.abs(lower - upper) <= np.outer(scales[top:], scales[band])
        ):
            return False
    return True


def softened(pairings: Sequence[Pairing]) -> list[Pairing] | None:
    """The terms with each stiff square scaled down, which can only lower the sum; `None` if there is none.

    In a sum with a far larger square, rounding would hide the negative curvature of another term.
    """
    is_square = [each.left is each.right and bool(np.all(each.weights >= 0)) for each in pairings]
    if not any(is_square) or all(is_square):
        return None
    sizes = [np.abs(each.weights) * _row_norms(each.left) * _row_norms(each.right) for each in pairings]
    others = np.concatenate([size for size, square in zip(sizes, is_square, strict=True) if not square])
    most = _STIFF * others[others > 0].min(initial=np.inf)
    stiff = [square and size.max() > most for size, square in zip(sizes, is_square, strict=True)]
    if not any(stiff):
        return None
    return [
        replace(each, weights=each.weights * most / np.maximum(size, most)) if is_stiff else each
        for each, size, is_stiff in zip(pairings, sizes, stiff, strict=True)
    ]


def _row_norms(linear: LinearMap) -> Array:
    squared = linear.squared()
    return np.ones(linear.rows) if squared is None else np.sqrt(squared.apply(np.ones(linear.columns)))


def overlap(left: LinearMap, right: LinearMap) -> Matrix:
    """The entrywise product of two maps."""
    first, second = left.matrix(), right.matrix()
    return second * first if isinstance(first, np.ndarray) else first * second


def _sampled_diagonal(symmetric: LinearMap) -> Array:
    """From products with random signs; the mean stands in where they say too little."""
    signs = np.random.RandomState(0).choice([-1.0, 1.0], (8, symmetric.rows))
    samples = np.array([probe * symmetric.apply(probe) for probe in signs])
    mean = samples.mean(axis=0)
    return np.where(np.abs(mean) >= samples.std(axis=0), mean, mean.mean())


def _rows_scaled(matrix: Matrix, weights: Any) -> Matrix:
    if np.ndim(weights) == 0:
        return matrix * weights
    if isinstance(matrix, np.ndarray):
        return weights[:, None] * matrix
    scaled = matrix.tocsr(copy=True)
    scaled.data *= np.repeat(weights, np.diff(scaled.indptr))
    return scaled


def _by_rows(matrix: Matrix) -> Matrix:
    return matrix if isinstance(matrix, np.ndarray) else matrix.tocsr()


def gram(matrix: Matrix, weights: Any) -> Matrix:
    """`matrix' diag(weights) matrix`. NumPy halves the work when both factors are one array."""
    if not isinstance(matrix, np.ndarray) and _fills_up(matrix) and np.all(weights >= 0):
        return _gram_by_blocks(_rows_scaled(matrix.tocsr(), np.sqrt(weights)))
    if np.ndim(weights) == 0:
        product = matrix.T @ matrix
        product *= weights
    elif isinstance(matrix, np.ndarray) and np.all(weights >= 0):
        root = _rows_scaled(matrix, np.sqrt(weights))
        product = root.T @ root
    else:
        product = matrix.T @ _rows_scaled(matrix, weights)
    return _by_rows(product.T)


def _fills_up(matrix: Matrix) -> bool:
    """Whether a sparse matrix's Gram matrix comes sooner from dense blocks of its rows."""
    height, width = matrix.shape
    counts = np.diff(matrix.tocsr().indptr).astype(float)
    return height > 4 * width and height * width * (width + 60) < _SPARSE_PRODUCT * (counts @ counts)


def _gram_by_blocks(matrix: Matrix) -> Array:
    height, width = matrix.shape
    rows = max(_BLOCK // width, 256)
    total, buffer = np.zeros((width, width)), np.empty((rows, width))
    for top in range(0, height, rows):
        block = matrix[top : top + rows].toarray(out=buffer[: min(rows, height - top)])
        total += block.T @ block
    return total


def summed(matrices: Sequence[Matrix]) -> Matrix:
    if any(isinstance(matrix, np.ndarray) for matrix in matrices):
        matrices = [dense(matrix) for matrix in matrices]
    return sum(matrices[1:], matrices[0])


def by_columns(product: Any, size: int) -> Array:
    """A symmetric matrix from its products with the unit vectors."""
    columns = np.array([product(unit) for unit in np.eye(size)]).reshape(size, size)
    return (columns + columns.T) / 2


def _factors(linear: LinearMap) -> tuple[Any, Times | None, LinearMap]:
    """The map as `factor * data(rest)`, where `rest` only picks entries if there is `data`."""
    factor: Any = 1.0
    if isinstance(linear, Scale):
        return linear.factor, None, Scale(linear.rows)
    if isinstance(linear, Chain) and isinstance(linear.outer, Scale):
        factor, linear = linear.outer.factor, linear.inner
    if isinstance(linear, Times):
        return factor, linear, Scale(linear.columns)
    if isinstance(linear, Chain) and isinstance(linear.outer, Times) and isinstance(linear.inner, Take):
        return factor, linear.outer, linear.inner
    return factor, None, linear


def _around(core: LinearMap, picks: LinearMap) -> LinearMap:
    return core if isinstance(picks, Scale) else Chain(picks.T, Chain(core, picks))


def _gram_pays(matrix: Matrix, copies: int) -> bool:
    height, width = matrix.shape
    if isinstance(matrix, np.ndarray):
        return width <= 1.5 * height and width <= _MOST_GRAM_ORDER * copies
    counts = np.diff(matrix.tocsr().indptr).astype(float)
    work = float(counts @ counts)
    return work <= _MOST_FILL * matrix.nnz * copies and min(work, width**2 / 3) <= 8 * matrix.nnz


def _structured(pairing: Pairing) -> LinearMap | None:
    """A diagonal, a Gram matrix or a given symmetric matrix, on some of the unknowns."""
    left_factor, data, picks = _factors(pairing.left)
    right_factor, right_data, right_picks = _factors(pairing.right)
    if not isinstance(picks, Scale | Take) or not composing.same_map(picks, right_picks):
        return None
    weights = Scale(pairing.left.rows, pairing.weights * left_factor * right_factor)
    if data is None:
        return _around(weights, picks) if right_data is None else None
    if data.opaque or not (weights.uniform or (data.copies == 1 and right_data is data)):
        return None
    if right_data is data and _gram_pays(data.data, data.copies):
        core = composing.times(gram(data.data, weights.factor), data.copies).data  # type: ignore[attr-defined]
        return _around(SymmetricTimes(core, data.copies, data.on_rows), picks)
    if right_data is None:
        square = data.data if pairing.symmetric else (data.data + data.data.T) / 2
        core = SymmetricTimes(_by_rows(square), data.copies, data.on_rows)
        return composing.scaled(_around(core, picks), weights.factor)
    return None


def _is_light(linear: LinearMap) -> bool:
    """Whether its entries can be listed for about the cost of one product."""
    if isinstance(linear, Chain):
        spreads = isinstance(linear.outer, Take) and linear.outer.rows > 8 * linear.outer.columns
        through_few = spreads and linear.inner.cost > 8 * linear.inner.rows
        return not through_few and _is_light(linear.outer) and _is_light(linear.inner)
    if isinstance(linear, Added):
        return all(map(_is_light, linear.terms))
    if isinstance(linear, Times):
        return not linear.opaque and linear.cost <= 20 * max(linear.rows, linear.columns)
    return not isinstance(linear, Cumsum)


def _fill(pairing: Pairing) -> float:
    """The products that forming it takes, for each coefficient of its maps."""
    left, right = (_row_counts(side) for side in (pairing.left, pairing.right))
    return float(left @ right) / max(float(left.sum() + right.sum()), 1.0)


def _row_counts(linear: LinearMap, counts: Array | None = None) -> Array:
    """At most how many unknowns each row holds."""
    counts = np.ones(linear.columns) if counts is None else counts
    if isinstance(linear, Chain):
        return _row_counts(linear.outer, _row_counts(linear.inner, counts))
    if isinstance(linear, Added):
        return sum(_row_counts(term, counts) for term in linear.terms)  # type: ignore[return-value]
    if isinstance(linear, Times):
        if linear.opaque or (isinstance(linear.data, np.ndarray) and linear.rows > linear.copies):
            return np.full(linear.rows, counts.max() * linear.data.shape[1])
        return Times((linear.data != 0) * 1.0, linear.copies, linear.on_rows).apply(counts)
    return counts if isinstance(linear, Scale) else linear.apply(counts)


def written_out(hessian: LinearMap, most_entries: float) -> Matrix | None:
    """The matrix, unless it may hold more nonzeros than that, as the square of a long sum does."""
    order = hessian.rows
    if hessian.opaque and order > _MOST_OPAQUE_ORDER:
        return None
    if hessian.opaque:
        return by_columns(hessian.apply, order)
    fits = order**2 <= most_entries or np.minimum(_row_counts(hessian), order).sum() <= most_entries
    return hessian.matrix() if fits else None


def assemble(pairings: Sequence[Pairing], size: int) -> LinearMap:
    if not pairings:
        return Scale(size, 0.0)
    if size <= _TINY:
        return SymmetricTimes(by_columns(Added([pairing.implicit() for pairing in pairings]).apply, size))
    maps: list[LinearMap] = []
    matrices: list[Matrix] = []
    for pairing in pairings:
        light = _is_light(pairing.left) and _is_light(pairing.right)
        if structured := _structured(pairing):
            maps.append(structured)
        elif light and _fill(pairing) <= 6:
            matrices.append(pairing.explicit())
        elif size <= _SMALL and not (pairing.left.opaque or pairing.right.opaque):
            matrices.append(dense(pairing.explicit()))
        else:
            maps.append(pairing.implicit())
    if matrices:
        whole = summed(matrices)
        maps.append(SymmetricTimes(dense(whole) if size <= _SMALL else whole))
    if len(maps) > 1 and size <= _SMALL and not any(part.opaque for part in maps):
        return SymmetricTimes(summed([dense(part.matrix()) for part in maps]))
    return maps[0] if len(maps) == 1 else Added(maps)


def core_of(hessian: LinearMap) -> tuple[float, Matrix] | None:
    """A number and a matrix whose product has the nonzero eigenvalues of a one-term `assemble`d map."""
    factor, rest = composing.split_factor(hessian)
    if isinstance(rest, Chain) and isinstance(rest.inner, Chain) and isinstance(rest.inner.inner, Take):
        picks = rest.inner.inner
        if rest.outer is picks.T and picks.selection.contiguous:
            rest = rest.inner.outer
    return (factor, rest.data) if isinstance(rest, SymmetricTimes) else None

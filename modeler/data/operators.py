"""Matrices known by their products alone: a caller's `LinearOperator`, or a Dask array."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from modeler.data.arrays import from_dense, missing_entry
from modeler.data.labelled import Labelled
from modeler.errors import ModelError
from modeler.limits import check_entries


class _Float64Operator(LinearOperator):
    """Shields both sides from an operator that works in place, reuses its output or gives another type."""

    def __init__(self, operator: Any) -> None:
        super().__init__(np.float64, operator.shape)
        self.operator = operator

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return np.array(self.operator.matvec(x.ravel().astype(np.float64)), dtype=np.float64)

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return np.array(self.operator.rmatvec(x.ravel().astype(np.float64)), dtype=np.float64)


def from_operator(operator: Any, what: str) -> Labelled:
    """Check with one pair of random vectors that `rmatvec` is the transpose: gradients rest on it."""
    check_entries(max(operator.shape), what)
    random = np.random.default_rng(0)
    y, x = (random.standard_normal(size) for size in operator.shape)
    fix = "give it `matvec` for `A @ x` and `rmatvec` for `A' @ y`, both on real vectors"
    try:
        forward, backward = np.array(operator.matvec(x.copy())), np.array(operator.rmatvec(y.copy()))
    except NotImplementedError:
        raise ModelError(f"{what} is a LinearOperator without `rmatvec`", fix=fix) from None
    except Exception as error:
        raise ModelError(f"{what} is a LinearOperator whose product failed: {error}", fix=fix) from error
    if not all(image.dtype.kind in "iuf" and np.isfinite(image).all() for image in (forward, backward)):
        raise ModelError(f"{what} is a LinearOperator whose products are not real and finite", fix=fix)
    forward, backward = forward.astype(np.float64), backward.astype(np.float64)
    # Loose enough for products in single precision; a wrong transpose is off by about the whole scale.
    scale = np.abs(forward).max(initial=0) * len(y) ** 0.5 + np.abs(backward).max(initial=0) * len(x) ** 0.5
    if abs(y @ forward - backward @ x) > 1e-4 * scale:
        raise ModelError(f"{what} is a LinearOperator whose `rmatvec` is not its transpose", fix=fix)
    return Labelled(_Float64Operator(operator), (None, None))


class _DaskMatrix(LinearOperator):
    """A matrix in blocks of whole rows, which stay where Dask keeps them: only vectors travel."""

    def __init__(self, array: Any) -> None:
        super().__init__(np.float64, array.shape)
        self.array = array

    def _on_blocks(self, function: Any, operands: list[Any]) -> tuple[Any, ...]:
        import dask

        blocks = self.array.to_delayed(optimize_graph=False).ravel()
        tasks = [dask.delayed(function)(*pair) for pair in zip(blocks, operands, strict=True)]
        return dask.compute(*tasks)

    def _matmat(self, x: np.ndarray) -> np.ndarray:
        import dask

        shared = dask.delayed(np.asarray(x), traverse=False)
        return np.concatenate(self._on_blocks(_product, [shared] * self.array.numblocks[0]))

    def _rmatmat(self, y: np.ndarray) -> np.ndarray:
        pieces = np.split(np.asarray(y), np.cumsum(self.array.chunks[0])[:-1])
        return np.sum(self._on_blocks(_transposed_product, pieces), axis=0)

    _matvec, _rmatvec = _matmat, _rmatmat


def _product(block: Any, x: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.asarray(block @ x)


def _transposed_product(block: Any, y: np.ndarray) -> np.ndarray:
    return _product(block.T, y)


def _first_missing(block: Any, first_row: int) -> tuple[int, int] | None:
    if hasattr(block, "tocoo"):
        entries = block.tocoo()
        places = np.column_stack([entries.row, entries.col])[np.isnan(entries.data)]
    else:
        places = np.argwhere(np.ma.filled(np.isnan(block), True))
    return (first_row + int(places[0, 0]), int(places[0, 1])) if len(places) else None


def from_dask(array: Any, what: str) -> Labelled:
    if array.dtype.kind not in "biuf":
        raise ModelError(f"{what} is a Dask array of {array.dtype}", fix="pass real numbers")
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()
    if array.ndim != 2:
        check_entries(array.size, what)
        return from_dense(np.asanyarray(array.compute()), what)
    check_entries(max(array.shape), what)
    matrix = _DaskMatrix(array.rechunk({1: -1}).astype(np.float64).persist())
    first_rows = np.cumsum([0, *matrix.array.chunks[0][:-1]]).tolist()
    for place in filter(None, matrix._on_blocks(_first_missing, first_rows)):
        raise missing_entry(what, place)
    return Labelled(matrix, (None, None))

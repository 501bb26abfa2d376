"""Matrices with a structure that makes their products cheap. Import this late, since it loads SciPy."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from backends.arrays import Array, Matrix
from modeler.expressions import composing
from modeler.expressions.maps import Interval, LinearMap, Times
from modeler.limits import check_entries

_MOST_WRITTEN = 200_000  # coefficients of a convolution that is kept as a plain matrix
_FFT_FROM = 128  # entries of the kernel


class Kronecker(LinearOperator):
    """`kron(left, right)`, which maps `X`, stored by rows, to `left @ X @ right'`."""

    def __init__(self, left: Any, right: Any) -> None:
        super().__init__(float, (left.shape[0] * right.shape[0], left.shape[1] * right.shape[1]))
        self.left, self.right = left, right

    @cached_property
    def linear_map(self) -> LinearMap:
        left, right = self.left, self.right
        return composing.compose(Times(left, right.shape[0]), Times(right, left.shape[1], on_rows=True))

    def _matvec(self, x: Array) -> Array:
        return self.linear_map.apply(x.reshape(-1))

    def _transpose(self) -> Kronecker:
        return Kronecker(self.left.T, self.right.T)

    _adjoint = _transpose

    def toarray(self) -> Array:
        check_entries(self.shape[0] * self.shape[1], "this Kronecker product, written out,")
        left, right = (Times(factor).matrix() for factor in (self.left, self.right))
        return np.kron(*(each if isinstance(each, np.ndarray) else each.toarray() for each in (left, right)))


class Toeplitz(LinearOperator):
    """The full convolution of a signal of `length` entries with a kernel; or its adjoint, a correlation."""

    def __init__(self, kernel: Array, length: int, adjoint: bool = False, direct: bool = False) -> None:
        full = length + kernel.size - 1
        super().__init__(float, (length, full) if adjoint else (full, length))
        self.kernel, self.length, self.is_adjoint = kernel, length, adjoint
        self._taps = kernel[::-1].copy() if adjoint else kernel
        self._direct = direct or min(kernel.size, length) < _FFT_FROM

    def _matvec(self, x: Array) -> Array:
        x = x.reshape(-1)
        if self._direct or not np.isfinite(x).all():  # an FFT would spread one infinity over its block
            return np.convolve(x, self._taps, "valid" if self.is_adjoint else "full")
        start = self.kernel.size - 1 if self.is_adjoint else 0
        return self._overlap_add(x)[start : start + self.shape[0]]

    @cached_property
    def _spectrum(self) -> Array:
        """Of the kernel, padded to a power of two that is at least four times its length."""
        return np.fft.rfft(self._taps, 1 << (4 * self.kernel.size - 1).bit_length())

    def _overlap_add(self, x: Array) -> Array:
        size, tail = 2 * (self._spectrum.size - 1), self.kernel.size - 1
        step = size - tail
        blocks = np.pad(x, (0, -x.size % step)).reshape(-1, step)
        pieces = np.fft.irfft(np.fft.rfft(blocks, size) * self._spectrum, size)
        total = np.zeros((len(blocks) + 1, step))
        total[:-1] = pieces[:, :step]
        total[1:, :tail] += pieces[:, step:]
        return total.reshape(-1)

    def _transpose(self) -> Toeplitz:
        return Toeplitz(self.kernel, self.length, not self.is_adjoint, self._direct)

    _adjoint = _transpose

    def with_kernel(self, kernel: Array) -> Toeplitz:
        """Without FFTs, whose rounding would lose the sign of a bound."""
        return Toeplitz(kernel, self.length, self.is_adjoint, direct=True)

    def tocsr(self) -> Matrix:
        taps = np.flatnonzero(self.kernel)
        check_entries(taps.size * self.length, "this convolution, written out entry by entry,", 4)
        rows = (np.arange(self.length)[:, None] + taps).reshape(-1)
        parts = np.tile(self.kernel[taps], self.length), rows, np.arange(self.length + 1) * taps.size
        adjoint = sparse.csr_array(parts, shape=(self.length, self.length + self.kernel.size - 1))
        return adjoint if self.is_adjoint else adjoint.T.tocsr()


class Convolution(Times):
    """Matrix-free in products, and a sparse band for whoever needs its entries."""

    def __init__(self, data: Toeplitz) -> None:
        super().__init__(data)
        self.cost = float(data.kernel.size * data.length)

    def _transposed(self) -> LinearMap:
        return Convolution(self.data.T)

    def matrix(self) -> Matrix:
        return self.data.tocsr()

    def interval(self, lower: Array, upper: Array) -> Interval:
        kernel = self.data.kernel
        positive, negative = (self.data.with_kernel(np.maximum(part, 0)) for part in (kernel, -kernel))
        low, high = self._extended(positive, lower), self._extended(positive, upper)
        if kernel.min() >= 0:
            return low, high
        return low - self._extended(negative, upper), high - self._extended(negative, lower)

    def squared(self) -> LinearMap:
        return Convolution(self.data.with_kernel(self.data.kernel**2))


def convolution(kernel: Array, length: int) -> LinearMap:
    band = Toeplitz(np.array(kernel), length)
    is_small = np.count_nonzero(kernel) * length <= _MOST_WRITTEN
    return composing.times(band.tocsr()) if is_small else Convolution(band)

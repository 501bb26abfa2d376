"""Any convex set, as bounds, rows and cones: the input of the general route."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Protocol

from backends.arrays import Array, Matrix


@dataclass(frozen=True, eq=False)
class Cones:
    """`matrix @ z + offset`, cut into consecutive pieces of the given `sizes`, each in a cone.

    - `second_order`: `(t, u)` with `|u| <= t`.
    - `rotated`: `(u, v, w)` with `|w|^2 <= u v` and `u, v >= 0`.
    - `psd`: all the entries, by rows, of a symmetric positive semidefinite matrix.
    - `exponential`: `(a, b, c)` with `b exp(a / b) <= c` and `b >= 0`.
    - `power`: `(a, b, c)` with `a^p b^(1 - p) >= |c|`, where `p` is the piece's entry of `exponents`.
    """

    kind: Literal["second_order", "rotated", "psd", "exponential", "power"]
    matrix: Matrix
    offset: Array
    sizes: Array
    exponents: Array | None = None


class SmoothInequalities(Protocol):
    """`values(z) <= 0`, each convex within the form's bounds; not finite outside its domain."""

    def values(self, point: Array) -> Array: ...

    def jacobian(self, point: Array) -> Matrix: ...

    def hessian(self, point: Array, weights: Array) -> Matrix:
        """The Hessian of `weights @ values(point)`."""


@dataclass(frozen=True, eq=False)
class ConicForm:
    """The first `size` entries of the vectors `z` that satisfy everything here.

    Later entries of `z` are hidden helpers. Bounds may be infinite, and equal bounds make an equation.
    Matrices are `csr_array`s with a column for each entry of `z`.
    """

    size: int
    lower: Array
    upper: Array
    rows: Matrix
    row_lower: Array
    row_upper: Array
    cones: tuple[Cones, ...] = ()
    smooth: tuple[SmoothInequalities, ...] = ()


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Rates of change of the optimal value; zero for what is not active.

    The gradient is `bounds + rows @ form.rows + sum(cone @ matrix) - sum(smooth @ jacobian)`.
    """

    bounds: Array  # as the active bound grows: positive at a lower one; hidden entries included
    rows: Array  # likewise
    cones: tuple[Array, ...]  # as `offset` shrinks; in the dual cones
    smooth: tuple[Array, ...]  # as a constant is added to `values`; nonnegative

"""Problems in the eigenvalues or singular values of a matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.everyday.cases import Case, cvxpy_peers, side


def max_cut(random: Generator, scale: float) -> Case:
    """The semidefinite relaxation, on a graph with a fifth of all edges."""
    n = side(60, scale)
    edges = np.tril(random.random((n, n)) < 0.2, -1)
    W = (edges | edges.T).astype(float)

    def write(cp: Any) -> tuple[Any, ...]:
        x = cp.Variable((n, n), PSD=True)
        return x, cp.sum(cp.multiply(W, x)), cp.diag(x) == 1

    return Case(
        "param W[n, n]; var x[n, n] symmetric; minimize sum(W .* x); subject to x in correlation",
        {"W": W},
        lambda x: np.vdot(W, x),
        cvxpy_peers(write, "SCS"),
        lambda x: max(*np.abs(x.diagonal() - 1), *-np.linalg.eigvalsh(x)),
    )


def sparse_inverse(random: Generator, scale: float) -> Case:
    """The graphical lasso, from fewer samples than variables."""
    S = np.cov(random.standard_normal((side(50, scale), side(40, scale))))

    def write(cp: Any) -> tuple[Any, ...]:
        x = cp.Variable(S.shape, symmetric=True)
        return x, cp.sum(cp.multiply(S, x) + 0.1 * cp.abs(x)) - cp.log_det(x)

    return Case(
        """param S[n, n]; var x[n, n] symmetric
        minimize trace(S @ x) - logdet(x) + 0.1 * sum(abs(x)); subject to x >> 0""",
        {"S": S},
        lambda x: np.vdot(S, x) + 0.1 * np.abs(x).sum() - np.log(np.linalg.eigvalsh(x)).sum(),
        cvxpy_peers(write, "SCS"),
    )


def completion(random: Generator, scale: float) -> Case:
    """Half the entries of a matrix of rank three are seen."""
    n = side(40, scale)
    left, right = random.standard_normal((2, n, 3))
    M, seen = left @ right.T, random.integers(0, 2, (n, n)).astype(float)

    def write(cp: Any) -> tuple[Any, ...]:
        x = cp.Variable((n, n))
        return x, cp.normNuc(x) + cp.sum_squares(cp.multiply(seen, x - M)) / 2

    return Case(
        'param M[n, n], seen[n, n]; var x[n, n]; minimize sumsq(seen .* (x - M)) / 2 + norm(x, "nuclear")',
        {"M": M, "seen": seen},
        lambda x: np.vdot(seen, np.square(x - M)) / 2 + np.linalg.svdvals(x).sum(),
        cvxpy_peers(write, "SCS"),
    )

"""Random sets of matrices, each with its constraints for CVXPY at scale 1."""

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from backends.sets.correlation import PsdCut
from backends.sets.matrix_balls import NuclearBall, SpectralBall
from backends.sets.sdd import Sdd
from backends.sets.spectral import Spectral
from backends.sets.symmetric import Symmetric


def symmetric(random, order):
    matrix = random.normal(size=(order, order))
    return (matrix + matrix.T) / 2


def entry_rows(order, rows, columns):
    places = np.asarray(rows) * order + np.asarray(columns)
    return csr_array((np.ones(len(places)), (np.arange(len(places)), places)), shape=(len(places), order**2))


def correlation(order, scale=1.0):
    diagonal = np.full(order, scale)
    return PsdCut(order, entry_rows(order, range(order), range(order)), diagonal, diagonal)


def within(values, lower, upper):
    lower, upper = np.ravel(lower), np.ravel(upper)
    fixed = lower == upper
    low, high = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
    constraints = [values[fixed] == lower[fixed]] if fixed.any() else []
    constraints += [values[low] >= lower[low]] if low.any() else []
    return constraints + ([values[high] <= upper[high]] if high.any() else [])


def _spectral(least=0.0, most=np.inf, low=-np.inf, high=np.inf, shifted=False):
    def build(random, n, scale):
        shift = symmetric(random, n) * shifted

        def constraints(X):
            sides = [X - shift >> least * np.eye(n)] if least > -np.inf else []
            sides += [X - shift << most * np.eye(n)] if most < np.inf else []
            return [X == X.T, *sides, *within(cp.hstack([cp.trace(X - shift)]), low, high)]

        return Spectral(n, least * scale, most * scale, low * scale, high * scale, shift * scale), constraints

    return build


def _cut(kind):
    def build(random, n, scale):
        inside = 0.7 * np.corrcoef(random.normal(size=(n, 3 * n))) + 0.3 * np.eye(n)
        rows, columns = np.triu_indices(n)
        off = rows != columns
        least = 0.1 if kind in ("floor", "dense") else 0.0
        if kind in ("dense", "unbounded"):
            given = [symmetric(random, n).ravel() for _ in range(3)]
            given += [given[0] + given[1]] + [np.eye(n).ravel()] * (kind == "dense")
            matrix, width = csr_array(np.array(given)), np.array([0, 0, 0.2, 0, 0][: len(given)])
        else:
            kept = ~off | (random.random(len(off)) < {"fixed": 0.3, "bounds": 1.0}.get(kind, 0.0))
            matrix, width = entry_rows(n, rows[kept], columns[kept]), 0.2 * off[kept] * (kind == "bounds")
        lower, upper = matrix @ inside.ravel() - width, matrix @ inside.ravel() + 2 * width
        if kind == "capped":
            lower[:] = -np.inf

        def constraints(X):
            return [X == X.T, X >> least * np.eye(n), *within(matrix @ cp.vec(X, "C"), lower, upper)]

        return PsdCut(n, matrix, lower * scale, upper * scale, least * scale), constraints

    return build


def _sdd(kind):
    def build(random, n, scale):
        lower = np.full((n, n), 0.0 if kind == "nonnegative" else -np.inf)
        upper = np.full((n, n), 1.0 if kind == "capped" else np.inf)
        if kind in ("bounds", "fixed"):
            inside = symmetric(random, n) / n
            np.fill_diagonal(inside, 1.2 * np.abs(inside).sum(axis=1))
            lower, upper = (
                inside - np.abs(symmetric(random, n)) / 2,
                inside + np.abs(symmetric(random, n)) / 2,
            )
        if kind == "fixed":
            np.fill_diagonal(lower, upper.diagonal())

        def constraints(X):
            dominant = cp.sum(cp.abs(cp.multiply(1 - np.eye(n), X)), axis=1) <= cp.diag(X)
            return [X == X.T, dominant, *within(cp.vec(X, "C"), lower, upper)]

        return Sdd(n, lower * scale, upper * scale), constraints

    return build


def _symmetric_box(random, n, scale):
    lower = symmetric(random, n) - 0.5
    return Symmetric(n, lower * scale, (lower + 1) * scale), lambda X: [X == X.T, lower <= X, lower + 1 >= X]


def _ball(kind, norm):
    def build(random, n, scale):
        middle = random.normal(size=(n, n))
        return kind((n, n), 1.5 * scale, middle * scale), lambda X: [cp.norm(X - middle, norm) <= 1.5]

    return build


CASES = {
    "symmetric box": _symmetric_box,
    "psd": _spectral(),
    "spectrahedron": _spectral(low=2.0, high=2.0),
    "trace at most": _spectral(high=2.0),
    "eigenvalue range": _spectral(-0.5, 0.7, shifted=True),
    "eigenvalue cap": _spectral(-np.inf, 0.3),
    "fantope": _spectral(0.0, 1.0, 1.5, 1.5),
    "trace range": _spectral(-0.1, np.inf, 1.0, 2.0, shifted=True),
    "trace at least": _spectral(low=5.0),
    "nuclear ball": _ball(NuclearBall, "nuc"),
    "spectral ball": _ball(SpectralBall, 2),
    **{
        f"cut {kind}": _cut(kind)
        for kind in ("diagonal", "floor", "capped", "fixed", "bounds", "dense", "unbounded")
    },
    **{f"sdd {kind}": _sdd(kind) for kind in ("plain", "nonnegative", "capped", "bounds", "fixed")},
}


def solve(objective, constraints, order):
    X = cp.Variable((order, order))
    problem = cp.Problem(cp.Minimize(objective(cp.vec(X, "C"))), constraints(X))
    problem.solve(solver="CLARABEL")
    return X.value.ravel(), problem.value

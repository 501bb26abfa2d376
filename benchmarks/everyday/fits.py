"""Regression and classification."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg
from numpy.random import Generator

from backends.arrays import Array
from benchmarks.everyday.cases import Case, Entrant, cvxpy_peers, side


def _features(random: Generator, rows: int, columns: int) -> Array:
    """Gaussian, with a factor that all columns share."""
    features = random.standard_normal((rows, columns))
    features += random.standard_normal((rows, 1)) / 2
    return features


def _response(random: Generator, features: Array, relevant: int, *shape: int) -> Array:
    signal = features[:, :relevant] @ random.standard_normal((min(relevant, features.shape[1]), *shape))
    return signal + random.standard_normal(signal.shape)


def _estimator(kind: Any, features: Array, response: Array, **settings: Any) -> Entrant:
    return Entrant(
        lambda tol: kind(fit_intercept=False, tol=tol, **settings).fit(features, response).coef_.T.squeeze()
    )


def lasso(random: Generator, scale: float) -> Case:
    import skglm
    import sklearn.linear_model

    A = np.asfortranarray(_features(random, side(1000, scale), side(10_000, scale)))
    b = _response(random, A, 40)
    weight = 0.02 * np.abs(b @ A).max()
    kinds = {"skglm": skglm.Lasso, "scikit-learn": sklearn.linear_model.Lasso}
    return Case(
        "param A[m, n], b[m], weight; var x[n]; minimize sumsq(A @ x - b) / 2 + weight * norm(x, 1)",
        {"A": A, "b": b, "weight": weight},
        lambda x: np.square(A @ x - b).sum() / 2 + weight * np.abs(x).sum(),
        {
            name: _estimator(kind, A, b, alpha=weight / len(b), max_iter=10_000)
            for name, kind in kinds.items()
        },
    )


def group_lasso(random: Generator, scale: float) -> Case:
    import skglm

    A = _features(random, side(300, scale), side(1000, scale))
    B = _response(random, A, 15, 10)
    weight = 0.1 * np.linalg.norm(B.T @ A, axis=0).max()
    return Case(
        """param A[m, n], B[m, k], weight; var x[n, k]
        minimize sumsq(A @ x - B) / 2 + weight * sum(norm(x[j, :]) for j in 1..n)""",
        {"A": A, "B": B, "weight": weight},
        lambda x: np.square(A @ x - B).sum() / 2 + weight * np.linalg.norm(x, axis=1).sum(),
        {"skglm": _estimator(skglm.MultiTaskLasso, A, B, alpha=weight / len(B))},
    )


def ridge_logistic(random: Generator, scale: float) -> Case:
    from sklearn.linear_model import LogisticRegression

    A = _features(random, round(20_000 * scale), 100)
    y = np.sign(_response(random, A, 20))
    A *= np.exp(1.5 * random.standard_normal(100))
    return Case(
        "param A[m, n], y[m]; var x[n]; minimize sum(log(1 + exp(-y .* (A @ x)))) + sumsq(x) / 2",
        {"A": A, "y": y},
        lambda x: np.logaddexp(0, -y * (A @ x)).sum() + np.square(x).sum() / 2,
        {"scikit-learn, Newton": _estimator(LogisticRegression, A, y, solver="newton-cholesky")},
    )


def least_squares(random: Generator, scale: float) -> Case:
    """The singular values span three more powers of ten than those of the features."""
    features = _features(random, max(round(5000 * scale), 400), 300)
    b = _response(random, features, 300)
    left, right = np.linalg.qr(random.standard_normal((2, 300, 300))).Q
    A = features @ (left * np.geomspace(1, 1e-3, 300) @ right)
    return Case(
        "param A[m, n], b[m]; var x[n]; minimize sumsq(A @ x - b)",
        {"A": A, "b": b},
        lambda x: np.square(A @ x - b).sum(),
        {"SciPy lstsq": Entrant(lambda _: scipy.linalg.lstsq(A, b)[0], (0.0,))},
    )


def quantile(random: Generator, scale: float) -> Case:
    A = _features(random, max(round(1000 * scale), 100), 50)
    b = _response(random, A, 10)

    def write(cp: Any) -> tuple[Any, ...]:
        # With a slack for each sign, the data stands in the program once.
        x, over, under = cp.Variable(50), cp.Variable(len(b), nonneg=True), cp.Variable(len(b), nonneg=True)
        return x, 0.9 * cp.sum(over) + 0.1 * cp.sum(under), A @ x + over - under == b

    return Case(
        "param A[m, n], b[m]; var x[n]; let r = b - A @ x; minimize sum(max(0.9 * r, -0.1 * r))",
        {"A": A, "b": b},
        lambda x: np.sum(np.abs(b - A @ x) / 2 + 0.4 * (b - A @ x)),
        cvxpy_peers(write, "Clarabel", "HiGHS"),
    )


def hinge(random: Generator, scale: float) -> Case:
    A = _features(random, round(2000 * scale), 40)
    y = np.sign(_response(random, A, 10))

    def write(cp: Any) -> tuple[Any, ...]:
        x = cp.Variable(40)
        return x, cp.sum_squares(x) / 2 + cp.sum(cp.pos(1 - (y[:, None] * A) @ x))

    return Case(
        "param A[m, n], y[m]; var x[n]; minimize sum(pos(1 - y .* (A @ x))) + sumsq(x) / 2",
        {"A": A, "y": y},
        lambda x: np.clip(1 - y * (A @ x), 0, None).sum() + np.square(x).sum() / 2,
        cvxpy_peers(write, "Clarabel"),
    )


def total_variation(random: Generator, scale: float) -> Case:
    steps = random.standard_normal(40).repeat(round(500 * scale))
    y = steps + 0.3 * random.standard_normal(steps.size)

    def write(cp: Any) -> tuple[Any, ...]:
        x = cp.Variable(y.size)
        return x, cp.sum_squares(x - y) / 2 + 3 * cp.tv(x)

    return Case(
        "param y[n]; var x[n]; minimize sumsq(x - y) / 2 + 3 * norm(diff(x), 1)",
        {"y": y},
        lambda x: np.square(x - y).sum() / 2 + 3 * np.abs(x[1:] - x[:-1]).sum(),
        cvxpy_peers(write, "Clarabel"),
    )

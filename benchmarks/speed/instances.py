"""The problems: a model, seeded data, and NumPy formulas that check an answer without Modeler."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from backends.arrays import Array

RADII = {"a9a": 30.0, "w8a": 200.0, "phishing": 23.0}


def model_text(name: str) -> str:
    return (Path(__file__).parent / "models" / f"{name}.opt").read_text(encoding="utf-8")


@dataclass(frozen=True)
class Instance:
    model: str
    unknown: str
    data: dict[str, Any]
    value: Callable[[Array], float]
    violation: Callable[[Array], float]  # relative to the size of the set, or else of the point
    target: float = -np.inf  # a peer that shows its values is stopped at the first feasible point below this


def logistic(name: str, folder: Path) -> Instance:
    arrays = scipy.io.loadmat(folder / f"{name}.mat", spmatrix=False)
    X, y, radius = scipy.sparse.csr_array(arrays["X"], dtype=float), arrays["y"].ravel() * 1.0, RADII[name]
    return Instance(
        "logistic",
        "x",
        {"X": X, "y": y, "R": radius},
        lambda x: float(np.logaddexp(0, -y * (X @ x)).mean()),
        lambda x: float(np.abs(x).sum() / radius - 1),
    )


def torsion_energy(U: Array, force: float) -> float:
    down, across = np.diff(U[:, 1:-1], axis=0), np.diff(U[1:-1], axis=1)
    value = (np.vdot(down, down) + np.vdot(across, across)) / 2 - force / (len(U) - 1) ** 2 * U[
        1:-1, 1:-1
    ].sum()
    # An edge between two inner points is counted from both ends, and one to the boundary from one.
    return float(value - sum(edges @ edges for edges in (down[0], down[-1], across[:, 0], across[:, -1])) / 4)


def torsion(side: int, force: float = 5.0) -> Instance:
    steps = np.minimum(np.arange(side), np.arange(side)[::-1]) / (side - 1)
    D = np.minimum.outer(steps, steps)
    return Instance(
        "torsion",
        "U",
        {"D": D, "force": force},
        lambda U: torsion_energy(U, force),
        lambda U: float((np.abs(U) - D).max() / D.max()),
    )


def nonnegative(rows: int, columns: int, centred: bool = False) -> Instance:
    """Positive entries, as in spectra and counts; centred ones make the columns nearly orthogonal."""
    random = np.random.default_rng(0)
    A = random.standard_normal((rows, columns)) if centred else random.random((rows, columns))
    b = A @ np.maximum(random.standard_normal(columns), 0) + 0.1 * random.standard_normal(rows)
    return Instance(
        "nonnegative",
        "x",
        {"A": A, "b": b},
        lambda x: float(np.sum((A @ x - b) ** 2) / 2),
        lambda x: float(-x.min() / x.max()),
    )


def portfolio(assets: int, gamma: float = 20.0) -> Instance:
    random = np.random.default_rng(0)
    loadings = 0.04 * random.standard_normal((assets, 20))
    loadings[:, 0] = random.uniform(0.05, 0.2, assets)
    Sigma = loadings @ loadings.T + np.diag(random.uniform(0.1, 0.4, assets) ** 2)
    mu = 0.3 * loadings[:, 0] + 0.02 * random.standard_normal(assets) + 0.03
    return Instance(
        "portfolio",
        "x",
        {"mu": mu, "Sigma": Sigma, "gamma": gamma},
        lambda x: float(gamma / 2 * x @ Sigma @ x - mu @ x),
        lambda x: float(max(abs(x.sum() - 1), -x[x < 0].sum())),
    )


def _matrix_fit(model: str, A: Any, B: Any, violation: Callable[[Array], float]) -> Instance:
    return Instance(
        model,
        "X",
        {"A": A, "B": B},
        lambda X: float(np.sum((A @ X - B) ** 2) / 2),
        lambda X: max(violation(X), float(np.abs(X - X.T).max() / np.abs(X).max())),
    )


def _uniform_pair(order: int) -> tuple[Array, Array]:
    A, B = np.random.default_rng(0).uniform(-1, 1, (2, 2 * order, order))
    return A, B


def dominant(order: int) -> Instance:
    def violation(X: Array) -> float:
        return float(max(-X.min(), (X.sum(axis=1) - 2 * X.diagonal()).max()) / X.max())

    return _matrix_fit("dominant", *_uniform_pair(order), violation)


def _off_spectrahedron(X: Array) -> float:
    used = np.flatnonzero(X.any(axis=0))
    return float(max(abs(np.trace(X) - 1), -np.linalg.eigvalsh(X[np.ix_(used, used)])[0]))


def spectrahedron(order: int) -> Instance:
    return _matrix_fit("spectrahedron", *_uniform_pair(order), _off_spectrahedron)


def sparse_spectrahedron(order: int, vectors: int = 10) -> Instance:
    """The test problem of Aguiar, Ferreira and Prudente."""
    random = np.random.default_rng(0)
    A = scipy.sparse.random_array(
        (2 * order, order),
        density=1e-4,
        format="csr",
        rng=random,
        data_sampler=lambda size: random.uniform(-1, 1, size),
    )
    G = np.zeros((vectors, order))
    for row, angle in zip(G, random.uniform(0, 2 * np.pi, vectors), strict=True):
        row[random.choice(order, 2, replace=False)] = np.cos(angle), np.sin(angle)
    factor = scipy.sparse.csr_array(G)
    return _matrix_fit("spectrahedron", A, A @ (factor.T @ factor), _off_spectrahedron)


def correlation(order: int) -> Instance:
    upper = np.triu(np.random.default_rng(0).uniform(-1, 1, (order, order)), 1)
    G = upper + upper.T + np.eye(order)
    return Instance(
        "correlation",
        "X",
        {"G": G},
        lambda X: float(np.sum((X - G) ** 2) / 2),
        lambda X: float(max(np.abs(X.diagonal() - 1).max(), -np.linalg.eigvalsh(X)[0] / order)),
    )


def smoothing(size: int) -> Instance:
    noise = np.random.default_rng(0).standard_normal(size)
    signal = 0.5 + 0.6 * np.sin(np.arange(size) / 100) + 0.3 * noise
    return Instance(
        "smoothing",
        "x",
        {"signal": signal},
        lambda x: float(np.sum((x - signal) ** 2) + 10 * np.sum(np.diff(x) ** 2)),
        lambda x: float(max(-x.min(), x.max() - 1)),
    )

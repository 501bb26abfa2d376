"""The papers' random matrix problems."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import modeler
from benchmarks.papers.sizes import Batch


class Instance(NamedTuple):
    name: str
    problem: modeler.Problem
    start: np.ndarray


def bind(model: str, **data: Any) -> modeler.Problem:
    return modeler.load(Path(__file__).parent / "models" / f"{model}.opt").bind(data)


def _drawn(
    model: str, batch: Batch, weights: tuple[float, float], tallness: float
) -> Iterator[tuple[str, modeler.Problem, int, np.random.Generator]]:
    for seed in range(batch.count):
        random = np.random.default_rng(seed)
        order = int(random.integers(batch.least, batch.most, endpoint=True))
        left, right = random.uniform(-1, 1, (2, round(tallness * order), order))
        problem = bind(model, A=left, B=right, c=random.uniform(*weights))
        yield f"{model}, n = {order}, seed {seed}", problem, order, random


def problems_one(batch: Batch, weights: tuple[float, float]) -> Iterator[Instance]:
    """`weights` is the range of `c`."""
    for name, problem, order, random in _drawn("problem_one", batch, weights, 2):
        start = random.random((order, order))
        start = (start + start.T) / 2
        np.fill_diagonal(start, 2 * (start.sum(axis=1) - start.diagonal()))
        yield Instance(name, problem, start)


def problems_two(batch: Batch, weights: tuple[float, float], tallness: float = 2) -> Iterator[Instance]:
    """`tallness` is `m / n`."""
    for name, problem, order, random in _drawn("problem_two", batch, weights, tallness):
        factor = random.uniform(-1, 1, (order, order))
        yield Instance(name, problem, factor @ factor.T / np.sum(factor**2))


def sparse_fit(order: int) -> Instance:
    """Ten planted vectors, and the start `I / n`. Below `n = 2000`, columns keep 0.4 entries on average."""
    random = np.random.default_rng(0)
    left = sparse.random_array(
        (2 * order, order),
        density=max(1e-4, 0.2 / order),
        format="csr",
        rng=random,
        data_sampler=lambda size: random.uniform(-1, 1, size),
    )
    planted = np.zeros((order, 10))
    for vector in planted.T:
        angle = random.uniform(0, 2 * np.pi)
        vector[random.choice(order, 2, replace=False)] = np.cos(angle), np.sin(angle)
    problem = bind("sparse_fit", A=left, B=sparse.csr_array(left @ planted) @ sparse.csr_array(planted.T))
    return Instance(f"sparse_fit, n = {order}", problem, np.eye(order) / order)

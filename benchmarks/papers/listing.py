"""Problem II by the papers' listings, to count the eigenpairs that they would compute.

The first step is `1 / |g|`. The rank starts at 1 and rises by one, and each trial computes its `p` pairs
and one more for the test. Later projections start from the last rank: how it is lowered is not published.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from benchmarks.papers.instances import Instance
from benchmarks.papers.runs import SHORT_STEP


class Listed(NamedTuple):
    objective: float
    eigenpairs: int
    least_ranks: list[int]  # for each projection, the least rank that passes the gamma rule


def least_projection(target: np.ndarray, anchor: np.ndarray, gamma: float) -> tuple[np.ndarray, int]:
    """The rank-p projection of the least rank that passes the rule, and that rank."""
    values, vectors = np.linalg.eigh(-target)
    values = np.append(-values, -np.inf)
    overlaps, squared_anchor = np.sum(vectors * (anchor @ vectors), axis=0), np.sum(anchor**2)
    for rank in range(1, len(target) + 1):
        # Every weight is positive up to the exact projection's rank, where the test passes at last.
        threshold = (values[:rank].sum() - 1) / rank
        weights = values[:rank] - threshold
        squared_move = weights @ (weights - 2 * overlaps[:rank]) + squared_anchor
        if values[rank] - threshold <= gamma * max(squared_move, 0):
            break
    return (vectors[:, :rank] * weights) @ vectors[:, :rank].T, rank


def as_listed(instance: Instance, gamma: float) -> Listed:
    _, problem, point = instance
    value, gradient = problem.value({"X": point}), problem.gradient({"X": point})["X"]
    step, carried, eigenpairs, ranks = 1 / np.linalg.norm(gradient), 1, 0, []
    while True:
        end, rank = least_projection(point - step * gradient, point, gamma)
        ranks.append(rank)
        eigenpairs += sum(trial + 1 for trial in range(carried, max(rank, carried) + 1))
        carried, move = rank, end - point
        if np.abs(move).max() <= SHORT_STEP:
            return Listed(value, eigenpairs, ranks)
        while (lower := problem.value({"X": point + move})) > value + 1e-4 * np.vdot(gradient, move):
            move /= 2
        point, value, last_gradient = point + move, lower, gradient
        gradient = problem.gradient({"X": point})["X"]
        bend = np.vdot(move, gradient - last_gradient)
        if not np.any(move):
            return Listed(value, eigenpairs, ranks)
        step = np.clip(np.vdot(move, move) / bend, 1e-10, 1e10) if bend > 0 else 1e10

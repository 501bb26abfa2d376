"""How large each experiment is."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Batch:
    """Random instances, whose order is drawn between two limits."""

    count: int
    least: int
    most: int


@dataclass(frozen=True)
class Size:
    zeta: Batch
    gamma: Batch
    searches_one: Batch
    searches_two: Batch
    g3_order: int
    timed_armijo: tuple[int, ...]  # the orders of the timed runs, for each step rule
    timed_constant: tuple[int, ...]
    grid_share: float  # of CUTEst's points along a side
    logistic_sets: tuple[str, ...]
    logistic_starts: int
    least_norm_iterations: int
    data: Path | None = None  # the folder of the LIBSVM sets


SIZES = {
    "quick": Size(
        zeta=Batch(2, 40, 40),
        gamma=Batch(2, 200, 200),
        searches_one=Batch(8, 20, 50),
        searches_two=Batch(12, 10, 100),
        g3_order=400,
        timed_armijo=(500,),
        timed_constant=(500,),
        grid_share=1.0,
        logistic_sets=("a1a", "mushrooms", "splice"),
        logistic_starts=2,
        least_norm_iterations=5_000,
    ),
    "full": Size(
        zeta=Batch(10, 100, 100),
        gamma=Batch(3, 800, 800),
        searches_one=Batch(20, 100, 200),
        searches_two=Batch(100, 10, 200),
        g3_order=2000,
        timed_armijo=(2000, 3000),
        timed_constant=(2000,),
        grid_share=1.0,
        logistic_sets=("a1a", "a9a", "mushrooms", "phishing", "sonar", "splice", "w1a", "w8a"),
        logistic_starts=3,
        least_norm_iterations=50_000,
    ),
}

"""How time per iteration and memory grow with the size of a problem."""

from __future__ import annotations

import multiprocessing
import resource
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import modeler
from benchmarks.speed import instances
from benchmarks.speed.timing import ACCURACY

# Each pair of sizes makes the data, or the matrix of unknowns, ten times as large.
_FAMILIES: dict[str, tuple[Callable[[int], instances.Instance], int, int]] = {
    "bounded smoothing": (instances.smoothing, 100_000, 1_000_000),
    "portfolio": (instances.portfolio, 2000, 6325),
    "sparse spectrahedron": (instances.sparse_spectrahedron, 1581, 5000),
}


class Usage(NamedTuple):
    seconds: float
    per_iteration: float
    megabytes: float  # the peak of the whole process, with Python and the data


def _usage(make: Callable[[int], instances.Instance], size: int) -> Usage:
    instance = make(size)
    result = modeler.solve(instances.model_text(instance.model), instance.data)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 976.5625
    )
    answer = result[instance.unknown]
    error = max(instance.violation(answer), abs(instance.value(answer) / result.objective - 1))
    if result.status != "optimal" or not error <= ACCURACY:
        raise RuntimeError(f"{instance.model} at size {size}: {result.status}, error {error:.1e}")
    return Usage(result.time, (result.history[-1].time - result.history[0].time) / result.iterations, peak)


def growth() -> Iterator[str]:
    yield "| Problem | Sizes | Solve | Each iteration | Peak memory |"
    yield "| --- | --- | --- | --- | --- |"
    context = multiprocessing.get_context("forkserver")  # a spawned process inherits its parent's peak
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for name, (make, *sizes) in _FAMILIES.items():
            small, large = (pool.submit(_usage, make, size).result() for size in sizes)  # type: ignore[arg-type]
            yield (
                f"| {name} | {sizes[0]:,} and {sizes[1]:,} | {small.seconds:.2g} s, {large.seconds:.2g} s "
                f"| {1e3 * small.per_iteration:.3g} ms, {1e3 * large.per_iteration:.3g} ms "
                f"| {small.megabytes:.0f} MB, {large.megabytes:.0f} MB |"
            )

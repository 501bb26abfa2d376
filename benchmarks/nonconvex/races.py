"""Solved counts and times. Each solver runs at the loosest tolerance that solves a problem."""

from __future__ import annotations

import math
import statistics
import time
import timeit
from collections.abc import Iterator
from functools import partial

from benchmarks.nonconvex.problems import Problem
from benchmarks.nonconvex.solvers import SOLVERS, Run, ours

_TOLERANCES = 1e-6, 1e-8, 1e-10


def seconds_of(run: Run, problem: Problem) -> float:
    """Processor time. Infinite unless it claims success at a feasible point with the published value."""
    for tol in _TOLERANCES:
        began = time.process_time()
        if (point := run(tol)) is not None and problem.is_solved_by(point):
            return min(timeit.repeat(partial(run, tol), timer=time.process_time, repeat=2, number=1))
        if point is None and time.process_time() - began > 1:  # a tighter tolerance takes no less
            break
    return math.inf


def _missed(times: dict[str, float]) -> str:
    return " ".join(name.removeprefix("hs") for name, seconds in times.items() if seconds == math.inf)


def table(problems: dict[str, Problem]) -> Iterator[str]:
    times = {
        solver: {name: seconds_of(prepare(problem), problem) for name, problem in problems.items()}
        for solver, prepare in SOLVERS.items()
    }
    shared = [name for name in problems if all(own[name] < math.inf for own in times.values())]
    yield f"| Solver | Solved, of {len(problems)} | Mean time on the {len(shared)} that all solve | Missed |"
    yield "| --- | --- | --- | --- |"
    for solver, own in times.items():
        mean = f"{1e3 * statistics.geometric_mean(own[name] for name in shared):.3g} ms" if shared else ""
        yield f"| {solver} | {sum(map(math.isfinite, own.values()))} | {mean} | {_missed(own)} |"


def variants(problems: dict[str, Problem]) -> Iterator[str]:
    """Modeler alone, at its default tolerance."""
    yield f"| Modeler | Verified, of {len(problems)} | With the published value | Missed |"
    yield "| --- | --- | --- | --- |"
    rescaled = {name: problem.in_raw_units(seed) for seed, (name, problem) in enumerate(problems.items())}
    for label, chosen, with_start in (("no start", problems, False), ("raw units", rescaled, True)):
        points = {name: ours(problem, with_start)(_TOLERANCES[0]) for name, problem in chosen.items()}
        verified = {name: point for name, point in points.items() if point is not None}
        solved = [name for name, point in verified.items() if chosen[name].is_solved_by(point)]
        missed = _missed({name: math.inf for name in chosen if name not in solved})
        yield f"| {label} | {len(verified)} | {len(solved)} | {missed} |"

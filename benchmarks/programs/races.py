"""Each solver at the loosest tolerance that gives a right answer, and the table of their times."""

from __future__ import annotations

import math
import statistics
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from benchmarks.programs import solvers
from benchmarks.programs.instances import Program
from benchmarks.programs.solvers import Answer
from benchmarks.speed.timing import fastest

ACCURACY = 1e-6  # of the objective, relative to one more than its size; and of each row
_TOLERANCES = [10.0**-k for k in range(3, 11)]
_REFERENCE_TOL = 1e-10
_REFERENCE_VIOLATION = 1e-8

Solver = Callable[[Program, float, float], Answer]


class Truth(NamedTuple):
    status: str
    value: float = math.nan


def truth_of(program: Program, patience: float) -> Truth | None:
    """From tight runs of HiGHS and Clarabel: the lower value of a feasible point, or else what both claim."""
    answers = [solvers.peer(name, program, _REFERENCE_TOL, patience) for name in ("HiGHS", "Clarabel")]
    points = [answer.point for answer in answers if answer.point is not None]
    if values := [program.value(x) for x in points if program.violation(x) <= _REFERENCE_VIOLATION]:
        return Truth("optimal", min(values))
    claims = {answer.status for answer in answers} & {"optimal", "infeasible", "unbounded"}
    return Truth(claims.pop()) if claims in ({"infeasible"}, {"unbounded"}) else None


def is_right(program: Program, answer: Answer, truth: Truth) -> bool:
    if answer.point is None:
        return answer.status == truth.status
    error = abs(program.value(answer.point) - truth.value) / (1 + abs(truth.value))
    return error <= ACCURACY and program.violation(answer.point) <= ACCURACY


def seconds_of(solver: Solver, program: Program, truth: Truth, patience: float) -> float:
    """Infinite if no tolerance gives a right answer in time."""
    for tol in _TOLERANCES:
        run = partial(solver, program, tol, patience)
        began = time.perf_counter()
        answer = run()
        seconds = time.perf_counter() - began
        if is_right(program, answer, truth):
            return min(seconds, fastest(run, budget=0.5, most=5))
        if seconds >= patience:  # a tighter tolerance takes no less
            break
    return math.inf


def table(programs: Iterable[tuple[str, Program]], patience: float) -> Iterator[str]:
    yield "| Problem | Rows, unknowns | Modeler | Fastest with CVXPY | Modeler over peer |"
    yield "| --- | --- | --- | --- | --- |"
    ratios: dict[str, dict[str, float]] = {"Linear": {}, "Quadratic": {}}
    for name, program in programs:
        start = f"| {name} | {program.A.shape[0]}, {program.A.shape[1]}"
        if (truth := truth_of(program, patience)) is None:
            yield f"{start} | | no reference | |"
            continue
        mine, best, winner = seconds_of(solvers.ours, program, truth, patience), math.inf, ""
        for peer in (
            solvers.PEERS if program.P is None else sorted(solvers.PEERS, key=lambda p: p != "Clarabel")
        ):
            # A peer is stopped once it cannot win.
            seconds = seconds_of(partial(solvers.peer, peer), program, truth, min(patience, 2 * best))
            best, winner = min((best, winner), (seconds, peer))
        if winner:
            ratios["Linear" if program.P is None else "Quadratic"][name] = mine / best
        ratio = f"{mine / best:.2f}" if math.isfinite(mine + best) else ""
        yield f"{start} | {_described(mine)} | {winner} {_described(best)} | {ratio} |"
    yield ""
    for kind, found in (ratios | {"All": ratios["Linear"] | ratios["Quadratic"]}).items():
        if found:
            yield f"{kind}: {summary(found)}"


def _described(seconds: float) -> str:
    return f"{1e3 * seconds:.1f} ms" if math.isfinite(seconds) else "not solved"


def summary(ratios: dict[str, float]) -> str:
    solved = {name: ratio for name, ratio in ratios.items() if math.isfinite(ratio)}
    parts = [f"{len(solved)} of {len(ratios)} solved"]
    if len(solved) < len(ratios):
        parts[0] += f" (not {', '.join(name for name in ratios if name not in solved)})"
    if solved:
        worst = max(solved, key=solved.__getitem__)
        mean = statistics.geometric_mean(solved.values())
        parts.append(f"on those, geometric mean {mean:.2f}, worst {solved[worst]:.2f} ({worst})")
    return "; ".join(parts)

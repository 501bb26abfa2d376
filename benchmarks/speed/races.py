"""Each problem with its peers, and the table of their times."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from benchmarks.speed import instances, solvers
from benchmarks.speed.timing import Timing, timed

Solver = Callable[..., solvers.Run]

_LEAST_PATIENCE = 8.0  # seconds; covers a solver's imports and data


@dataclass(frozen=True)
class Race:
    make: Callable[[], instances.Instance]
    peers: dict[str, Solver]  # the likeliest winner first: the others are stopped once they cannot win
    contenders: int = 1  # the peers after these have lost clearly, and run only on request


def _cvxpy(*names: str) -> dict[str, Solver]:
    return {f"CVXPY {name}": partial(solvers.cvxpy, solver=name.upper()) for name in names}


def races(libsvm: Path | None) -> dict[str, Race]:
    first_order: dict[str, Solver] = {
        "copt accelerated": partial(solvers.copt_logistic, accelerated=True),
        "copt": partial(solvers.copt_logistic, accelerated=False),
        "jaxopt": solvers.jaxopt_logistic,
    }
    found = {
        f"logistic-{name}": Race(partial(instances.logistic, name, libsvm), first_order, 2)
        for name in instances.RADII
        if libsvm is not None
    }
    plain, by_gram = solvers.lbfgsb_nonnegative, partial(solvers.lbfgsb_nonnegative, by_gram=True)
    scipy: dict[str, Solver] = {"L-BFGS-B on A'A": by_gram, "L-BFGS-B": plain, "nnls": solvers.scipy_nnls}
    exact: dict[str, Solver] = {
        "exact projection": partial(solvers.ours, method="ginexpm", projection="exact")
    }
    return found | {
        "torsion": Race(partial(instances.torsion, 300), {"L-BFGS-B": solvers.lbfgsb_torsion}),
        "nonnegative": Race(partial(instances.nonnegative, 4000, 1000), scipy, 2),
        "nonnegative-centred": Race(partial(instances.nonnegative, 4000, 1000, True), scipy, 2),
        "portfolio": Race(partial(instances.portfolio, 2000), _cvxpy("HiGHS", "Clarabel", "OSQP", "SCS")),
        "dominant": Race(partial(instances.dominant, 100), _cvxpy("Clarabel", "OSQP", "SCS", "HiGHS")),
        "spectrahedron": Race(partial(instances.spectrahedron, 100), _cvxpy("SCS", "Clarabel")),
        # Clarabel would need 16 GB for one block of its Hessian.
        "correlation": Race(partial(instances.correlation, 300), _cvxpy("SCS")),
        "inexact-2000": Race(partial(instances.sparse_spectrahedron, 2000), exact),
        "inexact-5000": Race(partial(instances.sparse_spectrahedron, 5000), exact),
    }


def optimum(race: Race) -> float:
    """From a far tighter run of ours. A peer that ends within the accuracy of it confirms it."""
    instance = race.make()
    return instance.value(solvers.ours(instance)(1e-9))


def _described(timing: Timing) -> str:
    if math.isnan(timing.seconds):
        return "failed"
    if not timing.reached:
        return f"over {timing.seconds:.3g} s"
    return f"{timing.seconds:.3g} s"


def _entrants(race: Race, entrants: dict[str, Solver], least: float, patience: float) -> dict[str, Timing]:
    timings = {}
    for name, solver in entrants.items():
        timings[name] = timing = timed(race.make, solver, least, patience)
        if timing.reached:
            patience = min(patience, _LEAST_PATIENCE + 1.5 * timing.seconds)
    return timings


def _best(timings: dict[str, Timing]) -> tuple[str, Timing]:
    return min(timings.items(), key=lambda pair: (not pair[1].reached, pair[1].seconds))


def against_peers(chosen: dict[str, Race], patience: float, every_peer: bool = False) -> Iterator[str]:
    yield "| Problem | Modeler | Fastest peer | Times as fast | Other peers |"
    yield "| --- | --- | --- | --- | --- |"
    logistic = []
    for name, race in chosen.items():
        least = optimum(race)
        mine = timed(race.make, solvers.ours, least, patience)
        peers = _entrants(
            race, dict(list(race.peers.items())[: None if every_peer else race.contenders]), least, patience
        )
        peer, best = _best(peers)
        ratio = best.seconds / mine.seconds if mine.reached and best.reached else math.nan
        others = "; ".join(f"{each}: {_described(peers[each])}" for each in peers if each != peer)
        yield f"| {name} | {_described(mine)} | {peer}: {_described(best)} | {ratio:.1f} | {others} |"
        if name.startswith("logistic"):
            logistic.append(ratio)
    if len(logistic) == len(instances.RADII):
        yield f"| logistic, geometric mean | | | {math.prod(logistic) ** (1 / len(logistic)):.1f} | |"


def against_own_methods(chosen: dict[str, Race], patience: float) -> Iterator[str]:
    methods = ["auto", "sgp", "ginexpm", "pgmm"]
    yield f"| Problem | {' | '.join(methods)} | auto over the best |"
    yield "| --- " * (len(methods) + 2) + "|"
    for name, race in chosen.items():
        entrants: dict[str, Solver] = {method: partial(solvers.ours, method=method) for method in methods}
        timings = _entrants(race, entrants, optimum(race), patience)
        times = " | ".join(_described(timing) for timing in timings.values())
        yield f"| {name} | {times} | {timings['auto'].seconds / _best(timings)[1].seconds:.2f} |"

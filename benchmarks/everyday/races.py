"""Times each side at the loosest tolerance that gives a right answer, and makes the tables."""

from __future__ import annotations

import ctypes
import gc
import math
import re
import statistics
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.everyday import fits, matrices, plans
from benchmarks.everyday.cases import PATIENCE, Case, Entrant, Family
from benchmarks.speed.timing import ACCURACY, fastest

FAMILIES: dict[str, Family] = {
    family.__name__: family
    for family in (
        *(fits.lasso, fits.group_lasso, fits.ridge_logistic, fits.least_squares, fits.quantile, fits.hinge),
        *(fits.total_variation, plans.transport, plans.entropic_transport, plans.shortfall, plans.control),
        *(plans.robust, plans.storage, plans.homework),
        *(matrices.max_cut, matrices.sparse_inverse, matrices.completion),
    )
}
FEASIBLE = 1e-6
_REPEATING = 0.3  # seconds spent on repeats of a run
_OUTCLASSED = 2.0  # a peer this many times as slow as another on the first case is not run again
_TIGHT = 1e-7


class Mark(NamedTuple):
    seconds: float  # infinite if no tolerance gave a right answer
    megabytes: float  # that the run added to the process at its peak
    tol: float


def score(case: Case, point: np.ndarray | None) -> float:
    """The objective by NumPy; infinite for a point that is missing or breaks a constraint."""
    if point is None or not np.isfinite(point).all() or not case.violation(point) <= FEASIBLE:
        return math.inf
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(case.value(point), nan=math.inf, posinf=math.inf))


def least_value(case: Case) -> float:
    """From a tight run of ours, or else of a peer. `marked` raises if anyone does better."""
    entrants = case.ours, *case.peers.values()
    return next((value for each in entrants if (value := score(case, each.run(_TIGHT))) < math.inf), math.nan)


def _peak_megabytes(reset: bool = False) -> float:
    """Of resident memory, where Linux and its usual C library tell."""
    try:
        if reset:
            gc.collect()
            ctypes.CDLL("libc.so.6").malloc_trim(0)
            Path("/proc/self/clear_refs").write_text("5")
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
    except OSError:
        return math.nan


def marked(case: Case, entrant: Entrant, least: float, weigh: bool = False, loosest: float = 1.0) -> Mark:
    slack = ACCURACY * abs(least)
    for tol in (each for each in entrant.tolerances if each <= loosest):
        before, began = _peak_megabytes(reset=True) if weigh else math.nan, time.perf_counter()
        point = entrant.run(tol)
        seconds, megabytes = time.perf_counter() - began, _peak_megabytes() - before
        if (value := score(case, point)) < least - 10 * slack:
            raise RuntimeError(f"a feasible point has the value {value}, below the supposed least, {least}")
        if value <= least + slack:
            if seconds < 3 * _REPEATING:
                seconds = min(seconds, fastest(lambda: entrant.run(tol), _REPEATING, 20))  # noqa: B023
            return Mark(seconds, megabytes, tol)
        if seconds >= PATIENCE:
            break
    return Mark(math.inf, math.nan, math.nan)


def _duration(seconds: float) -> str:
    return (
        "no answer"
        if seconds == math.inf
        else f"{seconds:.3g} s"
        if seconds >= 1
        else f"{1e3 * seconds:.3g} ms"
    )


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def _warm_up(family: Family) -> None:
    """Imports and compiling happen here, off the clock."""
    case = family(np.random.default_rng(0), 0.05)
    for entrant in (case.ours, *case.peers.values()):
        entrant.run(1e-4)


def speeds(names: Sequence[str], seeds: Sequence[int]) -> Iterator[str]:
    yield _row("Family", "Modeler", "Fastest peer", "Times as fast", "Over the seeds")
    yield _row(*["---"] * 5)
    for name in names:
        _warm_up(FAMILIES[name])
        mine: list[float] = []
        theirs: dict[str, list[float]] = {}
        for seed in seeds:
            case = FAMILIES[name](np.random.default_rng(seed), 1)
            least = least_value(case)
            mine.append(marked(case, case.ours, least).seconds)
            for peer in list(theirs or case.peers):
                theirs.setdefault(peer, []).append(marked(case, case.peers[peer], least).seconds)
            best = min(times[0] for times in theirs.values())
            theirs = {peer: times for peer, times in theirs.items() if times[0] <= _OUTCLASSED * best}
        peer = min(theirs, key=lambda each: statistics.median(theirs[each]))
        ratios = np.min(list(theirs.values()), axis=0) / mine
        yield _row(
            name.replace("_", " "),
            _duration(statistics.median(mine)),
            f"{peer}: {_duration(statistics.median(theirs[peer]))}",
            f"{np.median(ratios):.1f}",
            f"{ratios.min():.1f} to {ratios.max():.1f}",
        )


def growth(names: Sequence[str], seed: int, scale: float) -> Iterator[str]:
    """The larger case starts from the tolerance that served the smaller, and its fastest peer is shown."""
    yield _row("Family", "Modeler", "Peer", "Times as fast", "Modeler's memory", "Peer's memory")
    yield _row(*["---"] * 6)
    for name in names:
        _warm_up(FAMILIES[name])
        case = FAMILIES[name](np.random.default_rng(seed), 1)
        least = least_value(case)
        marks = {peer: marked(case, entrant, least, weigh=True) for peer, entrant in case.peers.items()}
        mine, best = [marked(case, case.ours, least, weigh=True)], min(marks.values()).seconds
        case = FAMILIES[name](np.random.default_rng(seed), scale)
        least = least_value(case)
        mine.append(marked(case, case.ours, least, True, np.nan_to_num(mine[0].tol, nan=1.0)))
        larger = {
            peer: marked(case, case.peers[peer], least, True, mark.tol)
            for peer, mark in marks.items()
            if mark.seconds <= _OUTCLASSED * best
        }
        peer = min(larger, key=lambda each: larger[each].seconds)
        theirs = [marks[peer], larger[peer]]
        yield _row(
            name.replace("_", " "),
            ", ".join(_duration(mark.seconds) for mark in mine),
            f"{peer}: {', '.join(_duration(mark.seconds) for mark in theirs)}",
            ", ".join(f"{other.seconds / own.seconds:.1f}" for own, other in zip(mine, theirs, strict=True)),
            *(", ".join(f"{mark.megabytes:.0f}" for mark in found) + " MB" for found in (mine, theirs)),
        )

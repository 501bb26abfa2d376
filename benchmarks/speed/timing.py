"""Times a solver at the loosest tolerance that gives a right answer, in a process of its own."""

from __future__ import annotations

import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np

from benchmarks.speed.instances import Instance
from benchmarks.speed.solvers import Run

ACCURACY = 1e-5  # of the objective, relative; and of the constraints
TOLERANCES = [10 ** (-k / 2) for k in range(2, 29)]
_USUAL = 4  # the place of 1e-3
_BRIEF = 1.5  # seconds; shorter runs are repeated for that long


class Timing(NamedTuple):
    seconds: float
    tol: float
    error: float
    reached: bool  # if not, `seconds` is that of a run which still fell short


def fastest(action: Callable[[], Any], budget: float = 3.0, most: int = 7) -> float:
    """The least time of a few runs: as many as fit in the budget."""
    times: list[float] = []
    while len(times) < most and sum(times) < budget:
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times)


def error_of(instance: Instance, point: Any, optimum: float) -> float:
    if not np.isfinite(point).all():
        return np.inf
    with np.errstate(all="ignore"):
        return float(np.max([abs(instance.value(point) / optimum - 1), instance.violation(point)]))


def _attempts(instance: Instance, run: Run, optimum: float) -> Iterator[Timing]:
    """From the usual tolerance: tighter until the answer is right, or else looser while it stays so."""
    place, best, last, move = _USUAL, None, np.zeros(0), 0
    while 0 <= place < len(TOLERANCES):
        tol, began = TOLERANCES[place], time.perf_counter()
        point = run(tol)
        seconds, error = time.perf_counter() - began, error_of(instance, point, optimum)
        timing = Timing(seconds, tol, error, error <= ACCURACY)
        move = move or (-1 if timing.reached else 1)
        if best is None or (timing.reached and seconds < best.seconds):
            best = timing if timing.reached else None
            yield timing
        if timing.reached == (move > 0) or (move < 0 and np.array_equal(point, last)):
            break
        place, last = place + move, point
    if best is not None and best.seconds < _BRIEF:
        yield best._replace(seconds=min(best.seconds, fastest(partial(run, best.tol), _BRIEF)))


def _report(
    pipe: Connection, make: Callable[[], Instance], solver: Callable[..., Run], optimum: float
) -> None:
    warnings.simplefilter("ignore")  # peers warn of the inaccuracy that loose tolerances ask for
    instance = replace(make(), target=optimum + 0.999 * ACCURACY * abs(optimum))
    for timing in _attempts(instance, solver(instance), optimum):
        pipe.send(timing)


def timed(
    make: Callable[[], Instance], solver: Callable[..., Run], optimum: float, patience: float
) -> Timing:
    """A run that outlasts `patience` seconds is stopped, and counts as having taken that long."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["benchmarks.speed.solvers", "cvxpy", "sympy"])
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_report, args=(sender, make, solver, optimum))
    process.start()
    sender.close()
    latest = Timing(np.nan, np.nan, np.inf, False)
    try:
        while receiver.poll(max(patience, 30.0) if latest.reached else patience):
            latest = receiver.recv()
        return latest if latest.reached else latest._replace(seconds=patience)
    except EOFError:
        return latest
    finally:
        process.kill()
        process.join()

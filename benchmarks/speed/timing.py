"""Times a solver at the loosest tolerance that gives a right answer, in a process of its own."""

from __future__ import annotations

import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np

from benchmarks.speed.instances import Instance
from benchmarks.speed.solvers import Run

ACCURACY = 1e-5  # of the objective, relative; and of the constraints
TOLERANCES = [10 ** (-k / 2) for k in range(2, 29)]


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
    for tol in TOLERANCES:
        began = time.perf_counter()
        point = run(tol)
        seconds, error = time.perf_counter() - began, error_of(instance, point, optimum)
        yield Timing(seconds, tol, error, error <= ACCURACY)
        if error <= ACCURACY:
            if seconds < 10:
                yield Timing(min(seconds, fastest(lambda tol=tol: run(tol))), tol, error, True)  # type: ignore[misc]
            return


def _report(
    pipe: Connection, make: Callable[[], Instance], solver: Callable[..., Run], optimum: float
) -> None:
    warnings.simplefilter("ignore")  # peers warn of the inaccuracy that loose tolerances ask for
    instance = make()
    for timing in _attempts(instance, solver(instance), optimum):
        pipe.send(timing)


def timed(
    make: Callable[[], Instance], solver: Callable[..., Run], optimum: float, patience: float
) -> Timing:
    """A run that outlasts `patience` seconds is stopped, and counts as having taken that long."""
    context = multiprocessing.get_context("spawn")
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

"""Running a prepared model, from one start or from many."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.driver import run
from backends.sets.base import EmptySet, ProjectionFailed
from backends.task import Progress
from modeler.pipeline.compiling import CompiledProblem
from modeler.pipeline.options import Options
from modeler.pipeline.outcomes import Layout, result_of, result_without_point, values_at
from modeler.pipeline.parallel import in_order
from modeler.pipeline.points import starts_from
from modeler.report.progress import log_step
from modeler.report.record import Step
from modeler.report.result import Result, Values
from modeler.syntax.tree import Program


class Iterate:
    """What a callback is given: the fields of a line of the history, and each value by name."""

    def __init__(self, step: Step, prepared: CompiledProblem, point: Array) -> None:
        self.iteration, self.objective, self.residual, self.time, self.evaluations, self.projections = step
        self._prepared, self._point = prepared, point

    @cached_property
    def values(self) -> Values:
        return Values("`var` or `let`", values_at(self._prepared.model, self._prepared.restore(self._point)))

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def __repr__(self) -> str:
        return f"<iteration {self.iteration}, objective {self.objective:.10g}>"


def solve_prepared(program: Program, prepared: CompiledProblem, options: Options) -> Result:
    layout = Layout.of(program, prepared.model)
    if options.multistart == 1:
        return _solve_from(0, prepared, layout, options)
    began = time.perf_counter()
    results = in_order(
        _solve_from_each, range(options.multistart), (prepared, layout, options), options.executor
    )
    sign = -1 if prepared.model.maximize else 1
    best, tried, converged = None, 0, 0
    try:
        for result in results:
            tried, converged = tried + 1, converged + result.success
            if best is None or _rank(result, sign) < _rank(best, sign):
                best = result
            if result.status == "infeasible":
                break
    except KeyboardInterrupt:
        if best is None:
            raise
    finally:
        results.close()
    assert best is not None
    message = best.message
    if best.status not in ("infeasible", "unbounded"):
        count = tried if tried == options.multistart else f"the first {tried} of {options.multistart}"
        message = f"{message.rstrip('.')} (the best of {count} starts, of which {converged} converged)."
    return dataclasses.replace(best, message=message, time=time.perf_counter() - began)


def _rank(result: Result, sign: int) -> tuple[bool, bool, float]:
    """One start that runs away shows that no local answer is the minimum."""
    value = sign * result.objective
    return result.status != "unbounded", not result.success, np.inf if np.isnan(value) else value


def _solve_from_each(
    attempts: Iterable[int], prepared: CompiledProblem, layout: Layout, options: Options
) -> Iterator[Result]:
    return (_solve_from(attempt, prepared, layout, options) for attempt in attempts)


def _solve_from(attempt: int, prepared: CompiledProblem, layout: Layout, options: Options) -> Result:
    """The first attempt starts where a single solve would, and the others at random."""
    began = time.perf_counter()
    settings = dataclasses.replace(options.settings, callback=_watcher(prepared, options))
    seed = (
        int(np.random.SeedSequence([settings.seed, attempt]).generate_state(1)[0])
        if attempt
        else settings.seed
    )
    starts = starts_from(prepared.model, options.start)
    with options.blamed(), np.errstate(all="ignore"):
        try:
            task = prepared.task(starts, seed, scatter=attempt > 0)
            result = result_of(prepared, layout, run(task, settings), task.start, settings.tol)
        except EmptySet:
            result = result_without_point(prepared, layout, "infeasible", prepared.infeasibility())
        except ProjectionFailed as error:
            result = result_without_point(
                prepared, layout, "stalled", f"No feasible point was found: {error}."
            )
    return dataclasses.replace(result, time=time.perf_counter() - began)


def _watcher(prepared: CompiledProblem, options: Options) -> Callable[[Progress, Array], bool] | None:
    callback, verbose = options.callback, options.settings.verbose
    if callback is None and not verbose:
        return None

    def watch(progress: Progress, point: Array) -> bool:
        step = Step(progress.iteration, prepared.as_written(progress.value), *progress[2:])
        if verbose:
            log_step(step)
        # Not any true value: `lambda step: file.write(...)` asks for nothing.
        answer = callback and callback(Iterate(step, prepared, point))
        return isinstance(answer, bool | np.bool_) and bool(answer)

    return watch

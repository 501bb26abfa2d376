"""Running a prepared model, from one start or from many."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.deadline import OutOfTime, overtime, seconds_left, time_limit
from backends.driver import run
from backends.sets.base import EmptySet, ProjectionFailed
from backends.settings import SOLVERS, Settings
from backends.task import Progress
from modeler.pipeline.compiling import CompiledProblem
from modeler.pipeline.direct import DirectRun, ProvedEmpty, Solvers
from modeler.pipeline.options import Options
from modeler.pipeline.outcomes import Layout, result_of, result_without_point, values_at
from modeler.pipeline.parallel import in_order
from modeler.pipeline.points import starts_from
from modeler.pipeline.routes import DirectRoute, direct_route
from modeler.reductions.presolve import with_exact_zeros
from modeler.report.progress import log_step
from modeler.report.record import Step
from modeler.report.result import Result, Values
from modeler.syntax.tree import Program

_TO_EXPLAIN = 0.5  # seconds past the deadline for naming the constraints that conflict
_CUT_SHORT = {"time_limit": "Reached the limit on time (`time_limit`)", "interrupted": "Interrupted"}
_NO_ANSWER = "Stopped without converging: the solver gave no answer; rescale the data, or leave `method` out."
_UNPROVED = (
    "No feasible point was found, but the constraints were not proved to conflict; try rescaling them."
)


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
    with options.blamed(), np.errstate(all="ignore"), time_limit(settings.time_limit):
        best = None
        try:
            if route := direct_route(prepared, settings):
                for result in _direct_results(
                    prepared, layout, route, settings, options.solvers or Solvers()
                ):
                    best = result if best is None or _is_better(result, best) else best
                    if is_final(result):
                        return dataclasses.replace(result, time=time.perf_counter() - began)
            if settings.method not in SOLVERS:
                task = prepared.task(starts, seed, scatter=attempt > 0)
                left = None if settings.time_limit is None else seconds_left()
                outcome = run(task, dataclasses.replace(settings, time_limit=left))
                best = result_of(prepared, layout, outcome, task.start, settings.tol)
            result = best or result_without_point(prepared, layout, "stalled", _NO_ANSWER)
        except EmptySet as error:
            if exact := with_exact_zeros(prepared.model):
                return _solve_from(attempt, CompiledProblem(exact[0]), layout, options)
            result = _infeasible(prepared, layout, best, isinstance(error, ProvedEmpty))
        except ProjectionFailed as error:
            message = f"No feasible point was found: {error}."
            result = best or result_without_point(prepared, layout, "stalled", message)
        except (OutOfTime, KeyboardInterrupt) as error:
            status = "time_limit" if isinstance(error, OutOfTime) else "interrupted"
            result = result_without_point(
                prepared, layout, status, f"{_CUT_SHORT[status]} before a feasible point was found."
            )
            if best is not None and best.violation <= settings.tol:
                result = dataclasses.replace(
                    best, status=status, message=f"{_CUT_SHORT[status]} before the point was verified."
                )
    return dataclasses.replace(result, time=time.perf_counter() - began)


def is_final(result: Result) -> bool:
    return result.status != "stalled" or "never reaches" in result.message


def _is_better(result: Result, best: Result) -> bool:
    return max(result.violation, result.gap or np.inf) <= max(best.violation, best.gap or np.inf)


def _direct_results(
    prepared: CompiledProblem, layout: Layout, route: DirectRoute, settings: Settings, solvers: Solvers
) -> Iterator[Result]:
    from modeler.pipeline.outcomes import _contents, _runaway
    from modeler.recognition.duals import shadow_prices

    for candidate in DirectRun(prepared, route, solvers, settings.tol).candidates(settings.method != "auto"):
        outcome, bound = candidate.outcome, candidate.bound
        value, violation = prepared.value(outcome.point), prepared.violation(outcome.point)
        status, message, gap, duals = outcome.status, outcome.message, None, {}
        if outcome.runaway is not None:
            message = f"{message.rstrip('.')}; {_runaway(prepared.model, outcome.runaway)}."
        if bound is not None:
            gap = None if bound.lower is None else abs(prepared._sign * value - bound.lower)
            if gap is None or not (
                gap <= settings.tol * abs(value) + 4 * bound.rounding and violation <= 1e-7
            ):
                status, message = "stalled", "The solver's answer did not pass the check."
            else:
                duals = shadow_prices(prepared.model.constraints, bound.multipliers, prepared._sign)
        yield Result(
            status=status,
            message=message,
            objective=float(value),
            violation=violation,
            gap=gap,
            method=outcome.method,
            iterations=outcome.iterations,
            history=[Step(*progress) for progress in outcome.history],
            duals=Values("multiplier", duals),
            **_contents(prepared.model, layout, outcome.point),
        )


def _infeasible(prepared: CompiledProblem, layout: Layout, best: Result | None, is_proved: bool) -> Result:
    """A solver's word on an empty set counts only once it is checked."""
    with suppress(OutOfTime, ProjectionFailed), overtime(_TO_EXPLAIN):
        if message := prepared.infeasibility(is_proved):
            return result_without_point(prepared, layout, "infeasible", message)
    return best or result_without_point(prepared, layout, "stalled", _UNPROVED)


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

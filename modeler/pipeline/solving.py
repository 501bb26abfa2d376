"""Running a prepared model, from one start or from many."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.deadline import OutOfTime, overtime, seconds_left, time_limit
from backends.sets.base import EmptySet, ProjectionFailed
from backends.settings import SOLVERS, Settings
from modeler.certificate.candidate import LARGE, SMALL
from modeler.certificate.check import FEASIBLE
from modeler.pipeline.compiling import CompiledProblem
from modeler.pipeline.concluding import concluded
from modeler.pipeline.direct import Candidate, DirectRun, Solvers
from modeler.pipeline.infeasibility import emptiness
from modeler.pipeline.nonlinear import NonlinearProblem, compile_problem, for_settings
from modeler.pipeline.options import Options
from modeler.pipeline.outcomes import Layout, first_order_result, result_of, result_without_point
from modeler.pipeline.parallel import in_order
from modeler.pipeline.penalizing import penalized_results
from modeler.pipeline.points import starts_from
from modeler.pipeline.proximal import proximal_results, proximal_route, proximal_task
from modeler.pipeline.routes import DirectRoute, direct_is_allowed, direct_route, fallback_route
from modeler.pipeline.watching import Watcher
from modeler.reductions.presolve import with_exact_zeros
from modeler.report.result import Result
from modeler.syntax.tree import Program

_TO_EXPLAIN = 0.5  # seconds past the deadline for naming the constraints that conflict
_CUT_SHORT = {"time_limit": "Reached the limit on time (`time_limit`)", "interrupted": "Interrupted"}
_FAR_OUT = 1e4  # times the start
_NO_ANSWER = "Stopped without converging: the solver gave no answer; rescale the data, or leave `method` out."
_UNPROVED = (
    "No feasible point was found, but the constraints were not proved to conflict; try rescaling them."
)


def solve_prepared(program: Program, prepared: CompiledProblem, options: Options) -> Result:
    result = _best_of_starts(program, prepared, options)
    notes = prepared.model.notes
    return dataclasses.replace(result, notes=(*notes, *result.notes)) if notes else result


def _best_of_starts(program: Program, prepared: CompiledProblem, options: Options) -> Result:
    layout, prepared = Layout.of(program, prepared.model), for_settings(prepared, options.settings)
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
    is_watched = options.callback is not None or options.settings.verbose
    watcher = Watcher(prepared, options) if is_watched else None
    settings = dataclasses.replace(options.settings, callback=watcher)
    with options.blamed(), np.errstate(all="ignore"), time_limit(settings.time_limit):
        best = None
        try:
            for result in _results(attempt, prepared, layout, options, settings):
                if result is not None:
                    best = _better(result, best, prepared)
                if best is not None and _is_final(best, math.inf if result is None else settings.tol):
                    break
            result = best or result_without_point(prepared, layout, "stalled", _NO_ANSWER)
        except EmptySet as error:
            if exact := with_exact_zeros(prepared.model):
                result = _solve_from(
                    attempt, for_settings(compile_problem(exact[0]), settings), layout, options
                )
                return dataclasses.replace(result, notes=(*result.notes, exact[1]))
            is_feasible = best is not None and best.success
            result = best if best and is_feasible else _infeasible(prepared, layout, best, error)
        except ProjectionFailed as error:
            message = f"No feasible point was found: {error}."
            result = best or result_without_point(prepared, layout, "stalled", message)
        except (OutOfTime, KeyboardInterrupt) as error:
            status = "time_limit" if isinstance(error, OutOfTime) else "interrupted"
            wanted = "a feasible point" if prepared.model.constraints else "a point"
            message = f"{_CUT_SHORT[status]} before {wanted} was found."
            result = result_without_point(prepared, layout, status, message)
            if best is not None and best.success:
                result = best
            elif best is not None and best.violation <= settings.tol:
                message = f"{_CUT_SHORT[status]} before the point was verified."
                result = dataclasses.replace(best, status=status, message=message)
    if watcher:
        watcher.finish(result)
    return dataclasses.replace(result, time=time.perf_counter() - began)


def _results(
    attempt: int, prepared: CompiledProblem, layout: Layout, options: Options, settings: Settings
) -> Iterator[Result | None]:
    """From each route in turn, for as long as the caller is not content. `None` ends a route."""
    solvers = options.solvers or Solvers()
    starts = starts_from(prepared.model, options.start)
    seed = settings.seed
    if attempt:
        seed = int(np.random.SeedSequence([seed, attempt]).generate_state(1)[0])
    if isinstance(prepared, NonlinearProblem):
        yield from penalized_results(prepared, layout, settings, starts, seed, scatter=attempt > 0)
        return
    if composite := proximal_route(prepared, settings):
        task = proximal_task(prepared, composite, starts, seed, scatter=attempt > 0)
        yield from proximal_results(prepared, layout, task, settings)
        yield None
    if route := direct_route(prepared, settings):
        yield from _direct_results(prepared, layout, route, settings, solvers)
        yield None
    if settings.method in SOLVERS:
        return
    failure = None
    try:
        task = prepared.task(starts, seed, scatter=attempt > 0)
        left = None if settings.time_limit is None else seconds_left()
        result = first_order_result(prepared, layout, task, dataclasses.replace(settings, time_limit=left))
        yield _with_second_opinion(prepared, layout, settings, result, task.start)
        yield None
    except ProjectionFailed as error:
        failure = error
    if route is None and (route := fallback_route(prepared)):
        # A user who chose the method still learns that there is no answer, but gets no other method's.
        is_free = direct_is_allowed(prepared, settings)
        for result in _direct_results(prepared, layout, route, settings, solvers):
            if is_free or result._runs_away:
                yield result
            elif result.success:
                break
    if failure is not None:
        raise failure


def _with_second_opinion(
    prepared: CompiledProblem, layout: Layout, settings: Settings, result: Result, start: Array
) -> Result:
    """On whether the best value is attained, which a first-order method cannot always tell."""
    # Far out in a cone of matrices, an asymptote is within rounding of the boundary.
    matrices = [name for name, unknown in prepared.model.unknowns.items() if unknown.symmetric]
    far = _FAR_OUT * (largest(start) or 1.0)
    is_far_out = result.success and any(largest(np.asarray(result[name])) > far for name in matrices)
    may_be_attained = (
        result.status == "stalled" and result._runs_away and direct_is_allowed(prepared, settings)
    )
    if may_be_attained and result.gap is not None and result.gap <= EPS * abs(result.history[0].objective):
        return result  # on its floor to rounding, as a loss on classes that can be separated
    if not (is_far_out or may_be_attained) or (route := fallback_route(prepared)) is None:
        return result
    with suppress(EmptySet, ProjectionFailed, *([OutOfTime] if may_be_attained else [])):
        for second in islice(_direct_results(prepared, layout, route, settings, Solvers()), 3):
            gain = prepared._sign * (result.objective - second.objective)
            if second._runs_away or second.success:
                refutes = (
                    second._runs_away if is_far_out else second.success and gain > abs(result.objective) / 1e3
                )
                return second if refutes else result
    return result


def _is_final(result: Result, tol: float) -> bool:
    """A verified answer that only just meets the constraints is worth another attempt."""
    return (
        result.violation <= max(tol, FEASIBLE) / 10
        if result.success
        else result.status != "stalled" or result._runs_away
    )


def _better(result: Result, best: Result | None, prepared: CompiledProblem) -> Result:
    def rank(each: Result) -> tuple[bool, bool, float]:
        undecided = each.status == "stalled" and not each._runs_away
        by_violation = each.success or not each.violation <= FEASIBLE
        return undecided, by_violation, each.violation if by_violation else prepared._sign * each.objective

    return result if best is None or (result.success, rank(best)) >= (best.success, rank(result)) else best


def _direct_results(
    prepared: CompiledProblem, layout: Layout, route: DirectRoute, settings: Settings, solvers: Solvers
) -> Iterator[Result]:
    """Dense algebra on a large model is dearer than the solver's next attempt, so it comes last."""
    last = None
    for last in _direct_candidates(prepared, route, settings, solvers):
        outcome, certificate = concluded(prepared, last.outcome, settings, last.bound, most_columns=SMALL)
        yield result_of(prepared, layout, outcome, certificate)
    if last is not None and SMALL / 10 < last.outcome.point.size <= LARGE:
        yield result_of(prepared, layout, *concluded(prepared, last.outcome, settings, last.bound))


def _direct_candidates(
    prepared: CompiledProblem, route: DirectRoute, settings: Settings, solvers: Solvers
) -> Iterator[Candidate]:
    """Orthonormal data comes first where columns are plainly parallel, and else after one refusal."""
    is_named = settings.method != "auto"
    plain = DirectRun(prepared, route, solvers, settings.tol).candidates(is_named)
    if not prepared.has_parallel_columns:
        yield from islice(plain, 1)
    if prepared.preconditioned is not None:
        # The new data carries the old one's rounding, so only the model as written may settle feasibility.
        if proof := emptiness(prepared.model.constraints, prepared.feasible_set):
            raise proof
        problem, (_, basis, _) = prepared.preconditioned
        assert problem.conic is not None
        run = DirectRun(problem, dataclasses.replace(route, reduction=problem.conic), Solvers(), settings.tol)
        with suppress(EmptySet):
            for found in islice(run.candidates(is_named), 3):
                if found.outcome.runaway is not None:
                    break
                outcome = dataclasses.replace(
                    found.outcome, point=np.clip(basis @ found.outcome.point, *prepared._model_ranges.box)
                )
                yield Candidate(outcome, found.bound)
    yield from plain


def _infeasible(prepared: CompiledProblem, layout: Layout, best: Result | None, cause: EmptySet) -> Result:
    """A solver's word on an empty set counts only once it is checked."""
    with suppress(OutOfTime, ProjectionFailed), overtime(_TO_EXPLAIN):
        if message := prepared.infeasibility(cause):
            return result_without_point(prepared, layout, "infeasible", message)
    return best or result_without_point(prepared, layout, "stalled", _UNPROVED)

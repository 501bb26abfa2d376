"""Every method that applies, side by side on one problem."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.dispatcher import applicable, plan
from backends.task import BadOption
from modeler.api.model import Data, ModelSource, as_model
from modeler.api.problem import Problem
from modeler.api.table import Table
from modeler.api.tracing import Trace, is_planar, plane_of, title_of
from modeler.errors import ModelError
from modeler.pipeline.options import Options
from modeler.pipeline.points import starts_from
from modeler.report.curves import Bound, comparison_figure
from modeler.report.result import Result

# A slow method is shown to be slow well before it finishes.
_LIMITS = {"max_iter": 10_000, "time_limit": 10.0}
_REFERENCE_TOL = 1e-10


def compare(source: ModelSource, data: Data | None = None, **options: Any) -> Comparison:
    """Run each method as published, without Newton steps, from one start and to one tolerance.

    Each option goes to the methods that take it.
    """
    if options.get("method") is not None:
        raise ModelError("a comparison runs every method", fix="leave `method` out, or use `solve`")
    problem = as_model(source).bind(data)
    chosen = Options(problem._program, options)
    common = {**_LIMITS, "polish": False, **chosen.values}
    # The reference also bears the costs of a first solve, such as imports, for all the timed ones.
    sharp = {name: common.get(name) for name in (*_LIMITS, "start", "seed", "callback", "convex")}
    reference = _solve(problem, {**sharp, "tol": min(_REFERENCE_TOL, chosen.settings.tol)})
    results: list[Result] = []
    paths: dict[str, Array] = {}
    bounds: dict[str, Bound] = {}
    if reference.history and reference.status != "interrupted":
        with contextlib.suppress(KeyboardInterrupt):  # also between iterations, Ctrl-C keeps the rows so far
            for each in _options_by_method(problem, chosen, common, options):
                trace = Trace(problem, chosen.callback) if reference.success else None
                results.append(_solve(problem, {**each, "callback": trace or chosen.callback}))
                settings = Options(problem._program, each, inherit=False).settings
                if trace and (bound := trace.bound(results[-1], reference, settings)):
                    bounds[each["method"]] = bound
                if trace and is_planar(problem) and results[-1].history and results[-1].status != "unbounded":
                    paths[each["method"]] = trace.paths(results[-1])[0]
                if results[-1].status == "interrupted":
                    break
    return Comparison(results or [reference], reference, problem, paths, bounds)


def _solve(problem: Problem, options: dict[str, Any]) -> Result:
    return problem._solve(Options(problem._program, options, inherit=False))


def _options_by_method(
    problem: Problem, chosen: Options, common: dict[str, Any], given: dict[str, Any]
) -> list[dict[str, Any]]:
    """An option of the caller's that no method takes is refused."""
    prepared = problem._prepared
    if prepared.is_nonconvex:  # only one method applies, and Newton's steps are part of it
        return [{**_LIMITS, **chosen.values, "method": "alm"}]
    with np.errstate(all="ignore"):
        task = prepared.task(starts_from(prepared.model, chosen.start), chosen.settings.seed)
    fitted = []
    refusals: dict[str, BadOption] = {}
    for method in applicable(task):
        options = {**common, "method": method}
        while True:
            try:
                with np.errstate(all="ignore"):
                    plan(task, Options(problem._program, options, inherit=False).settings)
            except BadOption as refusal:
                refusals.setdefault(refusal.option, refusal)
                if refusal.option == "method" or options.pop(refusal.option, None) is None:
                    break
            else:
                fitted.append(options)
                break
    for name, error in refusals.items():
        if given.get(name) is not None and not any(name in options for options in fitted):
            raise ModelError(error.cause, fix=error.fix)
    return fitted


class Comparison(Table):
    """`error` and `distance` compare the objective and the point with those of a far more accurate solve."""

    _digits = {"time": 3, "objective": 9, "error": 2, "distance": 2}

    def __init__(
        self,
        results: list[Result],
        reference: Result,
        problem: Problem,
        paths: dict[str, Array],
        bounds: dict[str, Bound],
    ) -> None:
        super().__init__(results)
        model = problem._prepared.model
        self._title, self._bounds = title_of(problem), bounds
        # Only a picture of the plane needs the problem, which may hold much data.
        self._planar = (problem, paths) if len(paths) == len(results) else None
        self._is_running = bool(problem._prepared._compiled.split.products)
        self._unknowns = list(model.unknowns)
        self._best = self._reference = reference
        if model.tie_break is None:  # with one, a lower objective is not a better answer
            sign = -1 if model.maximize else 1
            rivals = [result for result in results if result.success]
            best = min(rivals, key=lambda result: sign * result.objective, default=reference)
            noise = 4 * math.ulp(reference.objective)
            self._best = best if sign * (reference.objective - best.objective) > noise else reference

    def _rows(self) -> Iterator[dict[str, Any]]:
        best = self._best
        for result in self.results:
            names = ("method", "status", "iterations", "evaluations", "projections", "time", "objective")
            row = {name: getattr(result, name) for name in names}
            row["error"] = row["distance"] = math.nan
            if best.status not in ("infeasible", "unbounded", "interrupted"):
                row["error"] = abs(result.objective - best.objective)
                row["distance"] = max(
                    float(np.abs(result[n] - best[n]).max(initial=0)) for n in self._unknowns
                )
            yield row

    def __repr__(self) -> str:
        """If no method was run, the report of the first solve says why."""
        return repr(self._best) if self.results[0] is self._reference else super().__repr__()

    def _figure(self) -> Any:
        plane = self._planar and (plane_of(self._planar[0], self._best), self._planar[1])
        with np.errstate(all="ignore"):
            return comparison_figure(
                self.results, self._best.objective, self._title, plane, self._bounds, self._is_running
            )

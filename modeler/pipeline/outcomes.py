"""From what the numerics return to a result in the model's own terms."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from backends.arrays import Array, largest
from backends.deadline import seconds_left
from backends.driver import run
from backends.sets.base import ProjectionFailed
from backends.settings import Settings
from backends.task import Outcome, Task
from modeler.certificate.rays import is_pole
from modeler.certificate.record import Certificate
from modeler.certificate.wording import pole, runaway
from modeler.data.arrays import is_sparse
from modeler.expressions.bound import BoundModel
from modeler.expressions.evaluation import evaluate
from modeler.pipeline.compiling import CompiledProblem
from modeler.pipeline.concluding import SUCCESSES, concluded
from modeler.pipeline.points import by_name, shaped
from modeler.recognition.duals import shadow_prices
from modeler.report.record import COUNTS, Step
from modeler.report.result import Result, Values
from modeler.syntax import tree

_LARGE_DATA = 10_000  # a larger `let` without unknowns is a step of the calculation: files leave it out


class Layout(NamedTuple):
    """The names in a result, in the order of their declarations."""

    names: tuple[str, ...]
    shown: tuple[str, ...]
    saved: tuple[str, ...]

    @classmethod
    def of(cls, program: tree.Program, model: BoundModel) -> Layout:
        statements = program.statements
        shown = [name.name for s in statements if isinstance(s, tree.Show) for name in s.names]
        declared = [s.name.name for s in statements if isinstance(s, tree.Var | tree.Let)]
        names = tuple(dict.fromkeys(declared + shown))

        def is_saved(name: str) -> bool:
            if name not in model.data:
                return True
            values = model.data[name].values
            has_entries = isinstance(values, np.ndarray) or is_sparse(values)
            return has_entries and (name in shown or math.prod(values.shape) <= _LARGE_DATA)

        return cls(names, tuple(dict.fromkeys(shown or model.unknowns)), tuple(filter(is_saved, names)))


def values_at(model: BoundModel, point: Array) -> dict[str, Any]:
    """Every `var`, and every `let` that depends on one."""
    nodes = evaluate([let.node for let in model.lets.values()], point)
    return by_name(model, point) | {
        name: shaped(nodes[let.node], let.shape) for name, let in model.lets.items()
    }


def first_order_result(prepared: CompiledProblem, layout: Layout, task: Task, settings: Settings) -> Result:
    """Runs a method, and again from a better point for as long as the certificate shows one."""

    def resume(earlier: Outcome, point: Array, tol: float) -> Outcome:
        left = None if settings.time_limit is None else seconds_left()
        try:
            start = task.region.project(prepared.form.extend(point))
        except ProjectionFailed:
            return earlier
        if not np.isfinite(largest(task.objective.at(start).gradient)):
            return earlier
        again = replace(settings, tol=tol, time_limit=left)
        outcome = prepared.finish(run(replace(task, start=start), again, earlier, point is not earlier.point))
        kept = min(len(earlier.history), len(outcome.history) - 1)
        return replace(outcome, history=earlier.history[:kept] + outcome.history[kept:])

    outcome = prepared.finish(run(task, settings))
    start = prepared.restore(task.start)
    return result_of(prepared, layout, *concluded(prepared, outcome, settings, resume=resume, start=start))


def result_of(
    prepared: CompiledProblem, layout: Layout, outcome: Outcome, certificate: Certificate
) -> Result:
    """`outcome` is in the model's unknowns, with the status that `concluded` gave it."""
    model, message, success = prepared.model, outcome.message, outcome.status in SUCCESSES
    if outcome.runaway is not None and outcome.runaway.any():
        end = outcome.point + outcome.runaway
        at_pole = outcome.status == "unbounded" and is_pole(prepared, end)
        where = pole(model, outcome.runaway, end) if at_pole else runaway(model, outcome.runaway)
        message = f"{message.rstrip('.')}; {where}."
    has_duals = success and any(constraint.label for constraint in model.constraints)
    notes = (
        (f"`abs_tol` was met, but `tol` is not. {certificate.message}",)
        if success and not certificate.verified
        else ()
    )
    return Result(
        notes=notes,
        status=outcome.status,
        message=message,
        objective=float(prepared.value(outcome.point)),
        violation=certificate.feasibility,
        gap=certificate.gap,
        residual=float(outcome.residual),
        method=outcome.method,
        history=[Step.of(*progress) for progress in outcome.history],
        duals=Values("multiplier", partial(_duals, model, certificate) if has_duals else {}),
        certificate=certificate,
        _runs_away=outcome.runaway is not None,
        **{count: getattr(outcome, count) for count in COUNTS},
        **_contents(model, layout, outcome.point),
    )


def result_without_point(prepared: CompiledProblem, layout: Layout, status: str, message: str) -> Result:
    model = prepared.model
    return Result(
        status=status,
        message=message,
        objective=math.nan,
        violation=math.inf,
        method="none",
        duals=Values("multiplier", {}),
        **_contents(model, layout, np.full(model.point.size, np.nan)),
    )


def _duals(model: BoundModel, certificate: Certificate) -> dict[str, Any]:
    return shadow_prices(model.constraints, certificate._multipliers or [], -1.0 if model.maximize else 1.0)


def _contents(model: BoundModel, layout: Layout, point: Array) -> dict[str, Any]:
    varying = values_at(model, point)
    described: dict[str, Any] = {**model.data, **model.lets, **model.unknowns}
    values = {
        name: varying[name] if name in varying else _lent(model.data[name].values) for name in layout.names
    }
    return {
        "values": Values("`var` or `let`", values),
        "labels": {name: described[name].labels for name in layout.names},
        "_shown": layout.shown,
        "_saved": layout.saved,
    }


def _lent(values: Any) -> Any:
    """Data that the problem goes on using, in a form through which it cannot be changed."""
    if not isinstance(values, np.ndarray):
        return values.copy() if is_sparse(values) else values
    if values.size <= _LARGE_DATA:
        return shaped(values.reshape(-1), values.shape)
    view = values.view()
    view.flags.writeable = False
    return view

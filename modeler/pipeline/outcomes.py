"""From what the numerics return to a result in the model's own terms."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from backends.arrays import Array
from backends.task import Outcome
from modeler.data.arrays import is_sparse
from modeler.expressions.bound import BoundModel
from modeler.expressions.evaluation import evaluate
from modeler.pipeline.compiling import CompiledProblem
from modeler.pipeline.points import by_name, shaped
from modeler.report.cells import entry_text
from modeler.report.record import COUNTS, Step
from modeler.report.result import Result, Values
from modeler.syntax import tree

_FEASIBLE = 1e-6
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


def result_of(prepared: CompiledProblem, layout: Layout, raw: Outcome, start: Array, tol: float) -> Result:
    outcome = prepared.finish(raw)
    objective = float(prepared.value(outcome.point))
    violation = float(prepared.violation(outcome.point, prepared.restore(start)))
    status, message, gap = outcome.status, outcome.message, outcome.gap
    converged = status in ("optimal", "stationary")
    if converged and not math.isfinite(objective):
        status, message, gap = "stalled", "The objective is not finite at the last point.", None
    elif converged and not violation <= max(_FEASIBLE, tol):
        message = f"The last point breaks the constraints as written, by {violation:.1e} of their size."
        status, gap = "stalled", None
    elif outcome.runaway is not None and outcome.runaway.any():
        message = f"{message.rstrip('.')}; {_runaway(prepared.model, outcome.runaway)}."
    if converged and prepared.model.maximize:  # the methods minimise its negative
        message = message.replace("convexity", "concavity").replace("proved convex", "proved concave")
    has_duals = status in ("optimal", "stationary") and any(c.label for c in prepared.model.constraints)
    return Result(
        status=status,
        message=message,
        objective=objective,
        violation=violation,
        gap=None if gap is None else float(gap),
        residual=float(outcome.residual),
        method=outcome.method,
        history=[Step(*progress) for progress in outcome.history],
        duals=Values("multiplier", partial(_duals, prepared, raw.point) if has_duals else {}),
        **{count: getattr(outcome, count) for count in COUNTS},
        **_contents(prepared.model, layout, outcome.point),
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


def _duals(prepared: CompiledProblem, point: Array) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        return dict(prepared.duals(point))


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


def _runaway(model: BoundModel, direction: Array) -> str:
    """The entries that move fastest, and which way each goes."""
    speeds = np.abs(np.nan_to_num(direction))
    fast = np.flatnonzero(speeds >= speeds.max() / 10)
    phrases: list[str] = []
    for place in sorted(fast[np.argsort(-speeds[fast], kind="stable")[:3]]):
        unknown = next(u for u in model.unknowns.values() if u.offset <= place < u.offset + u.size)
        entry = entry_text(
            unknown.name, np.unravel_index(place - unknown.offset, unknown.shape), unknown.labels
        )
        phrases.append(
            f"`{entry}` {'to' if phrases else 'runs away to'} {'+' if direction[place] > 0 else '-'}inf"
        )
    if len(fast) > len(phrases):
        phrases.append(f"{len(fast) - len(phrases):,} more with them")
    return ", ".join(phrases[:-1]) + " and " * (len(phrases) > 1) + phrases[-1]

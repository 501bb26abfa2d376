"""The method that a solve would run, in words."""

from __future__ import annotations

from dataclasses import dataclass

from backends.dispatcher import Plan, plan
from backends.methods.catalogue import CATALOGUE
from backends.sets.base import EmptySet, ProjectionFailed
from backends.settings import Settings
from modeler.errors import ModelError
from modeler.pipeline.compiling import CompiledProblem

_SUMMARIES = {
    "sgp": "scaled gradient projection: project one scaled gradient step, then search along the way to it",
    "ginexpm": "gradient steps with projections that may be inexact, as long as they stay feasible",
    "pgmm": "projected gradient with momentum: mix the projected gradient step with the last move",
    "gprm": "gradient projection on the objective plus a shrinking multiple of the tie-break",
    "cgrm": "conditional gradient on the objective plus a shrinking multiple of the tie-break",
}
_SEARCHES = {
    "armijo": "the last value",
    "max": "the worst of the last few values",
    "average": "a running average of the values",
}


@dataclass(frozen=True)
class Choice:
    method: str  # "none", as in a result, if no method could start
    reason: str
    paragraphs: tuple[str, ...]
    is_infeasible: bool = False
    promises_rate: bool = False


def choose(prepared: CompiledProblem, settings: Settings) -> Choice:
    """Raises `BadOption`. A model that cannot be solved is explained all the same."""
    try:
        task = prepared.task(prepared.model.starts, settings.seed)
        chosen = plan(task, settings)
    except EmptySet:
        reason = prepared.infeasibility()
        return Choice("none", reason, (f"None is needed, since the model is infeasible. {reason}",), True)
    except (ProjectionFailed, ModelError) as error:
        reason = f"No method can start: {error.cause if isinstance(error, ModelError) else error}."
        return Choice("none", reason, (reason,))
    title, summary = CATALOGUE[chosen.method].title, _SUMMARIES.get(chosen.method)
    paragraphs = (
        f"{title}, {summary}.{_details(chosen)}" if summary else f"{title}.",
        f"Why: {chosen.reason}",
        f"Guarantee: {chosen.guarantee}",
    )
    return Choice(chosen.method, chosen.reason, paragraphs, promises_rate="1/" in chosen.guarantee)


def _details(chosen: Plan) -> str:
    details = ""
    if chosen.method == "sgp" and (reference := _SEARCHES.get(chosen.settings.line_search)):
        details += f" A step must improve on {reference}."
    if chosen.projector.name != "exact":
        details += f" Its projections are inexact ({chosen.projector.name})."
    return details

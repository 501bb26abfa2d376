"""A certificate's message: which condition fails, why, and what to do about it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from backends.arrays import Array
from modeler.certificate.candidate import Candidate, Evidence
from modeler.expressions.bound import BoundConstraint, BoundModel
from modeler.recognition.violation import Violation
from modeler.report.cells import entry_text

_MOST_NAMED = 8
FLAT = " Some direction has no curvature there, so the point may be a saddle."
ILL_CONDITIONED = 1e6  # from here on the normal equations keep fewer digits than the default tolerance asks


def verified(candidate: Candidate, evidence: Evidence) -> str:
    is_tied = candidate.model.tie_break is not None
    flat = FLAT * (evidence.flat and not candidate.convex)
    return _standing(candidate) + flat + " The tie-break after `then` is not checked." * is_tied


def _standing(candidate: Candidate) -> str:
    adjective, noun = ("concave", "concavity") if candidate.model.maximize else ("convex", "convexity")
    if candidate.convex:
        return f"The point is a global optimum: the objective was proved {adjective}."
    if candidate.problem.unproved:
        return (
            f"The point is stationary; {not_proved(candidate.problem.unproved)}, so a better one may exist."
        )
    return f"The point is stationary; {noun} was not proved, so a better one may exist."


def _name(constraint: BoundConstraint) -> str:
    span = constraint.span
    name = f"`{constraint.label or (span.excerpt if span else 'a constraint')}`"
    return f"{name} (line {span.line})" if span else name


def named(constraints: Sequence[BoundConstraint]) -> str:
    names = list(dict.fromkeys(map(_name, constraints)))
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more constraints"]
    return _joined(names)


def not_proved(constraints: Sequence[BoundConstraint]) -> str:
    return (
        f"{named(constraints)} {'are' if len(set(map(_name, constraints))) > 1 else 'is'} not proved convex"
    )


def broken(worst: Violation) -> str:
    constraint = worst.constraint
    if constraint is None:
        return "an entry is not finite" if worst.amount == math.inf else "a symmetric matrix is not symmetric"
    name = _name(constraint)
    if worst.amount == math.inf:
        return f"it is not feasible: {name} has no value there"
    entry = f" at entry {worst.entry + 1}" if math.prod(constraint.shape) > 1 else ""
    if (
        any(constraint.labels)
        and len(constraint.conditions) == 1
        and worst.entry < math.prod(constraint.shape)
    ):
        entry = f" at {entry_text('', np.unravel_index(worst.entry, constraint.shape), constraint.labels)}"
    return f"it is not feasible: it breaks {name}{entry} by {worst.amount:.1e} of the size of its terms"


def refused(candidate: Candidate, evidence: Evidence) -> str:
    return f"The point cannot be verified, as {cause(candidate, evidence)}."


def cause(candidate: Candidate, evidence: Evidence) -> str:
    reason = evidence.reason
    if evidence.verified is None and evidence.gap < math.inf:
        reason += f", and the best proved gap is {candidate.in_model(evidence.gap):.2g}"
    if not ILL_CONDITIONED < evidence.condition < math.inf:
        return reason
    moved = "" if evidence.weakest is None else entry_names(candidate.model, evidence.weakest)
    reason += f". The data has condition number {evidence.condition:.0e} after scaling"
    reason += f", so it barely tells {moved} apart" if " and " in moved else ""
    return f"{reason}; {_remedy(candidate.model)}"


def _remedy(model: BoundModel) -> str:
    """A vector of data that varies little about a large mean is the usual cause."""
    spreads = {}
    for name, data in model.data.items():
        values = data.values
        if isinstance(values, np.ndarray) and values.ndim == 1 and values.size > 2 and values.std() > 0:
            spreads[name] = abs(values.mean()) / values.std()
    name = max(spreads, key=spreads.__getitem__, default="")
    if not name or spreads[name] < 5:
        return "centre the data, or drop a column that the others nearly repeat"
    return f"centre `{name}`: use `{name} - mean({name})` in its place"


def entry_name(model: BoundModel, place: int) -> str:
    unknown = next(u for u in model.unknowns.values() if u.offset <= place < u.offset + u.size)
    return entry_text(unknown.name, np.unravel_index(place - unknown.offset, unknown.shape), unknown.labels)


def fastest(direction: Array) -> tuple[list[int], int]:
    """The three entries that move most, and how many others move a tenth as much as the first."""
    speeds = np.abs(np.nan_to_num(direction))
    fast = np.flatnonzero(speeds >= speeds.max() / 10)
    return sorted(fast[np.argsort(-speeds[fast], kind="stable")[:3]].tolist()), max(len(fast) - 3, 0)


def entry_names(model: BoundModel, direction: Array) -> str:
    return _joined([f"`{entry_name(model, place)}`" for place in fastest(direction)[0]])


def runaway(model: BoundModel, direction: Array) -> str:
    """The entries that move fastest, and which way each goes."""
    places, others = fastest(direction)
    phrases: list[str] = []
    for place in places:
        verb, sign = "to" if phrases else "runs away to", "+" if direction[place] > 0 else "-"
        phrases.append(f"`{entry_name(model, place)}` {verb} {sign}inf")
    return _joined(phrases + [f"{others:,} more with them"] * bool(others))


def pole(model: BoundModel, step: Array, end: Array) -> str:
    values = [f"`{entry_name(model, place)}` is {end[place]:.6g}" for place in fastest(step)[0]]
    return f"it has a pole where {_joined(values)}"


def _joined(phrases: list[str]) -> str:
    return ", ".join(phrases[:-1]) + " and " * (len(phrases) > 1) + phrases[-1]

"""Decides whether a point is verified: feasible row by row, and then by a gap or by Newton's decrement."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from backends.arrays import EPS, Array
from backends.deadline import OutOfTime
from backends.sets.base import EmptySet
from modeler.certificate.candidate import LARGE, SMALL, Candidate, Evidence
from modeler.certificate.details import details
from modeler.certificate.faces import face_test
from modeler.certificate.gaps import cheap_gap
from modeler.certificate.hidden import unless_hidden
from modeler.certificate.lagrangian import lagrangian_test
from modeler.certificate.newton import newton_test
from modeler.certificate.penalties import penalty_gap, searched_gap
from modeler.certificate.record import Certificate
from modeler.certificate.wording import broken, refused, verified
from modeler.recognition.violation import worst_violation

if TYPE_CHECKING:
    from modeler.certificate.conic import DualBound
    from modeler.pipeline.compiling import CompiledProblem
from modeler.pipeline.nonlinear import NonlinearProblem

FEASIBLE = 1e-6  # a tighter `tol` asks more of the value, but iterative projections cannot give more here
_MUCH_DATA = (
    1e6  # entries from which a Hessian's factors cost more than the solve, so its face is tried first
)
_EXACT = 1e-12  # the violation of a point that meets its rows to rounding


class Examination(NamedTuple):
    """A certificate, with what a solver needs to do better."""

    certificate: Certificate
    evidence: Evidence
    candidate: Candidate

    @property
    def is_feasible(self) -> bool:
        return self.certificate.feasibility <= max(FEASIBLE, self.candidate.tol)


def certify(
    problem: CompiledProblem,
    point: Array,
    tol: float,
    multipliers: list[Array] | None = None,
    bound: DualBound | None = None,
) -> Certificate:
    """`point` holds the declared unknowns. `multipliers` are a hint, and `bound` is a checked dual point."""
    return examine(problem, point, tol, bound, multipliers=multipliers).certificate


def examine(
    problem: CompiledProblem,
    point: Array,
    tol: float,
    bound: DualBound | None = None,
    most_columns: int = LARGE,
    multipliers: list[Array] | None = None,
) -> Examination:
    """`most_columns` limits dense algebra. With none, as for a run cut short, only cheap gaps are tried."""
    model = problem.model
    with np.errstate(all="ignore"):
        worst = worst_violation(list(model.unknowns.values()), model.constraints, point, tol)
        candidate = Candidate(problem, point, tol, bound is not None)
        if not worst.amount <= max(FEASIBLE, tol):
            evidence = Evidence(False, broken(worst))
        elif not math.isfinite(candidate.value):
            evidence = Evidence(False, "the objective is not finite there")
        else:
            evidence = unless_hidden(candidate, _weighed(candidate, bound, most_columns))
        if evidence.verified and worst.amount > _EXACT and most_columns:
            evidence = _despite_violation(candidate, evidence, worst.amount)
        gap = candidate.in_model(evidence.gap)
    status = "unverified" if not evidence.verified else "optimal" if candidate.convex else "stationary"
    message = verified(candidate, evidence) if evidence.verified else refused(candidate, evidence)
    known = evidence.multipliers or multipliers, evidence.residuals, evidence.bound or bound
    lazy = partial(details, problem, point, tol, *known)
    certificate = Certificate(status, message, worst.amount, float(gap) if gap < math.inf else None, lazy)
    return Examination(certificate, evidence, candidate)


def _despite_violation(candidate: Candidate, evidence: Evidence, violation: float) -> Evidence:
    """Where terms cancel, a violation that is slight beside them may be worth much of the value."""
    problem = candidate.problem
    if candidate.has_matrices or candidate.point.size > SMALL:
        return evidence
    is_costly = violation * candidate.terms > 10 * (candidate.allowance + candidate.rounding)
    # A floor bounds the value from below only, and at a value of zero the terms show no slope.
    if evidence.residuals is None and (is_costly or not candidate.size):
        local = newton_test(candidate, SMALL)
        if local is not None and local.residuals is not None and not local.verified:
            return local
    # Rows that nearly repeat each other also turn it into a long distance.
    return replace(evidence, rough=evidence.rough or problem.is_linear or problem.has_parallel_columns)


def _weighed(candidate: Candidate, bound: DualBound | None, most_columns: int) -> Evidence:
    """The first test that verifies the point; else the first that refutes it. Gaps are pooled."""
    gap = math.inf
    best = Evidence(None, "no dual point was found for it" if most_columns else "the run was cut short")
    try:
        for evidence in _tests(candidate, bound, most_columns):
            gap = min(gap, evidence.gap)
            if evidence.verified or candidate.is_tight(gap):
                return replace(evidence, verified=True, gap=gap)
            if best.verified is None and evidence.reason:
                best = evidence
    except OutOfTime:
        if most_columns:
            raise
    except EmptySet:
        return Evidence(False, "no point meets the constraints exactly")
    # Zero has no relative error. Where no local test has a say, a gap far below the data stands in.
    is_open = best.verified is None and best.residuals is None
    if is_open and candidate.size / 2 <= gap < math.inf and gap <= candidate.tol**1.5 * candidate.data_size:
        return Evidence(True, gap=gap)
    return replace(best, gap=gap)


def _tests(candidate: Candidate, bound: DualBound | None, most_columns: int) -> Iterator[Evidence]:
    """From the cheapest to the dearest. With no columns allowed, only the first is tried."""
    first, composite = Evidence(None), None if bound else candidate.problem.composite
    if composite:
        yield (first := penalty_gap(candidate, composite))
    elif candidate.convex:
        first = (
            _by_dual_point(candidate, bound)
            if bound
            else Evidence(None, gap=cheap_gap(candidate, not most_columns))
        )
        yield first
    if not most_columns:
        return
    if candidate.problem.is_nonconvex:
        yield from _nonconvex_tests(candidate)
        return
    is_plain = candidate.convex and not (bound or composite or candidate.has_auxiliaries)
    is_tall = is_plain and candidate.has_cheap_oracles and candidate.smooth.data_entries > _MUCH_DATA
    local = None if is_tall else _by_newton(candidate, SMALL)
    yield local or Evidence(None)
    has_spoken = local is not None and local.residuals is not None
    if composite and not has_spoken:
        yield (searched := searched_gap(candidate, composite))
        if searched.verified is False:
            return
    by_cones = candidate.convex and not candidate.has_cheap_oracles and candidate.problem.conic is not None
    if not (has_spoken or bound or by_cones) and (on_face := face_test(candidate, first.gap)):
        if local is None and on_face.condition == math.inf:
            # A singular Hessian may hide a slope, which only its factors show.
            local = _by_newton(candidate, most_columns)
            has_spoken = local is not None and local.residuals is not None
        yield local if local and has_spoken else on_face
    if candidate.convex and not bound and (by_cones or not has_spoken) and (bound := _conic_bound(candidate)):
        yield _by_dual_point(candidate, bound)
    if local is None and most_columns > SMALL:
        yield _by_newton(candidate, most_columns) or Evidence(None)


def _by_newton(candidate: Candidate, most_columns: int) -> Evidence | None:
    """It leaves matrix conditions out, so with those it can verify a point but not refute one."""
    found = newton_test(candidate, most_columns)
    if found is None or found.verified or not candidate.has_matrices:
        return found
    return Evidence(None)


def _nonconvex_tests(candidate: Candidate) -> Iterator[Evidence]:
    local, problem = newton_test(candidate, SMALL), candidate.problem
    assert isinstance(problem, NonlinearProblem)
    # It relaxes a loose kink to anything above it, so a slope that it finds may lead off the set.
    if local and problem.has_loose_kinks and not (local.verified or local.saddle):
        local = None
    # Without the matrix conditions it can verify a point, but not refute one.
    if local is not None and (local.verified or not candidate.has_matrices):
        yield local
    if local is None or local.verified is None or candidate.has_matrices:
        yield lagrangian_test(candidate)


def _conic_bound(candidate: Candidate) -> DualBound | None:
    from modeler.certificate.conic import conic_bound

    problem = candidate.problem
    if not problem.suits_a_solver:
        return None
    reduction = (problem.preconditioned[0] if problem.preconditioned else problem).conic
    return None if reduction is None else conic_bound(reduction, candidate.tol)


def _by_dual_point(candidate: Candidate, bound: DualBound) -> Evidence:
    problem = candidate.problem
    if (
        problem.has_parallel_columns
        and problem.preconditioned
        and not problem.preconditioned[1].rank_is_clear
    ):
        return Evidence(None, "rounding hides a direction of its data", condition=1 / EPS)
    gap = math.inf if bound.lower is None else candidate.from_lower_bound(bound.lower)
    close = candidate.is_tight(gap, candidate.rounding + 4 * bound.rounding)
    return Evidence(True if close else None, gap=gap, bound=bound)

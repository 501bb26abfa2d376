"""A model compiled for the augmented Lagrangian, and the choice between that and the other routes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.nonlinear.program import NonlinearProgram, is_finite
from backends.nonlinear.sizing import resized
from backends.sets.box import Box
from backends.settings import Settings
from modeler.calculus.convexity import Proof, Prover
from modeler.calculus.domain import domain_conditions
from modeler.calculus.ranges import Ranges
from modeler.calculus.smoothness import without_inactive_kinks
from modeler.errors import ModelError
from modeler.expressions.bound import BoundConstraint, BoundModel, Comparison, GivenStart
from modeler.expressions.evaluation import evaluate
from modeler.pipeline.compiling import CompiledProblem
from modeler.pipeline.starting import Starter
from modeler.recognition.bounding_box import bounding_box
from modeler.recognition.feasible_set import FeasibleSet, recognise
from modeler.recognition.refusals import NotConvex
from modeler.recognition.violation import violation
from modeler.reductions.conic import to_conic
from modeler.reductions.kinks import SmoothForm
from modeler.reductions.nonlinear import NonlinearReduction, kinks_of, loose_kinks
from modeler.reductions.products import with_logarithmic_products

_LONG = 100  # unknowns past which a conic solve costs less than a poor start
_NEARLY_MET = 1e-2


def compile_problem(model: BoundModel) -> CompiledProblem:
    model = with_logarithmic_products(model)
    convex, refusals = _recognised(model)
    try:
        if not refusals:
            return CompiledProblem(model, convex)
    except NotConvex as refusal:  # of a kink in the objective
        return NonlinearProblem(model, refusal, convex)
    return NonlinearProblem(model, refusals[0], convex, refusals)


def _recognised(model: BoundModel) -> tuple[FeasibleSet, list[NotConvex]]:
    """The set of the convex conditions, and a refusal for each of the others."""
    refusals: list[NotConvex] = []
    return recognise(model.point, list(model.unknowns.values()), model.constraints, refusals), refusals


def for_settings(problem: CompiledProblem, settings: Settings) -> CompiledProblem:
    """The problem that a solve with these settings works on. Refuses what `convex = true` rules out."""
    if settings.convex:
        require_convex(problem)
    if settings.method == "alm" and not isinstance(problem, NonlinearProblem):
        return NonlinearProblem(problem.model, None, problem.feasible_set)
    return problem


def require_convex(problem: CompiledProblem) -> None:
    if isinstance(problem, NonlinearProblem) and problem.refusal is not None:
        raise problem.refusal.reworded()
    if not (proof := problem.proof).convex:
        shape = "concave" if problem.model.maximize else "convex"
        verdict = f"is not {shape}" if proof.convex is False else f"cannot be shown to be {shape}"
        span = (proof.blocker.span if proof.blocker else None) or problem.model.objective_span
        fix = "leave `convex = true` out to look for a local answer"
        raise ModelError(f"the objective {verdict}", span, fix, proof.reason)


class NonlinearProblem(CompiledProblem):
    """`feasible_set` holds only the convex conditions. What is proved on it holds on the true set too."""

    def __init__(
        self,
        model: BoundModel,
        refusal: NotConvex | None,
        convex: FeasibleSet,
        refusals: Sequence[NotConvex] = (),
    ) -> None:
        """`refusal` is that of the other routes; `None` if they would take the model."""
        self.refusal, self.has_loose_kinks = refusal, False
        super().__init__(model, convex)
        ranges, spans = self._model_ranges, {each.span: each for each in refusals[::-1]}
        self.unproved = tuple(constraint for constraint in model.constraints if constraint.span in spans)
        for constraint in self.unproved:
            if (loose := loose_kinks(constraint, ranges)) is None:
                cause, fix = spans[constraint.span].cause, spans[constraint.span].fix
                note = "a nonconvex one is solved too, if its only kinks are like `abs`, `pos` or `max`"
                raise ModelError(cause, constraint.span, fix, note)
            self.has_loose_kinks |= bool(loose)
        kinks = kinks_of(without_inactive_kinks(self._minimised, ranges), ranges)
        if kinks is None or kinks.loose:
            if refusal is not None:
                raise refusal.reworded()
            cause = 'the method "alm" cannot make this objective smooth'
            raise ModelError(cause, model.objective_span, "leave `method` out")
        if model.tie_break is not None:
            cause = "`then minimize` needs " + ("a convex model" if refusal else 'a method other than "alm"')
            fix = "add a small multiple of it to the objective instead"
            raise ModelError(cause, model.tie_break_span, fix, refusal.cause if refusal else "")
        self.is_nonconvex = refusal is not None

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "refusal": self.refusal}

    def __setstate__(self, state: dict[str, Any]) -> None:
        with np.errstate(all="ignore"):
            NonlinearProblem.__init__(self, state["model"], state["refusal"], *_recognised(state["model"]))

    @cached_property
    def judged(self) -> CompiledProblem:
        """The problem for the certificate: a convex one has better tests."""
        return self if self.is_nonconvex else CompiledProblem(self.model, self.feasible_set)

    @property
    def is_linear(self) -> bool:
        return False

    @property
    def has_cheap_projection(self) -> bool:
        return False

    @cached_property
    def conic(self) -> None:
        return None

    @cached_property
    def composite(self) -> None:
        return None

    @cached_property
    def preconditioned(self) -> None:
        return None

    @cached_property
    def _model_ranges(self) -> Ranges:
        """Without matching sets, which is dear and tightens the box only around matrices."""
        form, size = self.feasible_set.normalised.form, self.model.point.size
        if form.wholes or form.symmetry.unknowns:
            return Ranges(self.feasible_set.lower, self.feasible_set.upper)
        return Ranges(*(ends[:size] for ends in bounding_box(form, [])))

    @cached_property
    def form(self) -> SmoothForm:
        return SmoothForm(self.model.point, self._minimised, None)

    @cached_property
    def _solved_proof(self) -> Proof:
        return Proof(None, "a constraint was not proved convex")

    @cached_property
    def proof(self) -> Proof:
        """On the objective alone."""
        if not self.is_nonconvex:
            return self.judged.proof
        with np.errstate(all="ignore"):
            return Prover(self._model_ranges, self._symmetry).prove(self._minimised)

    def value(self, x: Array) -> float:
        return float(evaluate([self.model.objective], x)[self.model.objective][0])

    def project(self, x: Array) -> Array:
        if not self.unproved:
            return super().project(x)
        fix = "minimise `sumsq(x - point)` subject to the constraints, which gives a locally nearest point"
        cause = "there is no projection onto this set, as this constraint is not proved convex"
        raise ModelError(cause, self.unproved[0].span, fix)

    def breaches(self, x: Array) -> Array:
        """For each row that is not proved convex, `left - right`, and if it must be zero."""
        conditions = [c for each in self.unproved for c in each.conditions if isinstance(c, Comparison)]
        values = evaluate([side for c in conditions for side in (c.left, c.right)], x)
        rows = [(values[c.left] - values[c.right], np.full(c.left.size, c.equal)) for c in conditions]
        return np.hstack([np.zeros((2, 0)), *map(np.array, rows)])

    @cached_property
    def _without_rows(self) -> list[BoundConstraint]:
        """A convex constraint is better kept in the set than given rows with kinks."""
        found = ((each, loose_kinks(each, self._model_ranges)) for each in self.model.constraints)
        return [each for each, loose in found if loose is None or loose and each not in self.unproved]

    @cached_property
    def in_rows(self) -> NonlinearReduction:
        """With a row for all that can have one."""
        return NonlinearReduction(self.model, self._minimised, self._model_ranges, self._without_rows)

    @cached_property
    def reduction(self) -> NonlinearReduction:
        """With the convex constraints as the set, if it has a projection in closed form."""
        convex = None if self.feasible_set.normalised.form.lifted else self._convex_part
        if convex is None or convex.is_box or not convex.has_closed_form:
            return self.in_rows
        return NonlinearReduction(self.model, self._minimised, self._model_ranges, self._convex)

    @cached_property
    def _convex(self) -> list[BoundConstraint]:
        return [each for each in self.model.constraints if each not in self.unproved]

    @cached_property
    def _convex_part(self) -> FeasibleSet | None:
        """`None` if one of them is convex only within a bound that the others imply."""
        try:
            return recognise(self.model.point, self._declared, self._convex)
        except NotConvex:
            return None

    @property
    def convex_part(self) -> FeasibleSet:
        return self._convex_part or self.feasible_set

    @cached_property
    def _relaxed_answer(self) -> Array | None:
        """The minimiser over the convex conditions, if it nearly meets the others.

        A chain's links are all taut, so it hangs as if they could also be shorter. From a random start,
        the links take about one step each to unfold.
        """
        form = self.feasible_set.normalised.form
        has_halves = bool(self.unproved) and (form.norms.count or form.lifted)
        if self.model.point.size <= _LONG or not has_halves or not self.suits_a_solver:
            return None
        from backends.direct.attempts import attempts
        from backends.direct.clarabel import Clarabel

        try:
            conic = to_conic(self._minimised, self.model.constraints, self.feasible_set)
        except NotConvex:
            return None
        if conic is None or (answer := next(attempts(conic.program, Clarabel(1e-6)))).claim != "solved":
            return None
        x = conic.restore(answer.point)
        return x if violation(self._declared, self.unproved, x) <= _NEARLY_MET else None

    def start(
        self,
        reduction: NonlinearReduction,
        program: NonlinearProgram,
        given: Mapping[str, GivenStart],
        seed: int,
        scatter: bool,
    ) -> Array:
        """In the set and in the domain of every function. One that is not given is nudged off the centre."""
        size = self.model.point.size
        if not (given or scatter) and self._relaxed_answer is not None:
            point = program.project(reduction.extend(self._relaxed_answer))
            if is_finite(program.functions.at(point)):
                return point
        region = program.region or Box(program.lower[:size], program.upper[:size])
        if region.size > size:
            region = recognise(self.model.point, self._declared, reduction.kept).region()

        def is_usable(x: Array) -> bool:
            return is_finite(program.functions.at(reduction.extend(x)))

        conditions = (
            c for each in self.model.constraints if each not in reduction.kept for c in each.conditions
        )
        sides = [side for c in conditions if isinstance(c, Comparison) for side in (c.left, c.right)]
        domain = domain_conditions(self._minimised, *sides)
        starter = Starter(self.model, region, self._model_ranges, domain, is_usable, seed)
        point = program.project(reduction.extend(starter.start(given, nudge=True, scatter=scatter)))
        return point if given else resized(program, point)

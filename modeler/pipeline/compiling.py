"""From a model with its data to a task for the methods, and from their outcome back to the model's terms.

`x` is the flat point of the declared unknowns. `z` is the methods' point, which may hold helpers for kinks.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.sets.base import ConvexSet, EmptySet, ProjectionFailed
from backends.task import Outcome, Task
from modeler.calculus.compiled import Compiled
from modeler.calculus.convexity import Proof, Prover
from modeler.calculus.domain import domain_conditions
from modeler.calculus.lipschitz import Lipschitz, proved_bound, sampled_estimate, why_none
from modeler.calculus.objective import Evaluator, ModelObjective
from modeler.calculus.ranges import Ranges
from modeler.calculus.smoothness import kink_within
from modeler.calculus.symmetry import Symmetry
from modeler.calculus.transforms import convex_equivalent
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.expressions.bound import (
    BoundConstraint,
    BoundModel,
    Comparison,
    GivenStart,
    MatrixCondition,
    sides,
)
from modeler.expressions.evaluation import evaluate
from modeler.expressions.nodes import MatrixFunction, in_order
from modeler.pipeline.infeasibility import why_infeasible
from modeler.pipeline.starting import Starter
from modeler.recognition.bounds import no_bounds
from modeler.recognition.feasible_set import FeasibleSet, recognise
from modeler.recognition.violation import violation
from modeler.reductions.composite import Composite, as_composite, may_have_penalty
from modeler.reductions.conic import ConicReduction, to_conic
from modeler.reductions.kinks import Epigraph, SmoothForm
from modeler.reductions.preconditioning import Preconditioned, has_parallel_columns, preconditioned
from modeler.reductions.smoothing import may_have_kinks, smooth_form

_DENSE = 100  # multiplications in a gradient, for each unknown, from which a sparse factorisation fills up
_MOST_FOR_SOLVER, _LARGEST_ORDER = 20_000, 60  # unknowns, and rows of a semidefinite matrix
_SAMPLES = 6  # feasible points tried for a Lipschitz estimate, or for a disproof of convexity


class CompiledProblem:
    """Derives and recognises once. Separate solves share nothing that changes."""

    is_nonconvex = False  # only the augmented Lagrangian can take it
    unproved: tuple[BoundConstraint, ...] = ()  # the constraints that are not proved convex

    def __init__(self, model: BoundModel, feasible_set: FeasibleSet | None = None) -> None:
        self.model, self._sign = model, -1.0 if model.maximize else 1.0
        self._declared = list(model.unknowns.values())
        self._symmetry = Symmetry(self._declared)
        self._minimised = algebra.scale(model.objective, self._sign)
        self.feasible_set = feasible_set or recognise(model.point, self._declared, model.constraints)
        # What no route can take is refused here. The rest is built when a route asks for it.
        if self.composite is None and isinstance(self.form, Epigraph) and self.conic is None:
            _ = self._solved_set

    @property
    def convex_part(self) -> FeasibleSet:
        """The set of the constraints that are proved convex."""
        return self.feasible_set

    @property
    def is_linear(self) -> bool:
        return algebra.is_affine(self._minimised) and self.feasible_set.normalised.form.polyhedral

    @property
    def has_cheap_projection(self) -> bool:
        """Onto the set of the smooth form. One by Newton's method is cheap only beside dense data."""
        if isinstance(self.form, Epigraph) or not self.feasible_set.has_cheap_projection:
            return False
        return not self.feasible_set.is_cut or self._compiled.product_cost > _DENSE * self.form.point.size

    @property
    def suits_a_solver(self) -> bool:
        """Whether a conic solver would take seconds, and so can serve as a second opinion."""
        conditions = [c for constraint in self.model.constraints for c in constraint.conditions]
        compared = [s for c in conditions if isinstance(c, Comparison) for s in (c.left, c.right)]
        orders = [c.order for c in conditions if isinstance(c, MatrixCondition)]
        orders += [
            sum(n.shape) for n in in_order([self._minimised, *compared]) if isinstance(n, MatrixFunction)
        ]
        return 0 < self.model.point.size <= _MOST_FOR_SOLVER and max(orders, default=0) <= _LARGEST_ORDER

    @cached_property
    def may_invert_singular(self) -> bool:
        """Whether a fraction `B' @ inv(X) @ B` has so few columns that it stays finite at a singular `X`."""
        nodes = in_order([self._minimised, *sides(self.model.constraints)])
        return any(
            isinstance(n, MatrixFunction) and n.atom.bordered and n.shape[0] < 2 * n.shape[1] for n in nodes
        )

    @cached_property
    def conic(self) -> ConicReduction | None:
        with np.errstate(all="ignore"):
            return to_conic(self._minimised, self.model.constraints, self.feasible_set)

    @cached_property
    def composite(self) -> Composite | None:
        """The objective as a smooth part and a penalty with a prox, if it is one."""
        if self.model.tie_break is not None or not may_have_penalty(self._minimised):
            return None
        with np.errstate(all="ignore"):
            prover = Prover(self._model_ranges, self._symmetry)
            return as_composite(self._minimised, self.feasible_set.normalised.form, prover)

    @cached_property
    def has_parallel_columns(self) -> bool:
        with np.errstate(all="ignore"):
            return has_parallel_columns(self.model)

    @cached_property
    def preconditioned(self) -> tuple[CompiledProblem, Preconditioned] | None:
        """The same model in unknowns `w`, where `x = basis @ w`, if its data is ill-conditioned."""
        with np.errstate(all="ignore"), suppress(ModelError, np.linalg.LinAlgError):
            if found := preconditioned(self.model):
                problem = CompiledProblem(found.model)
                return None if problem.conic is None else (problem, found)
        return None

    @cached_property
    def form(self) -> SmoothForm:
        if self.model.tie_break is None and not may_have_kinks(self._minimised):
            return SmoothForm(self.model.point, self._minimised, None)
        with np.errstate(all="ignore"):
            return smooth_form(self.model, self._minimised, self.prover, self.feasible_set.is_box)

    @cached_property
    def prover(self) -> Prover:
        return self.feasible_set.prover(self._symmetry)

    @cached_property
    def _model_ranges(self) -> Ranges:
        return Ranges(self.feasible_set.lower, self.feasible_set.upper)

    @cached_property
    def _solved_set(self) -> FeasibleSet:
        form = self.form
        if form.point is self.model.point:
            return self.feasible_set
        return recognise(form.point, form.unknowns(self._declared), form.constraints(self.model.constraints))

    @cached_property
    def _ranges(self) -> Ranges:
        solved = self._solved_set
        return self._model_ranges if solved is self.feasible_set else Ranges(solved.lower, solved.upper)

    @cached_property
    def _compiled(self) -> Compiled:
        with np.errstate(all="ignore"):
            return Compiled(self.form.objective, self.form.point.size, self._symmetry)

    @cached_property
    def _tie_break(self) -> Compiled | None:
        with np.errstate(all="ignore"):
            node = self.form.tie_break
            return None if node is None else Compiled(node, self.form.point.size, self._symmetry)

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model}

    def __setstate__(self, state: dict[str, Any]) -> None:
        CompiledProblem.__init__(self, state["model"])

    @cached_property
    def _solved_proof(self) -> Proof:
        with np.errstate(all="ignore"):
            solved = self._solved_set
            prover = self.prover if solved is self.feasible_set else solved.prover(self._symmetry)
            return prover.prove_split(self._compiled.split)

    @cached_property
    def proof(self) -> Proof:
        """On the convexity of the minimised objective as written."""
        if self.composite:
            return self.composite.proof
        proof = self._solved_proof
        if self.form.objective is not self._minimised:
            proof = self.prover.prove(self._minimised)
        if proof.convex is None and self._breaks_convexity():
            proof = Proof(
                False, "a chord between two feasible points lies on the wrong side of it", proof.blocker
            )
        with np.errstate(all="ignore"):
            other = None if proof.convex else convex_equivalent(self._minimised, self.prover)
        return replace(proof, reason=f"{proof.reason}; {other}") if other else proof

    def _breaks_convexity(self) -> bool:
        points = list(self._samples())
        values = [self._sign * self.value(point) for point in points]
        for i, first in enumerate(points):
            for j, second in enumerate(points[:i]):
                middle = self._sign * self.value((first + second) / 2)
                if middle - (values[i] + values[j]) / 2 > 1e-7 * (
                    abs(values[i]) + abs(values[j]) + abs(middle)
                ):
                    return True
        return False

    def _samples(self) -> Iterator[Array]:
        try:
            region = self.feasible_set.region()
            for seed in range(_SAMPLES):
                yield self._starter(region, seed).start(self.model.starts, nudge=False, scatter=seed > 0)
        except (EmptySet, ProjectionFailed, ModelError):
            return

    @cached_property
    def why_no_lipschitz(self) -> str | None:
        """A clause on why the smooth form's gradient has no Lipschitz constant on the set, if it has none."""
        if self._step_constant and self._step_constant.kind == "bound":
            return None
        with np.errstate(all="ignore"), suppress(EmptySet, ProjectionFailed):
            objective = ModelObjective(self._compiled, self._ranges)
            return why_none(objective, self._ranges, self._solved_set.region().project)
        return None

    @property
    def lipschitz(self) -> Lipschitz | None:
        """Of the gradient of the smooth form."""
        return None if self.why_no_lipschitz else self._step_constant

    @cached_property
    def written_lipschitz(self) -> Lipschitz | None:
        """Of the gradient of the objective as written, which may be smooth though it was rewritten."""
        if not self.form.note:
            return self.lipschitz
        with np.errstate(all="ignore"):
            if kink_within(self._minimised, self._model_ranges):
                return None
            split = Compiled(self._minimised, self.model.point.size, self._symmetry).split
            return proved_bound(split, self._model_ranges, self.proof.convex is True)

    @cached_property
    def _step_constant(self) -> Lipschitz | None:
        """What a constant step goes by: where there is no constant, still the curvature at some points."""
        with np.errstate(all="ignore"):
            bound = proved_bound(self._compiled.split, self._ranges, self._solved_proof.convex is True)
            objective = ModelObjective(self._compiled, self._ranges)
            return bound or sampled_estimate(objective.at(self.form.extend(x)) for x in self._samples())

    def _lipschitz_pair(self) -> tuple[float, str] | None:
        return (found.value, found.kind) if (found := self._step_constant) else None

    def _starter(self, region: ConvexSet, seed: int) -> Starter:
        objectives = [
            ModelObjective(part, self._ranges) for part in (self._compiled, self._tie_break) if part
        ]

        def is_usable(x: Array) -> bool:
            # The size of a quadratic can be told without a gradient, which may be as large as memory allows.
            positions = [(objective.quadratic, objective.at(self.form.extend(x))) for objective in objectives]
            return all(
                np.isfinite(at.value) and (plain or np.isfinite(at.gradient).all()) for plain, at in positions
            )

        nodes = filter(None, [self._minimised, self.model.tie_break])
        domain = [condition for node in nodes for condition in domain_conditions(node)]
        return Starter(self.model, region, self._model_ranges, domain, is_usable, seed)

    def task(self, starts: Mapping[str, GivenStart], seed: int, scatter: bool = False) -> Task:
        region = self.feasible_set.region()
        convex = self._solved_proof.convex is True
        start = self._starter(region, seed).start(starts, nudge=not convex, scatter=scatter)
        if self._solved_set is not self.feasible_set:
            region = self._solved_set.region()
        objective = ModelObjective(self._compiled, self._ranges, convex, self._lipschitz_pair)
        tie_break = ModelObjective(self._tie_break, self._ranges, convex=True) if self._tie_break else None
        return Task(objective, region, self.form.extend(start), tie_break, self._solved_set.pieces)

    def restore(self, z: Array) -> Array:
        return z if z.size == self.model.point.size else self.form.restore(z)

    def as_written(self, value: float) -> float:
        return self._sign * (value if self.composite else self.form.model_value(value))

    def finish(self, outcome: Outcome) -> Outcome:
        """The outcome in the model's unknowns and objective."""
        return replace(
            outcome,
            point=self.restore(outcome.point),
            runaway=None if outcome.runaway is None else self.form.restore(outcome.runaway, direction=True),
            history=[line._replace(value=self.as_written(line.value)) for line in outcome.history],
        )

    @cached_property
    def _evaluator(self) -> Evaluator:
        unchanged = self.composite is None and self.form.objective is self.model.objective
        compiled = (
            self._compiled
            if unchanged
            else Compiled(self.model.objective, self.model.point.size, self._symmetry)
        )
        anywhere = Ranges(*no_bounds(compiled.size))  # only a barrier asks which unknowns are fixed
        return Evaluator(ModelObjective(compiled, self._model_ranges if compiled.domain else anywhere))

    def value(self, x: Array) -> float:
        if self.composite:  # no route needs a tape of its kinks
            return float(evaluate([self.model.objective], x)[self.model.objective][0])
        if algebra.is_affine(objective := self.model.objective):  # nothing worth compiling
            return float(evaluate([objective], x)[objective][0])
        return self._evaluator.value(x)

    def gradient(self, x: Array) -> Array:
        return self._evaluator.gradient(x)

    def project(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.feasible_set.region().project(x)

    def violation(self, x: Array) -> float:
        return violation(self._declared, self.model.constraints, x)

    def multipliers(self, z: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            if self.form.original is None:
                objective = ModelObjective(self._compiled, self._ranges)
                rates = self._solved_set.multipliers(z, objective.at(z).gradient, objective)
            else:
                x = self.form.restore(z)
                compiled = Compiled(self.form.original, x.size, self._symmetry)
                objective = ModelObjective(compiled, self._model_ranges)
                slope = np.nan_to_num(objective.at(x).gradient, posinf=0.0, neginf=0.0)
                rates = self.feasible_set.multipliers(x, slope, objective)
        return rates[: sum(len(constraint.conditions) for constraint in self.model.constraints)]

    def infeasibility(self, cause: EmptySet | None = None) -> str | None:
        """The constraints that conflict; `None` unless that is proved."""
        with np.errstate(all="ignore"):
            return why_infeasible(self.model, self.feasible_set, cause)

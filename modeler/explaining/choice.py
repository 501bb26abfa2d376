"""The method that a solve would run, in words."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from backends.direct.feasibility import feasible_points
from backends.dispatcher import Plan, plan
from backends.kinks.terms import Elimination
from backends.methods.catalogue import CATALOGUE, WITHOUT_RATE
from backends.methods.ginexpm import constant_step
from backends.proximal.smooth import Smooth
from backends.sets.base import EmptySet, ProjectionFailed
from backends.settings import SOLVERS, Settings
from backends.stopping.schedule import RESCUE
from backends.task import Task
from modeler.certificate.wording import named
from modeler.errors import ModelError
from modeler.explaining.rates import takes_constant_steps
from modeler.pipeline.compiling import CompiledProblem
from modeler.pipeline.nonlinear import NonlinearProblem
from modeler.pipeline.penalizing import check_options, why_needed
from modeler.pipeline.proximal import proximal_route, proximal_task
from modeler.pipeline.routes import DirectRoute, direct_route
from modeler.reductions.composite import Composite
from modeler.report.cells import counted

_CONES = {
    "second_order": "second-order",
    "rotated": "rotated second-order",
    "psd": "semidefinite",
    "exponential": "exponential",
    "power": "power",
}
_SUMMARIES = {
    "highs": "by the dual simplex method",
    "clarabel": "an interior-point method",
    "ssnal": "a proximal augmented Lagrangian with semismooth Newton steps",
    "dual-newton": "Newton steps on the multipliers of the rows, which give each unknown in closed form",
    "projected-newton": "with exact gradients, and Hessians from a sample of the rows of the data",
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
    reductions: tuple[str, ...] | None = None  # of the direct route, which uses no projection and no gradient
    takes_prox: bool = False
    step_rule: str = ""  # the length of a step, if the method takes it from the Lipschitz constant


def choose(prepared: CompiledProblem, settings: Settings) -> Choice:
    """Raises `BadOption`. A model that cannot be solved is explained all the same."""
    try:
        if isinstance(prepared, NonlinearProblem):
            return _penalized(prepared, settings)
        composite = proximal_route(prepared, settings)
        if not composite and (route := direct_route(prepared, settings)):
            return _direct(prepared, route)
        starts = prepared.model.starts
        task = (
            proximal_task(prepared, composite, starts, settings.seed)
            if composite
            else prepared.task(starts, settings.seed)
        )
        chosen = plan(task, settings)
    except EmptySet:
        reason = prepared.infeasibility()
        if reason is None:
            reason = "No method can start: no feasible point was found."
            return Choice("none", reason, (reason,))
        return Choice("none", reason, (f"None is needed, since the model is infeasible. {reason}",), True)
    except (ProjectionFailed, ModelError) as error:
        reason = f"No method can start: {error.cause if isinstance(error, ModelError) else error}."
        return Choice("none", reason, (reason,))
    if composite:
        return _proximal(chosen, composite, task)
    title, summary = CATALOGUE[chosen.method].title, _SUMMARIES.get(chosen.method)
    guarantee = _guarantee(chosen, task)
    paragraphs = (
        f"{title}, {summary}.{_details(chosen)}" if summary else f"{title}.",
        f"Why: {chosen.reason}",
        *guarantee,
    )
    return Choice(
        chosen.method,
        chosen.reason,
        paragraphs,
        promises_rate="1/" in guarantee[-1],
        step_rule=_step_rule(chosen),
    )


def _guarantee(chosen: Plan, task: Task) -> list[str]:
    """A theorem is quoted for the run only if the run is the method that it speaks of."""
    settings, entry, theorem = chosen.settings, CATALOGUE[chosen.method], chosen.guarantee
    if chosen.method == "sgp" and task.objective.convex:
        theorem = theorem if settings.scaling == "none" and settings.line_search != "max" else WITHOUT_RATE
    if "literal" in entry.options and not settings.literal:
        change, option = "Its levels are solved by faster steps than the paper's", "literal = true"
    elif settings.polish is False or settings.abs_tol is not None or entry.opens_with_newton:
        return [f"Guarantee: {theorem}"]
    else:
        when = "while they pay" if settings.polish else f"near the end and after {RESCUE:,} iterations"
        change, option = f"Newton steps are mixed in {when}", "polish = false"
    promise = theorem.removeprefix("Every iterate is feasible, and ")
    return [
        "Guarantee: Every iterate is feasible, and the certificate checks the last.",
        f"{change}, so the theory of {entry.title} does not cover this run. "
        f"With `{option}` it does: {promise}",
    ]


def _step_rule(chosen: Plan) -> str:
    if takes_constant_steps(chosen.method, chosen.settings):
        gamma = chosen.settings.gamma if chosen.method == "ginexpm" else None
        return f"{constant_step(1.0, gamma or 0.0):.4g} / L"
    return "1 / (L sqrt(k)), with the tie-break's part in L" * (chosen.method == "regularized-gradient")


def _proximal(chosen: Plan, composite: Composite, task: Task) -> Choice:
    assert isinstance(task.objective, Smooth) and task.penalty is not None
    how = [f"{CATALOGUE[chosen.method].title}, {_SUMMARIES[chosen.method]}.{_details(chosen)}"]
    if task.objective.separates and not task.penalty.blocks:
        how += ["While the answer is sparse, it runs on a working set of the unknowns."]
    if chosen.settings.polish and not task.penalty.blocks:
        how += ["Newton steps on the support are mixed in."]
    paragraphs = (
        " ".join(how),
        f"Why: {chosen.reason}",
        "Guarantee: Every iterate is feasible, and every limit point is a global minimiser. "
        "The run ends on the duality gap. If that stops falling, the kinks are rewritten for another route.",
    )
    return Choice(chosen.method, chosen.reason, paragraphs, reductions=(composite.note,), takes_prox=True)


def _penalized(prepared: NonlinearProblem, settings: Settings) -> Choice:
    check_options(prepared, settings)
    if prepared.feasible_set.normalised.empty:
        raise EmptySet
    reduction = prepared.reduction
    program, reason = reduction.program(), "ALM was asked for."
    if prepared.is_nonconvex:
        clause = why_needed(prepared)
        reason = f"{clause[0].upper()}{clause[1:]}, so no method that projects can take the model."
    by_newton = program.takes_newton_steps and settings.polish is not False
    inner = "SGP in the metric of the whole Hessian" if by_newton and not program.region else "SGP or PGMM"
    kept = f"The bounds and {named(reduction.kept)}" if reduction.kept else "Any bounds"
    paragraphs = (
        f"ALM, a safeguarded augmented Lagrangian: {inner} minimises the objective plus a penalty on "
        f"{counted(int((~program.in_region).sum()), 'scaled row')}, and then the multipliers move. "
        f"{kept} hold at every iterate." + " Newton steps on the KKT system finish the run." * by_newton,
        f"Why: {reason}",
        "Guarantee: Every limit point is stationary for the violation. One that is feasible is a KKT point, "
        "if the constraints are regular there. The certificate checks that, and the curvature along them.",
    )
    count = reduction.point.size - prepared.model.point.size
    lifted = f"Kinks become {counted(count, 'auxiliary variable')}, with a smooth row for each piece."
    return Choice("alm", reason, paragraphs, reductions=(lifted,) if count else None)


def _direct(prepared: CompiledProblem, route: DirectRoute) -> Choice:
    program = route.reduction.program
    if prepared.feasible_set.normalised.empty:
        raise EmptySet
    next(feasible_points(program), None)  # it raises if the model is infeasible
    if route.structure is not None:
        return _structured(route)
    kinds = Counter[str]()
    for block in program.blocks:
        kinds[_CONES[block.kind]] += len(block.sizes)
    sizes = [counted(program.size, "variable"), counted(program.rows, "linear row")]
    sizes += [counted(count, f"{kind} cone") for kind, count in kinds.items()]
    objective = "linear" if program.hessian is None else "quadratic"
    paragraphs = (
        f"{SOLVERS[route.solver]}, {_SUMMARIES[route.solver]}. "
        f"It is given a {objective} objective, {', '.join(sizes[:-1])} and {sizes[-1]}.",
        f"Why: {route.reason}",
        "Guarantee: Its multipliers give a lower bound, which is checked. "
        "If that fails, the program is rescaled and solved again.",
    )
    scaling = (
        "Rows and columns are scaled by powers of two, and the answer and its multipliers are scaled back."
    )
    return Choice(route.solver, route.reason, paragraphs, reductions=(*route.reduction.notes, scaling))


def _structured(route: DirectRoute) -> Choice:
    program, found, notes = route.reduction.program, route.structure, route.reduction.notes
    if isinstance(found, Elimination):
        sizes = f"{counted(found.core.size, 'variable')} and {counted(found.left.size, 'term')}"
        if count := program.size - found.core.size:
            notes = (
                *notes,
                f"Merging the rows of each auxiliary variable into a kink eliminates {count} of them.",
            )
    else:
        sizes = f"{counted(program.size, 'variable')} and {counted(program.rows, 'linear row')}"
    paragraphs = (
        f"{SOLVERS[route.solver]}, {_SUMMARIES[route.solver]}. It is given {sizes}.",
        f"Why: {route.reason}",
        "Guarantee: Its multipliers give a lower bound, which is checked. "
        "If that fails under `auto`, the route for any such model takes over.",
    )
    return Choice(route.solver, route.reason, paragraphs, reductions=notes)


def _details(chosen: Plan) -> str:
    details = ""
    if chosen.method == "sgp" and (reference := _SEARCHES.get(chosen.settings.line_search)):
        details += f" A step must improve on {reference}."
    if chosen.projector.name != "exact":
        details += f" Its projections are inexact ({chosen.projector.name})."
    return details

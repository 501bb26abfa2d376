"""Picks the method, the projection and the scaling for a task, and says why."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from backends.methods import newton
from backends.methods.catalogue import CATALOGUE
from backends.newton.model import minimizes_models
from backends.option_checks import candidates, check_method, either, implied, owners, spelt
from backends.projections.choice import make_projector
from backends.projections.rules import ExactProjector, GammaRule, Projector, ZetaRule
from backends.sets.base import Cost
from backends.settings import Settings
from backends.steps import is_badly_scaled
from backends.task import BadOption, Task

MIXING = 20  # multiplications in a gradient, for each unknown, from which data mixes the unknowns
LARGE_ORDER = 200  # from here on, a few eigenpairs are cheaper than all


@dataclass(frozen=True, eq=False)
class Plan:
    method: str
    reason: str
    guarantee: str
    settings: Settings  # with the method, the scaling and the like decided
    projector: Projector  # it counts its work, so a plan serves one run


def plan(task: Task, settings: Settings) -> Plan:
    with np.errstate(all="ignore"):
        names = candidates(task, settings)
        method, reason = _choose(task, settings, names)
        entry = CATALOGUE[method]
        polish = settings.polish
        if polish is None and settings.abs_tol is None:
            unaided = entry.baseline or settings.literal
            unconstrained = (
                len(names) == len(CATALOGUE) or entry.levels is not None or entry.opens_with_newton
            )
            polish = False if unaided else True if unconstrained else None
        settings = replace(settings, method=method, polish=polish, **implied(settings))  # type: ignore[arg-type]
        check_method(task, settings)
        projector = _projector(task, settings)
        settings = replace(settings, scaling=_scaling(task, settings, projector))
        if settings.line_search == "auto":
            settings = replace(settings, line_search="armijo" if settings.scaling == "hessian" else "average")
    guarantee = entry.if_convex if task.objective.convex else entry.otherwise
    return Plan(method, reason, guarantee, settings, projector)


def applicable(task: Task) -> list[str]:
    """The methods worth comparing: those that break ties only if there is a tie-break."""
    names = []
    for name, entry in CATALOGUE.items():
        if entry.opens_with_newton and not newton.pays(task.objective, task.region):
            continue
        if (entry.levels is None) == (task.tie_break is None):
            try:
                with np.errstate(all="ignore"):
                    check_method(task, Settings(method=name))
            except BadOption:
                continue
            names.append(name)
    return names


def _choose(task: Task, settings: Settings, names: list[str]) -> tuple[str, str]:
    if settings.method != "auto":
        return settings.method, f"{CATALOGUE[settings.method].title} was asked for."
    method, reason = _preferred(task, settings)
    if method in names:
        return method, reason
    option = next(iter(owners(settings)))
    return names[0], f"{spelt(settings, option)} is an option of {CATALOGUE[names[0]].title}."


def _preferred(task: Task, settings: Settings) -> tuple[str, str]:
    region = task.region
    if task.tie_break is not None:
        return "gprm", "There is a tie-break, and GPRM converges to the minimiser that it prefers."
    if (
        task.penalty is not None
        and task.penalty.blocks
        and task.objective.product_cost > MIXING * region.size
    ):
        return "pgmm", "The penalty has a prox that cannot be scaled to the data, so PGMM adds momentum."
    if task.penalty is not None:
        return "sgp", "The penalty has a prox, which SGP takes in the place of the projection."
    if task.objective.linear and region.prefers_linear:
        return "conditional-gradient", (
            "The objective is linear, and the set minimises such a one by itself, so one step ends the run."
        )
    is_open = settings.abs_tol is None and settings.polish is not False and not settings.given("projection")
    if is_open and not owners(settings) and newton.pays(task.objective, region):
        return (
            "projected-newton",
            "The unknowns are few beside the data, so a Hessian costs only a few gradients.",
        )
    if minimizes_models(region):
        return "sgp", (
            "Each projection calls a solver, so SGP projects in the metric of the whole Hessian "
            "and needs very few of them."
        )
    if _is_large_spectrahedron(task) and settings.projection != "exact":
        return (
            "ginexpm",
            "The matrix is large, and GInexPM projects with a few leading eigenpairs instead of all.",
        )
    if region.cost > Cost.LINEAR and not _gradient_dominates(task):
        return "sgp", "A projection costs more than a gradient, and SGP needs only one in each iteration."
    if region.takes_metric and task.objective.barrier:
        return (
            "sgp",
            "The curvature may grow without bound in the set, so SGP scales by the Hessian's diagonal.",
        )
    if region.takes_metric and _is_badly_scaled(task):
        return (
            "sgp",
            "The unknowns differ widely in curvature, which SGP evens out with the Hessian's diagonal.",
        )
    return "pgmm", "Projections are cheap, so PGMM spends a second one in each iteration on momentum."


def _is_large_spectrahedron(task: Task) -> bool:
    return task.region.name == "spectrahedron" and task.region.size >= LARGE_ORDER**2


def _gradient_dominates(task: Task) -> bool:
    return task.region.cost == Cost.FACTORED and task.objective.product_cost > 100 * task.region.size**1.5


def _is_badly_scaled(task: Task) -> bool:
    return not task.objective.linear and is_badly_scaled(task.objective.at(task.start))


def _projector(task: Task, settings: Settings) -> Projector:
    kind, region = settings.projection, task.region
    if kind == "auto":
        large = settings.method in ("sgp", "ginexpm") and _is_large_spectrahedron(task)
        kind = (
            "dykstra"
            if settings.given("zeta")
            else "inexact"
            if large or settings.given("gamma")
            else "exact"
        )
    if settings.scaling == "hessian" and kind != "exact":
        raise BadOption(
            "scaling", '`scaling = "hessian"` needs exact projections', 'use `projection = "exact"`'
        )
    projector = ExactProjector(region) if kind == "exact" else _inexact(task, settings, kind)
    rule = getattr(projector, "rule", None)
    for option, its_rule, kinds in (("zeta", ZetaRule, "dykstra"), ("gamma", GammaRule, "inexact")):
        if (
            settings.given(option)
            and rule is not its_rule
            and not (option == "gamma" and settings.step == "constant")
        ):
            cause = f"`{option}` has no part in this projection ({projector.name})"
            raise BadOption(option, cause, f'leave it out; it is for `projection = "{kinds}"`')
    return projector


def _inexact(task: Task, settings: Settings, kind: str) -> Projector:
    # Pieces are costly to make, and only Dykstra's cycles use them.
    may_cycle = kind == "dykstra" or (kind == "inexact" and not task.region.bounded)
    pieces = task.pieces() if task.pieces is not None and may_cycle else None

    def fitting(kind: str) -> Projector | None:
        projector = make_projector(task.region, kind, pieces)
        wants_gamma = settings.method != "sgp" or settings.given("gamma")
        if wants_gamma and getattr(projector, "rule", None) is ZetaRule:
            return make_projector(task.region, "frank-wolfe") if kind == "inexact" else None
        return projector

    if projector := fitting(kind):
        return projector
    others = ["exact", *(other for other in ("dykstra", "frank-wolfe") if other != kind and fitting(other))]
    needs = {
        "dykstra": "an intersection of easy sets",
        "frank-wolfe": "a bounded set",
        "inexact": "a bounded set" + (" or an intersection of easy ones" if settings.method == "sgp" else ""),
    }
    cause = f'the projection "{kind}" needs {needs[kind]}, and this set ({task.region.name}) is not one'
    raise BadOption("projection", cause, f"use the projection {either(others)}")


def _scaling(task: Task, settings: Settings, projector: Projector) -> str:
    region, scaling = task.region, settings.scaling
    if scaling == "hessian" and not minimizes_models(region):
        cause = f'`scaling = "hessian"` is for sets that a solver projects onto, unlike this {region.name}'
        raise BadOption(
            "scaling", cause, f"use {either(['diagonal', 'none'] if projector.takes_metric else ['none'])}"
        )
    if scaling == "diagonal" and not projector.takes_metric:
        cause = f"the {projector.name} projection onto this set ({region.name}) cannot be scaled"
        other = ', or `projection = "exact"`' if region.takes_metric else ""
        raise BadOption("scaling", cause, f'use `scaling = "none"`{other}')
    # With a penalty, each working set decides for itself.
    if scaling != "auto" or (task.penalty is not None and settings.method == "sgp"):
        return scaling
    if settings.method not in ("sgp", "gprm", "cgrm"):
        return "none"
    if minimizes_models(region) and isinstance(projector, ExactProjector):
        return "hessian"
    scalable = projector.takes_metric and (task.objective.barrier or _is_badly_scaled(task))
    return "diagonal" if scalable else "none"

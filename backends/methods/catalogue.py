"""One record for each method: how it runs, what it needs and which options are its own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from backends.descent import descend
from backends.methods import baselines
from backends.methods.cgrm import cgrm
from backends.methods.ginexpm import constant_steps, ginexpm
from backends.methods.gprm import gprm
from backends.methods.levels import Levels
from backends.methods.newton import newton_steps
from backends.methods.pgmm import pgmm
from backends.methods.sgp import sgp
from backends.objective import Objective, Position
from backends.regularized import HalfSquaredNorm
from backends.sets.base import Cost
from backends.steps import is_badly_scaled
from backends.stopping.status import CONVERGED, Descent, Termination
from backends.workspace import Method, Workspace


@dataclass(frozen=True)
class Entry:
    """A method has either `steps` or, if it breaks ties, `levels`."""

    title: str
    if_convex: str  # what its theory promises
    otherwise: str
    options: tuple[str, ...] = ()
    steps: Method | None = None
    levels: Callable[[Levels, Position], Descent] | None = None
    needs_bounds: bool = False
    baseline: bool = False
    opens_with_newton: bool = False  # it has no `steps` of its own then

    def start(self, work: Workspace, position: Position, tie_break: Objective | None) -> Descent:
        if self.opens_with_newton:
            return _newton_first(work, position)
        if self.steps is not None:
            return descend(work, position, self.steps)
        assert self.levels is not None
        inner = pgmm if work.region.cost == Cost.LINEAR and work.settings.scaling == "none" else sgp
        return self.levels(Levels(work, tie_break or HalfSquaredNorm(work.objective.size), inner), position)


def _newton_first(work: Workspace, position: Position) -> Descent:
    """The other method starts afresh, since Newton's steps may have run far out along an asymptote."""
    if (rest := (yield from newton_steps(work, position))) is not None:
        return Termination(CONVERGED, rest)
    if not (work.objective.barrier or is_badly_scaled(position)):
        return (yield from descend(work, position, pgmm))
    work.settings = replace(work.settings, scaling="diagonal")
    return (yield from descend(work, position, sgp))


_FEASIBLE = "Every iterate is feasible, and "
_STATIONARY = (
    _FEASIBLE + "every limit point is stationary; without convexity it need not be a global minimiser."
)
_RATE = _FEASIBLE + "with a Lipschitz gradient the least error in the objective so far falls at least as 1/k."
# SGP's rate needs a metric that does not grow, and allowances of the line search with a finite sum.
WITHOUT_RATE = _FEASIBLE + "every limit point is a global minimiser."
_BEST = (
    _FEASIBLE + "they converge to the minimiser that is best for the tie-break (by default, the shortest)."
)
_UNPROVED = _FEASIBLE + "no more is promised, since the theory needs a convex objective."
_SCHEDULE = ("literal", "regularization", "shrink", "sigma")

CATALOGUE: dict[str, Entry] = {
    "sgp": Entry(
        "SGP",
        _RATE,
        _STATIONARY,
        ("line_search", "scaling", "zeta", "gamma", "memory", "averaging"),
        steps=sgp,
    ),
    "ginexpm": Entry("GInexPM", _RATE, _STATIONARY, ("step", "gamma", "budget"), steps=ginexpm),
    "pgmm": Entry(
        "PGMM",
        _FEASIBLE
        + "every limit point is a global minimiser; a residual of e takes O(1/e^2) iterations at most.",
        _STATIONARY + " A residual of e takes O(1/e^2) iterations at most.",
        ("curvature",),
        steps=pgmm,
    ),
    "projected-newton": Entry(
        "Newton's method",
        _FEASIBLE
        + "they converge fast near a strict minimiser. If they do not come to rest, SGP or PGMM takes over.",
        _STATIONARY,
        opens_with_newton=True,
    ),
    "gprm": Entry("GPRM", _BEST, _UNPROVED, _SCHEDULE, levels=gprm),
    "cgrm": Entry("CGRM", _BEST, _UNPROVED, _SCHEDULE, levels=cgrm, needs_bounds=True),
    "projected-gradient": Entry(
        "Projected gradient", _RATE, _STATIONARY, steps=constant_steps, baseline=True
    ),
    "conditional-gradient": Entry(
        "Conditional gradient",
        _RATE,
        _STATIONARY,
        steps=baselines.conditional_gradient,
        needs_bounds=True,
        baseline=True,
    ),
    "regularized-gradient": Entry(
        "Regularized gradient",
        _BEST,
        _UNPROVED,
        ("regularization",),
        levels=baselines.regularized_gradient,
        baseline=True,
    ),
    "regularized-conditional-gradient": Entry(
        "Regularized conditional gradient",
        _BEST,
        _UNPROVED,
        ("regularization",),
        levels=baselines.regularized_conditional_gradient,
        needs_bounds=True,
        baseline=True,
    ),
}

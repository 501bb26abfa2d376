"""The bounds on the error that the theory gives, where all their constants are known."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array
from backends.methods.ginexpm import constant_step
from backends.settings import Settings
from modeler.pipeline.compiling import CompiledProblem
from modeler.report.curves import Bound


def takes_constant_steps(method: str, settings: Settings) -> bool:
    return method == "projected-gradient" or (method == "ginexpm" and settings.step == "constant")


def error_bound(
    problem: CompiledProblem, method: str, settings: Settings, start: Array, answer: Array
) -> Bound | None:
    """For a convex objective as written, with a proved Lipschitz constant and exact projections.

    The bounds of the methods with a line search hold its shortest possible step, and are off any scale.
    """
    if not (takes_constant_steps(method, settings) or method == "conditional-gradient"):
        return None
    if problem.form.note or not (problem.proof.convex and problem.has_cheap_projection):
        return None
    lipschitz = problem.lipschitz
    if lipschitz is None or lipschitz.kind != "bound" or not lipschitz.value:
        return None
    if method == "conditional-gradient":
        # The classical bound, for a diameter D. It needs the exact search, which a quadratic gets.
        lower, upper = problem.feasible_set.region().bounding_box()
        squared = float(np.sum((upper - lower) ** 2))
        is_exact = problem._compiled.split.rest is None
        return Bound("2 L D²/(k + 2)", 2 * lipschitz.value * squared, 2) if is_exact else None
    if settings.projection not in ("auto", "exact") or settings.gamma is not None:
        return None
    if (
        method == "ginexpm"
        and settings.projection == "auto"
        and "spectrahedron" in problem.feasible_set.names
    ):
        return None  # a large one is projected onto inexactly
    # Aguiar, Ferreira and Prudente, Theorem 13, without the term for the errors of the projections.
    squared = float(np.sum((start - answer) ** 2))
    return Bound("|x₀ − x*|²/(2 α k)", squared / (2 * constant_step(lipschitz.value)), 0) if squared else None

"""The regularized methods against minimisers known in closed form."""

import numpy as np
import pytest

from backends.sets.box import Box
from backends.sets.simplex import Simplex
from tests.backends.objectives import least_squares, linear, random_fit, separable, solve

FACES = np.arange(1.0, 7)
DIE = least_squares(FACES[None], np.array([4.0]))
SHORTEST_DIE = np.linalg.pinv(np.array([FACES, np.ones(6)])) @ [4, 1]
LOADED = [0.4, 0, 0, 0, 0, 0.6]


def distance_to(centre):
    return least_squares(np.eye(len(centre)), np.asarray(centre, dtype=float))


@pytest.mark.parametrize("method", ["gprm", "cgrm"])
@pytest.mark.parametrize("factor", [1e-25, 1.0, 1e25])
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_the_least_norm_in_any_units(method, factor, unit):
    outcome = solve(DIE.rescaled(factor, unit), Simplex(6, unit), unit * np.array(LOADED), method=method)
    assert outcome.status == "optimal" and outcome.point / unit == pytest.approx(SHORTEST_DIE, abs=1e-6)


@pytest.mark.parametrize("columns", [12, 300])
@pytest.mark.parametrize("spread", [0, 2])
def test_the_nearest_solution_of_a_wide_system(columns, spread):
    matrix, target = random_fit(0, columns // 3, columns)
    matrix = matrix * np.logspace(0, -spread, len(matrix))[:, None]
    centre = np.linspace(-1, 1, columns)
    region = Box(np.full(columns, -np.inf), np.inf)
    outcome = solve(least_squares(matrix, target), region, np.full(columns, 5.0), distance_to(centre))
    answer = centre + np.linalg.pinv(matrix) @ (target - matrix @ centre)
    assert (outcome.status, outcome.method) == ("optimal", "gprm")
    assert outcome.point == pytest.approx(answer, abs=1e-5 * np.abs(answer).max())


@pytest.mark.parametrize("method", ["gprm", "cgrm"])
def test_a_level_that_takes_no_step_does_not_end_the_run(method):
    options = {"method": method, "regularization": 1e6}
    outcome = solve(linear([0, 0, 1]), Simplex(3, 1.0), [0, 0, 1], distance_to([0.2, 0, 50]), **options)
    assert outcome.status == "optimal" and outcome.point == pytest.approx([0.6, 0.4, 0], abs=1e-6)


def test_a_tie_break_may_leave_unknowns_out():
    objective = least_squares(np.array([[1.0, 1, 0], [0, 0, 1]]), np.array([2.0, 7]))
    tie_break = least_squares(np.array([[1.0, 0, 0]]), np.array([0.5]))
    outcome = solve(objective, Box(np.zeros(3), np.inf), tie_break=tie_break)
    assert outcome.status == "optimal" and outcome.point == pytest.approx([0.5, 1.5, 7], abs=1e-6)


def test_a_flat_first_objective():
    weights = np.array([1.0, 0.0])
    quartic = separable(
        2,
        lambda x: weights * (x - 1) ** 4,
        lambda x: 4 * weights * (x - 1) ** 3,
        lambda x: 12 * weights * (x - 1) ** 2,
    )
    outcome = solve(quartic, Box([-5, -5], 5), [4, 4], distance_to([0, 2]))
    assert outcome.status == "stationary" and outcome.point == pytest.approx([1, 2], abs=1e-4)


def test_an_unbounded_first_objective():
    assert solve(linear([-1, 1]), Box([0, 0], np.inf), method="gprm").status == "unbounded"


SLOW = [
    {"method": "gprm", "literal": True},
    {"method": "cgrm", "literal": True},
    {"method": "regularized-gradient"},
    {"method": "regularized-conditional-gradient"},
]


@pytest.mark.parametrize("options", SLOW, ids=str)
def test_the_slow_forms_approach_the_answer_and_claim_no_more(options):
    points = []
    outcome = solve(
        DIE, Simplex(6, 1.0), LOADED, max_iter=1500, callback=lambda _, x: points.append(x), **options
    )
    assert outcome.status == "iteration_limit"
    errors = [np.linalg.norm(points[k] - SHORTEST_DIE) for k in (0, 15, 150, 1500)]
    assert errors == sorted(errors, reverse=True) and errors[-1] < errors[0] / 2


@pytest.mark.parametrize("options", SLOW, ids=str)
def test_the_slow_forms_succeed_once_they_are_there(options):
    outcome = solve(linear([0, 0, 1]), Simplex(3, 1.0), [1, 0, 0], tol=1e-3, max_iter=20000, **options)
    assert outcome.status == "optimal" and outcome.point == pytest.approx([0.5, 0.5, 0], abs=1e-3)

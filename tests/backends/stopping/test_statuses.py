"""Each way a run can end, on problems whose answers are known in closed form."""

import numpy as np
import pytest
from scipy.optimize import nnls

from backends.sets.base import ProjectionFailed
from backends.sets.box import Box
from backends.sets.l2_ball import L2Ball
from backends.sets.simplex import Simplex
from tests.backends.objectives import (
    Plain,
    least_squares,
    linear,
    logistic,
    random_fit,
    rosenbrock,
    separable,
    solve,
)

METHODS = ["auto", "sgp", "ginexpm", "pgmm"]
each_method = pytest.mark.parametrize("method", METHODS)


def free(size):
    return Box(np.full(size, -np.inf), np.inf)


def orthant(size):
    return Box(np.zeros(size), np.inf)


def power(centre, exponent):
    centre = np.asarray(centre, dtype=float)
    return separable(
        centre.size,
        lambda x: (x - centre) ** exponent,
        lambda x: exponent * (x - centre) ** (exponent - 1),
        lambda x: exponent * (exponent - 1) * (x - centre) ** (exponent - 2),
        convex=True,
    )


def entropy(costs):
    return separable(
        len(costs),
        lambda x: np.where(x == 0, 0, x * np.log(x)) + costs * x,
        lambda x: np.log(x) + 1 + costs,
        lambda x: 1 / x,
        convex=True,
        barrier=True,
    )


@each_method
@pytest.mark.parametrize("start", [[-1.2, 1], [-30, 40]])
def test_a_curved_valley_is_followed_to_its_end(method, start):
    outcome = solve(rosenbrock(), free(2), start, method=method)
    assert outcome.status == "stationary"
    assert outcome.point == pytest.approx([1, 1], abs=1e-6)


@each_method
@pytest.mark.parametrize("exponent", [2, 4, 8])
@pytest.mark.parametrize("start", [[0, 0], [1e6, -1e6], [1, 2], [1 + 1e-9, 2]])
def test_flat_minima_from_far_and_warm_starts(method, exponent, start):
    outcome = solve(power([1, 2], exponent), free(2), start, method=method)
    assert outcome.status == "optimal"
    assert outcome.point == pytest.approx([1, 2], abs=1e-5)


@each_method
@pytest.mark.parametrize("exponent", [2, 4])
def test_an_answer_of_zero(method, exponent):
    outcome = solve(power([0, 0], exponent), free(2), [3, -1], method=method)
    assert outcome.status == "optimal" and np.abs(outcome.point).max() < 1e-12


@each_method
def test_a_constant_objective_takes_no_step(method):
    outcome = solve(linear([0, 0, 0]), Simplex(3, 1.0), method=method)
    assert (outcome.status, outcome.iterations) == ("optimal", 0)


@each_method
@pytest.mark.parametrize("size", [10, 250])
def test_an_ill_conditioned_fit_is_not_left_early(method, size):
    generator = np.random.default_rng(0)
    left, right = (np.linalg.qr(generator.standard_normal((rows, size))).Q for rows in (2 * size, size))
    matrix = left * np.logspace(0, -5, size) @ right.T
    answer = generator.standard_normal(size)
    noise = generator.standard_normal(2 * size)
    target = matrix @ answer + noise - left @ (left.T @ noise)
    outcome = solve(least_squares(matrix, target), free(size), method=method)
    assert outcome.status == "optimal"
    assert outcome.point == pytest.approx(answer, abs=1e-4)


@each_method
def test_a_singular_fit_ends_at_some_minimiser(method):
    matrix, target = random_fit(1, 20, 4)
    matrix = matrix @ np.random.default_rng(1).standard_normal((4, 9))
    objective = least_squares(matrix, target)
    outcome = solve(objective, free(9), method=method)
    assert outcome.status == "optimal" and np.abs(outcome.point).max() < 100
    assert objective.value(outcome.point) == pytest.approx(objective.value(np.linalg.pinv(matrix) @ target))


@each_method
@pytest.mark.parametrize("costs", [[0, 1, 2, 5], [0, 1, 60, 800]])
@pytest.mark.parametrize("start", [None, [1e-200, 1e-40, 0.5, 0.5]])
def test_huge_curvature_beside_a_pole_is_not_convergence(method, costs, start):
    costs = np.array(costs, dtype=float)
    outcome = solve(entropy(costs), Simplex(4, 1.0), start, method=method)
    assert outcome.status == "optimal"
    assert outcome.point == pytest.approx(np.exp(-costs) / np.exp(-costs).sum(), abs=1e-5)


@each_method
def test_a_saddle_is_left(method):
    objective = separable(3, lambda x: -(x**2), lambda x: -2 * x, lambda x: -2 + 0 * x, quadratic=True)
    outcome = solve(objective, Simplex(3, 1.0), method=method)
    assert outcome.status == "stationary" and sorted(outcome.point) == pytest.approx([0, 0, 1])


@each_method
def test_a_linear_objective_on_a_curved_set(method):
    outcome = solve(linear([3, -4]), L2Ball(np.zeros(2), 1.0), method=method)
    assert outcome.status == "optimal" and outcome.point == pytest.approx([-0.6, 0.8], abs=1e-7)


def rotated(objective, angle):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return Plain(
        2,
        lambda x: objective.value(turn @ x),
        lambda x: turn.T @ objective.gradient(turn @ x),
        lambda x: turn.T @ objective.hessian(turn @ x) @ turn,
        convex=objective.convex,
        quadratic=objective.quadratic,
    )


def trough(value, slope, curvature, **traits):
    """`(x - 1)^2` plus a function of `y`."""
    return Plain(
        2,
        lambda x: (x[0] - 1) ** 2 + value(x[1]),
        lambda x: np.array([2 * (x[0] - 1), slope(x[1])]),
        lambda x: np.diag([2.0, curvature(x[1])]),
        **traits,
    )


BOTTOMLESS = {
    "line": trough(lambda y: -y, lambda y: -1.0, lambda y: 0.0, convex=True, quadratic=True),
    "log": trough(lambda y: -np.log1p(y), lambda y: -1 / (1 + y), lambda y: (1 + y) ** -2, convex=True),
    "concave": trough(lambda y: -(y**2), lambda y: -2 * y, lambda y: -2.0, quadratic=True),
    "overflow": trough(lambda y: -np.exp(y), lambda y: -np.exp(y), lambda y: -np.exp(y)),
}
FADING = {
    "exp": trough(lambda y: np.exp(-y), lambda y: -np.exp(-y), lambda y: np.exp(-y), convex=True),
    "inverse": trough(lambda y: 1 / y, lambda y: -(y**-2), lambda y: 2 * y**-3, convex=True),
    "tanh": trough(
        lambda y: -np.tanh(y), lambda y: -(np.cosh(y) ** -2), lambda y: 2 * np.tanh(y) / np.cosh(y) ** 2
    ),
}


@each_method
@pytest.mark.parametrize("name", BOTTOMLESS)
def test_unbounded_objectives_name_their_direction(method, name):
    outcome = solve(BOTTOMLESS[name], orthant(2), [3, 1], method=method)
    assert outcome.status == "unbounded"
    assert outcome.runaway[1] > 100 * abs(outcome.runaway[0])


@each_method
@pytest.mark.parametrize("name", FADING)
def test_an_infimum_that_is_not_attained_is_no_success(method, name):
    outcome = solve(FADING[name], orthant(2), [3, 1], method=method)
    assert outcome.status == "stalled" and "not attained" in outcome.message
    assert outcome.runaway[1] > 100 * abs(outcome.runaway[0])


@each_method
@pytest.mark.parametrize("name", ["line", "log", "exp", "inverse"])
def test_an_escape_between_the_axes_is_found(method, name):
    outcome = solve(rotated((BOTTOMLESS | FADING)[name], 0.7), free(2), [-1, 3], method=method)
    assert outcome.status == ("unbounded" if name in BOTTOMLESS else "stalled")
    assert outcome.runaway / np.linalg.norm(outcome.runaway) == pytest.approx(
        [-np.sin(0.7), np.cos(0.7)], 1e-3
    )


@each_method
@pytest.mark.parametrize("partly", [False, True])
def test_separable_classes_have_no_best_fit(method, partly):
    rows = np.random.default_rng(3).standard_normal((40, 4))
    rows[:, 0] = np.abs(rows[:, 0]) * (np.arange(40) < 5 if partly else 1)
    outcome = solve(logistic(rows), free(4), method=method)
    assert outcome.status == "stalled" and "not attained" in outcome.message


@each_method
def test_a_pole_in_the_set_is_unbounded(method):
    objective = separable(1, np.log, lambda x: 1 / x, lambda x: -(x**-2), barrier=True)
    assert solve(objective, Box([0.0], 1.0), method=method).status == "unbounded"


@each_method
def test_a_far_answer_or_a_plateau_is_not_an_escape(method):
    far = trough(lambda y: 1e-20 * y**2 - y, lambda y: 2e-20 * y - 1, lambda y: 2e-20, convex=True)
    assert solve(far, orthant(2), method=method).point[1] == pytest.approx(5e19)
    walled = solve(linear([-1, -1]), Box([0, 0], [1e30, 1]), [0, 0], method=method)
    assert walled.status == "optimal" and walled.point == pytest.approx([1e30, 1])
    hinge = trough(
        lambda y: max(9 - y, 0) ** 4,
        lambda y: -4 * max(9 - y, 0) ** 3,
        lambda y: 12 * max(9 - y, 0) ** 2,
        convex=True,
    )
    outcome = solve(hinge, free(2), method=method)
    assert outcome.status == "optimal" and outcome.point[1] > 9 - 1e-4


def test_limits_return_the_best_point_so_far():
    outcome = solve(rosenbrock(), free(2), [-1.2, 1], line_search="max", max_iter=9)
    assert (outcome.status, outcome.iterations, len(outcome.history)) == ("iteration_limit", 9, 10)
    assert rosenbrock().value(outcome.point) == min(row.value for row in outcome.history)
    assert solve(rosenbrock(), free(2), [-1.2, 1], time_limit=0).status == "time_limit"


def test_a_callback_or_ctrl_c_interrupts():
    def ctrl_c(progress, point):
        if progress.iteration == 2:
            raise KeyboardInterrupt

    for callback in (ctrl_c, lambda progress, point: progress.iteration == 2):
        outcome = solve(rosenbrock(), free(2), [-1.2, 1], callback=callback)
        assert (outcome.status, outcome.iterations) == ("interrupted", 2)
        assert rosenbrock().value(outcome.point) < outcome.history[0].value


def test_a_failed_projection_stalls():
    class Broken(Box):
        def project(self, point, metric=None):
            raise ProjectionFailed("the solver gave up")

    outcome = solve(rosenbrock(), Broken([-2, -2], 2))
    assert outcome.status == "stalled" and "the solver gave up" in outcome.message


@each_method
def test_a_set_with_no_face_still_converges(method):
    class Faceless(Box):
        takes_metric = False

        def face(self, point, slope, metric=None):
            return None

    matrix, target = random_fit(4)
    matrix = matrix * np.logspace(0, -2, 12)
    outcome = solve(least_squares(matrix, target), Faceless(np.zeros(12), np.inf), method=method)
    answer = nnls(matrix, target)[0]
    assert outcome.status == "optimal" and outcome.point == pytest.approx(answer, abs=1e-4 * answer.max())


@each_method
def test_abs_tol_is_the_textbook_test(method):
    matrix, target = random_fit(5)
    objective, points = least_squares(matrix, target), []
    outcome = solve(
        objective, orthant(12), method=method, abs_tol=1e-4, callback=lambda _, x: points.append(x)
    )
    residuals = [np.abs(np.maximum(x - objective.gradient(x), 0) - x).max() for x in points]
    assert outcome.status == "optimal" and residuals[-1] <= 1e-4 < min(residuals[:-1])
    assert solve(objective, orthant(12), method=method, abs_tol=1e-40).status == "stalled"
    assert solve(BOTTOMLESS["line"], orthant(2), method=method, abs_tol=1e-6).status == "unbounded"

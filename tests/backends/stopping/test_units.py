"""Neither the status nor the relative accuracy depends on units."""

import numpy as np
import pytest
from scipy.optimize import minimize, nnls

from backends.sets.box import Box
from backends.sets.knapsack import Knapsack
from tests.backends.objectives import least_squares, logistic, random_fit, rosenbrock, solve

SIZE = 12


def nonnegative_fit(seed):
    matrix, target = random_fit(seed)
    return least_squares(matrix, target), lambda units: Box(0 * units, np.inf), nnls(matrix, target)[0]


def budgeted_classifier(seed):
    objective = logistic(random_fit(seed, 60)[0])
    answer = minimize(
        objective.value,
        np.full(SIZE, 1 / SIZE),
        jac=objective.gradient,
        bounds=[(0, None)] * SIZE,
        constraints={"type": "eq", "fun": lambda x: x.sum() - 1},
        tol=1e-15,
    ).x
    return objective, lambda units: Knapsack(0 * units, np.inf, 1 / units, 1.0, 1.0), answer


def valley(seed):
    return rosenbrock(), lambda units: Box(-5 * units, np.inf), np.ones(2)


@pytest.mark.parametrize("method", ["auto", "sgp", "ginexpm", "pgmm"])
@pytest.mark.parametrize("problem", [nonnegative_fit, budgeted_classifier, valley])
@pytest.mark.parametrize("seed", range(6))
def test_any_units_give_the_same_answer(method, problem, seed):
    objective, region, answer = problem(seed)
    generator = np.random.default_rng(seed)
    factor = [1e-30, 1e30, 10 ** generator.uniform(-30, 30)][seed % 3]
    units = 10 ** (generator.uniform(-12, 12) + (seed % 2) * generator.uniform(-5, 5, answer.size))
    rescaled = objective.rescaled(factor, units, constant=factor * 1e9 * (seed > 2))
    outcome = solve(rescaled, region(units), units / answer.size, method=method)
    assert outcome.status == ("optimal" if objective.convex else "stationary")
    assert outcome.point / units == pytest.approx(answer, abs=1e-5 * answer.max())


@pytest.mark.parametrize("method", ["sgp", "ginexpm", "pgmm", "gprm"])
def test_powers_of_two_change_no_iterate(method):
    objective, region, _ = nonnegative_fit(0)
    plain = solve(objective, region(np.ones(SIZE)), np.ones(SIZE), method=method)
    units = np.full(SIZE, 2.0**-40)
    scaled = solve(objective.rescaled(2.0**80, units), region(units), units, method=method)
    assert [row.value * 2.0**-80 for row in scaled.history] == pytest.approx(
        [row.value for row in plain.history]
    )


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-10, 1e-14])
def test_tol_bounds_the_error(tol):
    objective, region, answer = nonnegative_fit(1)
    outcome = solve(objective, region(np.ones(SIZE)), tol=tol)
    assert outcome.status == "optimal" and outcome.point == pytest.approx(answer, abs=tol * answer.max())

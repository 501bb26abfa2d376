"""What the papers prove, checked on small problems."""

import numpy as np
import pytest
from scipy.optimize import nnls

from backends.line_search import LargestOfRecent, Monotone, RunningAverage
from backends.methods.ginexpm import budget_share
from backends.methods.sgp import spectral_steps
from backends.methods.triangle import Triangle
from backends.projections.rules import ExactProjector, GammaRule
from backends.sets.box import Box
from backends.sets.l1_ball import L1Ball
from backends.sets.l2_ball import L2Ball
from backends.sets.sdd import Sdd
from backends.sets.simplex import Simplex
from backends.sets.spectral import Spectral
from backends.settings import Settings
from backends.workspace import Meter, Workspace
from tests.backends.objectives import least_squares, logistic, random_fit, solve

SIZE = 9
REGIONS = {
    "box": lambda: Box(np.full(SIZE, -0.1), 0.2),
    "simplex": lambda: Simplex(SIZE, 1.0),
    "l1_ball": lambda: L1Ball(np.zeros(SIZE), np.ones(SIZE), 0.5),
    "l2_ball": lambda: L2Ball(np.zeros(SIZE), 0.2),
    "spectrahedron": lambda: Spectral(3, trace_lower=1.0, trace_upper=1.0),
}
VARIANTS = [
    {},
    {"line_search": "armijo"},
    {"line_search": "max", "memory": 3},
    {"line_search": "average"},
    {"method": "sgp", "projection": "inexact"},
    {"method": "ginexpm"},
    {"method": "ginexpm", "projection": "frank-wolfe"},
    {"step": "constant"},
    {"step": "constant", "projection": "inexact", "budget": "harmonic"},
    {"method": "pgmm"},
    {"curvature": "interpolated"},
    {"method": "projected-gradient"},
]


def traced(objective, region, **options):
    points = []
    return solve(objective, region, callback=lambda _, point: points.append(point), **options), points


@pytest.mark.parametrize("options", VARIANTS, ids=str)
@pytest.mark.parametrize("name", REGIONS)
def test_every_iterate_is_feasible_and_the_last_is_optimal(name, options):
    objective, region = logistic(random_fit(0, 40, SIZE)[0]), REGIONS[name]()
    outcome, points = traced(objective, region, **options)
    assert outcome.status == "optimal" and len(points) == outcome.iterations + 1
    assert max(map(region.violation, [*points, outcome.point])) < 1e-12
    slope = objective.gradient(outcome.point)
    assert slope @ (outcome.point - region.minimize_linear(slope)) < 1e-7


@pytest.mark.parametrize("search", ["armijo", "max", "average"])
def test_dykstra_agrees_with_the_exact_projection(search):
    objective = least_squares(*random_fit(1, 30, 16))
    exact = solve(objective, Sdd(4))
    outcome, points = traced(objective, Sdd(4), projection="dykstra", line_search=search)
    assert outcome.status == "optimal" and outcome.inner_iterations > 0
    assert max(map(Sdd(4).violation, points)) < 1e-12
    assert outcome.point == pytest.approx(exact.point, abs=1e-6)


def hard_fit():
    matrix, target = random_fit(2)
    matrix = matrix * np.logspace(0, -1.5, 12)
    return least_squares(matrix, target), Box(np.zeros(12), np.inf), nnls(matrix, target)[0]


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("reference", [Monotone, lambda: LargestOfRecent(5), lambda: RunningAverage(0.85)])
def test_the_value_plus_the_allowance_never_rises(reference, scaled):
    objective, region, _ = hard_fit()
    start, reference = np.ones(12), reference()
    work = Workspace(objective, region, ExactProjector(region), Settings(), Meter(), start)
    steps = spectral_steps(work, objective.at(start), GammaRule(), reference, scaled)
    tops = [step.position.value + reference.allowance for step, _ in zip(steps, range(60), strict=False)]
    assert len(tops) > 15 and np.diff(tops).max() <= 1e-13 * tops[0]


def test_the_allowances_are_the_papers():
    values = [9.0, 5.0, 6.0, 4.0, 4.5, 3.0, 2.0]
    largest, average, level, weight = LargestOfRecent(2), RunningAverage(0.85), values[0], 1.0
    for k in range(1, len(values)):
        for reference in (largest, average):
            reference.record(values[k - 1] - values[k])
        level, weight = (0.85 * weight * level + values[k]) / (0.85 * weight + 1), 0.85 * weight + 1
        assert values[k] + largest.allowance == pytest.approx(max(values[max(k - 2, 0) : k + 1]))
        assert values[k] + average.allowance == pytest.approx(level)


def test_only_the_nonmonotone_searches_let_the_value_rise():
    objective, region, _ = hard_fit()
    for search, rises in (("armijo", False), ("max", True), ("average", True)):
        history = solve(objective, region, line_search=search, scaling="none").history
        assert (np.diff([row.value for row in history]).max() > 1e-12) == rises


@pytest.mark.parametrize(
    "options", [{"step": "constant"}, {"method": "projected-gradient"}, {"line_search": "armijo"}], ids=str
)
def test_the_error_falls_as_one_over_k(options):
    objective, region, answer = hard_fit()
    history = solve(objective, region, np.ones(12), max_iter=300, **options).history
    errors = np.array([row.value for row in history[1:]]) - objective.value(answer)
    bound = objective.known_lipschitz * np.sum((1 - answer) ** 2) / (2 * 0.9999)
    assert np.all(errors * np.arange(1, len(history)) <= bound)


def test_conditional_gradient_meets_its_rate():
    objective = least_squares(*random_fit(3))
    least = objective.value(solve(objective, Simplex(12, 1.0)).point)
    history = solve(objective, Simplex(12, 1.0), method="conditional-gradient", max_iter=200).history
    assert all(
        row.value - least <= 4 * objective.known_lipschitz / (row.iteration + 2) for row in history[1:]
    )


def test_momentum_drives_the_residual_down_as_one_over_root_k():
    objective, region, answer = hard_fit()
    _, points = traced(objective, region, method="pgmm", abs_tol=1e-7)
    step = 1 / objective.known_lipschitz
    squares = [np.sum((region.project(x - step * objective.gradient(x)) - x) ** 2) for x in points]
    fall = objective.value(points[0]) - objective.value(answer)
    assert np.all(np.minimum.accumulate(squares) * np.arange(1, len(points) + 1) <= 4 * step * fall)


@pytest.mark.parametrize("kind", ["log", "harmonic"])
def test_the_error_budget_is_positive_and_summable(kind):
    shares = [budget_share(k, kind) for k in range(5000)]
    assert min(shares) > 0 and 2.8 < sum(shares) < 3


def test_the_triangle_problem_matches_brute_force():
    generator = np.random.default_rng(0)
    alpha, beta = np.meshgrid(*[np.linspace(0, 1, 101)] * 2)
    grid = alpha[alpha + beta <= 1], beta[alpha + beta <= 1]
    for count in range(400):
        numbers = generator.standard_normal(5) + (count % 2) * np.array([-1, -1, 4, 0, 4])
        weights = Triangle(*numbers * 10.0 ** generator.integers(-200, 200)).minimizer()
        model = Triangle(*numbers)
        assert min(weights) >= 0 and sum(weights) <= 1 + 1e-15
        assert model.value(weights) <= model.value(grid).min() + 1e-12


def test_the_safeguard_makes_the_model_strongly_convex():
    generator = np.random.default_rng(1)
    for _ in range(100):
        model = Triangle(*generator.standard_normal(5) * 100).safeguarded(0.1, 10.0, 2.0, 3.0)
        shifted = [[model.h11 - 0.1 * 2, model.h12], [model.h12, model.h22 - 0.1 * 3]]
        assert np.linalg.eigvalsh(shifted)[0] > -1e-12 and model.h11 <= 20

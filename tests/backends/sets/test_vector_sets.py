"""What every vector set promises, on seeded random instances."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

from backends.sets.base import Cost
from tests.backends.sets.vector_cases import MAKERS

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
SEEDS = range(3)


@pytest.fixture(
    params=[(maker, seed) for maker in MAKERS for seed in SEEDS], ids=lambda p: f"{p[0].__name__}-{p[1]}"
)
def make(request):
    maker, seed = request.param
    return lambda unit=1.0: maker(np.random.default_rng(seed), unit)


@pytest.fixture
def rng(request):
    return np.random.default_rng([1, request.node.callspec.params["make"][1]])


def weights_for(region, rng, decades):
    return 10 ** rng.uniform(-decades, decades, region.size) if region.takes_metric and decades else None


def reference(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    return problem.solve(cp.CLARABEL)


def test_projection_matches_cvxpy(make, rng):
    region, constraints = make()
    x = cp.Variable(region.size)
    for decades in (0, 1):
        target, metric = 2 * rng.normal(size=region.size), weights_for(region, rng, decades)
        weights = np.ones(region.size) if metric is None else metric
        distance, rules = weights @ cp.square(x - target), constraints(x)
        least = reference(distance, rules)
        x.value = region.project(target, metric)
        assert distance.value == pytest.approx(least, rel=1e-6, abs=1e-6)
        assert all(np.max(rule.violation()) <= 1e-7 for rule in rules)


def test_linear_problems_match_cvxpy(make, rng):
    region, constraints = make()
    x, center = cp.Variable(region.size), region.center()
    slope = rng.normal(size=region.size)
    gap = region.linear_gap(slope, center)
    # A wide box keeps the reference solver away from unbounded problems.
    least = reference(slope @ x, [*constraints(x), cp.abs(x) <= 1e3])
    assert gap >= slope @ center - least - 1e-6
    if region.bounded:
        vertex = region.minimize_linear(slope)
        assert region.violation(vertex) <= 1e-9
        assert slope @ vertex == pytest.approx(least, abs=1e-6)
        assert region.linear_gap(slope, vertex) == pytest.approx(0, abs=1e-7)
        assert gap <= 1.1 * (slope @ center - least) + 1e-6


@pytest.mark.parametrize(("far", "decades"), [(1, 0), (1, 2), (1e4, 0), (1e-3, 0), (1, 6)])
def test_projection_is_optimal(make, rng, far, decades):
    region, _ = make()
    target = region.center() + far * rng.normal(size=region.size)
    metric, given = weights_for(region, rng, decades), target.copy()
    nearest = region.project(target, metric)
    assert np.array_equal(target, given)
    size = max(np.abs(nearest).max(), 1.0)
    allowed = 20 * max(region.accuracy, 1e-15)
    assert region.violation(nearest) <= allowed * size
    lower, upper = region.bounding_box()
    assert np.all((nearest >= lower - allowed * size) & (nearest <= upper + allowed * size))
    weights = 1.0 if metric is None else metric
    for spread in (1e-3, 1.0) * (1 if region.cost == Cost.SOLVER else 4):
        other = region.project(nearest + spread * rng.normal(size=region.size))
        terms = np.sum(weights * (np.abs(target) + size)) * size
        assert (weights * (target - nearest)) @ (other - nearest) <= allowed * terms


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(make, rng, unit):
    region, scaled = make()[0], make(unit)[0]
    target = 2 * rng.normal(size=region.size)
    assert scaled.project(unit * target) / unit == pytest.approx(region.project(target), abs=1e-10)
    assert scaled.bounded == region.bounded


@pytest.mark.parametrize("decades", [0, 1])
def test_face_gives_the_derivative_of_the_projection(make, rng, decades):
    region, _ = make()
    target, direction = rng.normal(size=(2, region.size))
    metric = weights_for(region, rng, decades)
    weights = 1.0 if metric is None else metric
    nearest = region.project(target, metric)
    face = region.face(nearest, weights * (nearest - target), metric)
    if face is None:
        assert len(region.form.lower) > region.size
        return
    ahead, behind = (region.project(target + step * direction, metric) for step in (1e-5, -1e-5))
    change = (ahead - behind) / 2e-5
    bent = face.bending(change) if face.bending else 0.0
    assert face.tangent(direction - bent / weights) == pytest.approx(change, abs=1e-5)
    if face.moving is not None:
        assert not face.tangent(direction)[~face.moving].any()


def test_center_is_inside_and_the_set_pickles(make, rng):
    region, _ = make()
    target = 3 * rng.normal(size=region.size)
    nearest, center = region.project(target), region.center()
    # From the relative interior, there is room to move away from any point of the set.
    assert region.violation(center + 1e-4 * (center - nearest) / max(np.abs(nearest).max(), 1)) <= 1e-11
    assert (region.violation(target) > 0) == (not np.array_equal(target, nearest))
    assert pickle.loads(pickle.dumps(region)).project(target) == pytest.approx(nearest, abs=1e-10)

"""What every set of matrices promises."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

from backends.sets.base import ProjectionFailed
from tests.backends.matrix_cases import CASES, solve

ORDER = 5
pytestmark = pytest.mark.parametrize("case", CASES)


def build(case, scale=1.0, order=ORDER):
    random = np.random.default_rng(1)
    return random, *CASES[case](random, order, scale)


def test_projection_agrees_with_cvxpy(case):
    random, region, constraints = build(case)
    target = 2 * random.normal(size=region.size)
    metric = np.exp(random.normal(size=region.size)) if region.takes_metric else None
    weights = np.ones(region.size) if metric is None else metric
    expected, least = solve(lambda x: weights @ cp.square(x - target), constraints, ORDER)
    point = region.project(target, metric)
    assert region.violation(point) <= 1e-10
    assert weights @ (point - target) ** 2 == pytest.approx(least, rel=1e-7)
    assert point == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("order", [2, 3, 12])
def test_projections_are_optimal_and_enclosed(case, order):
    random, region, _ = build(case, order=order)
    targets = [region.center() + size * random.normal(size=region.size) for size in (1e-3, 0.3, 1, 100, 5, 1)]
    copies = [target.copy() for target in targets]
    points = [region.project(target) for target in targets]
    assert np.array_equal(targets, copies)
    lower, upper = region.bounding_box()
    for target, point in zip(targets, points, strict=True):
        size = 1 + np.abs(point).max()
        assert region.violation(point) <= 1e-10 * size
        assert (lower - 1e-10 <= point).all() and (point <= upper + 1e-10).all()
        assert region.project(point) == pytest.approx(point, abs=1e-9 * size)
        for other in points:
            assert (target - point) @ (other - point) <= 1e-9 * size * np.linalg.norm(target)
        if "ball" not in case:
            assert np.array_equal(point.reshape(order, order), point.reshape(order, order).T)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(case, scale):
    random, region, _ = build(case)
    scaled = build(case, scale)[1]
    for _ in range(3):
        target = 3 * random.normal(size=region.size)
        assert scaled.project(scale * target) / scale == pytest.approx(region.project(target), abs=1e-9)


@pytest.mark.parametrize("length", [1e6, 1e12, 1e30, 1e200])
def test_huge_targets_survive(case, length):
    random, region, _ = build(case)
    direction = random.normal(size=region.size)
    point = region.project(length * direction)
    assert region.violation(point) <= 1e-7 * np.abs(point).max()
    if region.bounded:
        assert direction @ point == pytest.approx(direction @ region.minimize_linear(-direction), rel=1e-4)


def test_linear_minimum_and_gap(case):
    random, region, constraints = build(case)
    slope, middle = random.normal(size=region.size), region.center()
    assert region.violation(middle) <= 1e-10
    if not region.bounded:
        assert region.linear_gap(slope, middle) == np.inf
        return
    least = solve(lambda x: slope @ x, constraints, ORDER)[1]
    assert region.linear_gap(slope, middle) >= slope @ middle - least - 1e-6
    vertex = region.minimize_linear(slope)
    assert region.violation(vertex) <= 1e-9
    assert slope @ vertex == pytest.approx(least, abs=1e-6)
    assert region.linear_gap(slope, vertex) == pytest.approx(0, abs=1e-6)


def test_face_gives_the_derivative_of_the_projection(case):
    """The answer's change `d` for a change `e` in the target solves `T(d + bending(d) - e) = 0`."""
    random, region, _ = build(case)
    target, change = random.normal(size=(2, region.size))
    metric = np.exp(random.normal(size=region.size)) if region.takes_metric else None
    point = region.project(target, metric)
    face = region.face(point, (point - target) * (1 if metric is None else metric), metric)
    if case.endswith("ball"):
        assert face is None
        return
    step = (
        region.project(target + 1e-6 * change, metric) - region.project(target - 1e-6 * change, metric)
    ) / 2e-6
    assert face.tangent(step) == pytest.approx(step, abs=1e-6)
    bent = face.bending(step) if face.bending else 0
    assert face.tangent(step + bent - change) == pytest.approx(0, abs=1e-6)


def test_pickles_and_refuses_nan(case):
    random, region, _ = build(case)
    target = 3 * random.normal(size=region.size)
    point = region.project(target)
    assert region.violation(target) > 0.1
    assert pickle.loads(pickle.dumps(region)).project(target) == pytest.approx(point, abs=1e-9)
    target[3] = np.nan
    assert region.violation(target) == np.inf
    if case != "symmetric box":
        with pytest.raises(ProjectionFailed):
            region.project(target)

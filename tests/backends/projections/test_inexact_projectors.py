"""Each inexact point is feasible and meets its rule, as judged by the exact oracles."""

import pickle
from unittest import mock

import numpy as np
import pytest
from scipy.linalg import block_diag

from backends.projections.choice import make_projector
from backends.projections.dykstra import Dykstra
from backends.projections.frank_wolfe import FrankWolfe
from backends.projections.rank_p import RankP
from backends.projections.rules import GammaRule, ZetaRule
from backends.sets.box import Box
from backends.sets.knapsack import Knapsack
from backends.sets.l1_ball import L1Ball
from backends.sets.l2_ball import L2Ball
from backends.sets.product import Product
from backends.sets.sdd import Sdd
from backends.sets.simplex import Simplex
from backends.sets.spectral import Spectral
from tests.backends.matrix_cases import CASES, correlation, symmetric

GAMMA_RULES = [GammaRule(of_move=0.4999), GammaRule(of_move=0.05), GammaRule(0.01, 0.01)]


def check(projector, target, anchor, rule, metric=None):
    region, weights = projector.region, 1.0 if metric is None else metric
    point = projector.project(target, anchor, rule, metric)
    exact = region.project(target, metric)

    def squared(vector):
        return (weights * vector) @ vector

    size = np.linalg.norm(exact)
    rounding = 1e-11 * size * np.sqrt(squared(target) + squared(exact))
    assert region.violation(point) <= 1e-11 * size
    if isinstance(rule, ZetaRule):
        allowed = rule.zeta * squared(exact - target) + (1 - rule.zeta) * squared(anchor - target)
        assert squared(point - target) <= allowed + rounding
    else:
        slope = weights * (point - target)
        allowed = rule.allowance(squared(target - anchor), squared(point - target), squared(point - anchor))
        assert slope @ (point - region.minimize_linear(slope)) <= allowed + rounding
    return point


def descend(projector, rule, scale=1.0, metric=None, steps=12):
    """Checks a run of projected gradient steps, and counts those that needed no exact projection."""
    random, region = np.random.default_rng(2), projector.region
    goal, start = scale * random.normal(size=(2, region.size))
    point, curvature = region.project(start), random.uniform(0.2, 1, region.size)
    with mock.patch.object(projector, "exact", wraps=projector.exact) as exact:
        for _ in range(steps):
            target = point - curvature * (point - goal) / (1 if metric is None else metric)
            point = check(projector, target, point, rule, metric)
    assert projector.inner_iterations > 0
    return steps - exact.call_count


def vector_set(name, scale):
    return {
        "box": Box(np.full(12, -scale), scale),
        "simplex": Simplex(12, 3 * scale),
        "l1": L1Ball(np.zeros(12), np.linspace(1, 2, 12), 4 * scale),
        "l2": L2Ball(np.zeros(12), scale),
    }[name]


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("zeta", [0.3, 0.8, 0.99])
@pytest.mark.parametrize("case", ["sdd plain", "sdd nonnegative", "sdd bounds", "sdd fixed", "cut diagonal"])
def test_dykstra_on_matrices(case, zeta, scale):
    region = CASES[case](np.random.default_rng(0), 7, scale)[0]
    assert descend(Dykstra(region), ZetaRule(zeta), scale) >= 6


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("low", [-np.inf, 3.0])
def test_dykstra_on_a_box_and_a_row(low, scale):
    row, free = np.linspace(1, 2, 12), np.full(12, np.inf)
    region = Knapsack(np.zeros(12), scale, row, low * scale, 3 * scale)
    pieces = [Knapsack(-free, free, row, low * scale, 3 * scale), Box(np.zeros(12), scale)]
    assert descend(Dykstra(region, pieces), ZetaRule(), scale) >= 6


def test_dykstra_with_equalities_in_two_pieces():
    free, trace = np.full(25, np.inf), np.eye(5).ravel()
    pieces = [Knapsack(-free, free, trace, 2.0, 2.0), Spectral(5)]
    assert descend(Dykstra(Spectral(5, trace_lower=2, trace_upper=2), pieces), ZetaRule()) >= 6


@pytest.mark.parametrize("rule", GAMMA_RULES)
@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("name", ["box", "simplex", "l1", "l2"])
@pytest.mark.parametrize("scaled", [False, True])
def test_frank_wolfe(name, scale, rule, scaled):
    metric = np.linspace(1, 9, 12) if scaled else None
    assert descend(FrankWolfe(vector_set(name, scale)), rule, scale, metric) >= 3


@pytest.mark.parametrize("case", ["spectrahedron", "nuclear ball", "spectral ball", "fantope"])
def test_frank_wolfe_on_matrices(case):
    assert descend(FrankWolfe(CASES[case](np.random.default_rng(0), 4, 1.0)[0]), GAMMA_RULES[0]) >= 1


@pytest.mark.parametrize("name", ["box", "simplex", "l1", "l2", "sdd", "correlation", "spectrahedron"])
@pytest.mark.parametrize("length", [0.0, 3.0, 1e12, 1e200])
def test_the_anchor_may_be_the_answer(name, length):
    matrices = {"sdd": Sdd(4), "correlation": correlation(4), "spectrahedron": Spectral(4, trace_upper=1)}
    region = matrices.get(name) or vector_set(name, 1.0)
    projector = pickle.loads(pickle.dumps(make_projector(region, "inexact")))
    target = region.center() + length * np.random.default_rng(0).normal(size=region.size)
    answer = region.project(target)
    rule = ZetaRule() if projector.rule is ZetaRule else GAMMA_RULES[0]
    assert projector.project(target, answer, rule) == pytest.approx(answer, abs=1e-7 * np.abs(answer).max())


def with_spectrum(random, leading, order=200):
    turn = np.linalg.qr(random.normal(size=(order, order)))[0]
    return ((turn * np.r_[leading, random.uniform(-1, 0.1, order - len(leading))]) @ turn.T).ravel()


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("rule", [*GAMMA_RULES, GammaRule()])
@pytest.mark.parametrize("low", [-np.inf, 1.0])
def test_rank_p_follows_a_changing_rank(low, rule, scale):
    random = np.random.default_rng(0)
    projector = RankP(Spectral(200, trace_lower=low * scale, trace_upper=scale))
    point = projector.region.center()
    for leading in ([3.0, 2.5], [2.0] * 6, [0.4, 0.3], [1.0] * 40, [5.0]):
        target = scale * with_spectrum(random, leading)
        for _ in range(2):
            target += 1e-4 * scale * random.normal(size=target.size)
            point = check(projector, target, point, rule)
    assert projector.eigenpairs < 10 * 200 / 2


def test_rank_p_is_not_fooled_by_its_warm_start():
    """The old leading vectors stay eigenvectors, while larger eigenvalues appear elsewhere."""
    values = np.linspace(0, -1, 200)
    values[:4] = 3.0, 1.0, 0.9, 0.8
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(200, 200)))[0]
    projector = RankP(Spectral(200, trace_lower=1, trace_upper=1))
    for _ in range(2):
        target = ((turn * values) @ turn.T).ravel()
        assert projector.exact(target) == pytest.approx(projector.region.project(target), abs=1e-12)
        values[100:103] = 2.5


@pytest.mark.parametrize("connected", [False, True])
def test_rank_p_on_mostly_zero_targets(connected):
    random = np.random.default_rng(0)
    matrix = block_diag(*(symmetric(random, width) for width in [1] * 150 + [2] * 10 + [3, 3, 24]))
    matrix += connected * 0.1 * np.eye(200, k=1)
    shuffle = random.permutation(200)
    projector = RankP(Spectral(200, trace_lower=4, trace_upper=4))
    for size in (1e-3, 1.0):
        target = size * matrix[shuffle][:, shuffle].ravel()
        point = projector.exact(target)
        assert point == pytest.approx(projector.region.project(target), abs=1e-12)
        assert np.array_equal(point.reshape(200, 200), point.reshape(200, 200).T)


def test_choice():
    names = {
        kind: [
            getattr(make_projector(region, kind), "name", None)
            for region in (Spectral(3, trace_upper=1), Sdd(3), correlation(3), Simplex(3, 1.0), Spectral(3))
        ]
        for kind in ("exact", "inexact", "dykstra", "frank-wolfe")
    }
    assert names == {
        "exact": ["exact"] * 5,
        "inexact": ["rank-p", "dykstra", "dykstra", "frank-wolfe", None],
        "dykstra": [None, "dykstra", "dykstra", None, None],
        "frank-wolfe": ["frank-wolfe", None, "frank-wolfe", "frank-wolfe", None],
    }


@pytest.mark.parametrize(
    ("first", "rule"), [(Sdd(3), ZetaRule()), (Spectral(3, trace_upper=1), GAMMA_RULES[0])]
)
def test_products_certify_one_rule_for_all_parts(first, rule):
    parts = [(np.arange(0, 18, 2), first), (np.arange(1, 18, 2), Simplex(9, 4.0))]
    projector = make_projector(Product(18, parts), "inexact")
    assert projector.rule is type(rule)
    descend(projector, rule)

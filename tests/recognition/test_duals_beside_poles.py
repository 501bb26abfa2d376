"""Multipliers when some entries end so near a bound that their slopes say nothing."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import modeler

ENTROPY = "param c[n], a[n], mean_a\nvar x[n]\nminimize c' @ x + sum(x .* log(x))\nsubject to\n"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("spread", [10, 50, 200, 1000, 1e5])
def test_the_multiplier_of_a_gibbs_distribution_is_its_free_energy(spread, seed):
    c = spread * np.random.default_rng(seed).random(8)
    data = {"c": c, "a": c, "mean_a": 0}
    result = modeler.solve(ENTROPY + "total: sum(x) == 1\nsign: x >= 0", data)
    assert result.duals["total"] == pytest.approx(1 - logsumexp(-c), rel=1e-6)
    assert np.abs(result.duals["sign"]).max() <= 1e-3 * spread


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cost", [30, 300])
def test_a_second_moment_has_its_planted_multiplier(cost, seed):
    random = np.random.default_rng(seed)
    c, a = random.random(8) + cost * (np.arange(8) > 3), random.standard_normal(8)
    data = {"c": c, "a": a, "mean_a": a @ softmax(0.7 * a - c)}
    result = modeler.solve(ENTROPY + "total: sum(x) == 1\nmoment: a' @ x == mean_a\nx >= 0", data)
    assert result.duals["moment"] == pytest.approx(0.7, rel=1e-5)
    assert result.duals["total"] == pytest.approx(1 - logsumexp(0.7 * a - c), rel=1e-5)


def test_square_root_utility_with_a_nearly_worthless_good():
    worth = np.array([1.0, 2.0, 1e-7])
    model = "param w[n]\nvar x[n]\nmaximize w' @ sqrt(x)\nsubject to\nbudget: sum(x) <= 1\nx >= 0"
    result = modeler.solve(model, {"w": worth})
    assert result.duals["budget"] == pytest.approx(np.linalg.norm(worth) / 2, rel=1e-6)


def test_a_bound_keeps_its_multiplier_where_only_the_curvature_is_infinite():
    result = modeler.solve("var x[2]\nminimize sum(x^1.5) + 2 * x[1] - x[2]\nsubject to sign: x >= 0")
    assert result.duals["sign"] == pytest.approx([2, 0], abs=1e-4)


@pytest.mark.parametrize("spread", [50, 1000])
def test_an_entropy_beside_a_lasso_term_leaves_its_bounds_slack(spread):
    c = spread * np.append(0, np.random.default_rng(0).random(7))
    model = """
        param c[n]
        var x[n], y[2]
        minimize c' @ x + sum(x .* log(x)) + sumsq(y - 1) + norm(y, 1)
        subject to
          sign: x >= 0
          cap: y <= 0.25
    """
    result = modeler.solve(model, {"c": c})
    assert result.duals["sign"] == pytest.approx(np.zeros(8), abs=1e-3)
    assert result.duals["cap"] == pytest.approx([-0.5, -0.5], rel=1e-6)


@pytest.mark.parametrize("other", ["y^2", "y^2 + abs(y - 1)"])
def test_a_kink_on_a_bound_counts_with_its_feasible_side(other):
    result = modeler.solve(f"var x, y; minimize (x + 1)^2 + abs(x) + {other}; subject to sign: x >= 0")
    assert result.duals["sign"] == pytest.approx(3, rel=1e-6)

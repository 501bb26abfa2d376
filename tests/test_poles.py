"""Answers that lie very near the poles of `t log t`, against closed forms."""

import numpy as np
import pytest
from scipy.special import logsumexp

import modeler

ENTROPY = "param c[n]; var x[n]; minimize c @ x + sum(x .* log(x))"
# The last two rows are idle at the answer, and send the set down the general route.
GENERAL = "x in simplex; x[1] - x[2] <= 0.999; x[3] - x[2] <= 0.999"


def costs(seed):
    random = np.random.default_rng(seed)
    return np.append([0, 3], random.uniform(0, (30, 300)[seed % 2], 4))


def assert_solved(result, least):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["auto", "pgmm"])
def test_entropy_over_the_orthant(seed, method):
    c = costs(seed)
    result = modeler.solve(f"{ENTROPY}; subject to x >= 0", {"c": c}, method=method)
    assert_solved(result, -np.exp(-1 - c).sum())


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("constraints", ["x in simplex", GENERAL])
@pytest.mark.parametrize("start", [None, {"x": [1, *[1e-40] * 5]}], ids=["centre", "corner"])
def test_softmax(seed, constraints, start):
    c = costs(seed)
    assert_solved(
        modeler.solve(f"{ENTROPY}; subject to {constraints}", {"c": c}, start=start), -logsumexp(-c)
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_pole_away_from_zero(seed):
    c = np.random.default_rng(seed).uniform(-20, 20, 8)
    result = modeler.solve(f"{ENTROPY} + sum((1 - x) .* log(1 - x)); subject to 0 <= x <= 1", {"c": c})
    assert_solved(result, -np.logaddexp(0, -c).sum())


@pytest.mark.parametrize("seed", range(4))
def test_entropic_transport_agrees_with_sinkhorn(seed):
    C = 20 * np.random.default_rng(seed).random((4, 4))
    kernel, rows = np.exp(-C), np.ones(4)
    for _ in range(20_000):
        columns = 1 / (rows @ kernel)
        rows = 1 / (kernel @ columns)
    plan = rows[:, None] * kernel * columns
    text = (
        "param C[n, n]; var X[n, n]; minimize dot(C, X) + sum(X .* log(X))\n"
        "subject to X >= 0; rowsum(X) == 1; colsum(X) == 1"
    )
    assert_solved(modeler.solve(text, {"C": C}), np.sum(C * plan + plan * np.log(plan)))

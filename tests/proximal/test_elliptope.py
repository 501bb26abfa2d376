"""A linear objective over the correlation matrices."""

import numpy as np
import pytest

import modeler

TEXT = (
    "param W[n, n], d[n]\nvar X[n, n] symmetric\nminimize sum(W .* X)\nsubject to\nX >> 0\nunit: diag(X) == d"
)


@pytest.mark.parametrize("order", [5, 9])
def test_the_relaxed_cut_of_an_odd_cycle(order):
    W = np.roll(np.eye(order), 1, axis=1)
    result = modeler.solve(TEXT, {"W": W + W.T, "d": np.full(order, 4.0)})
    assert (result.status, result.iterations) == ("optimal", 1)
    assert result.objective == pytest.approx(-8 * order * np.cos(np.pi / order), rel=1e-8)
    assert result.duals["unit"] == pytest.approx(np.full(order, -2 * np.cos(np.pi / order)), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_multipliers_are_a_dual_answer(seed):
    rng = np.random.default_rng(seed)
    W, d = rng.normal(size=(25, 25)), rng.lognormal(size=25)
    result = modeler.solve(TEXT, {"W": W + W.T, "d": d})
    prices = result.duals["unit"]
    assert np.linalg.eigvalsh(W + W.T - np.diag(prices))[0] > -1e-5
    assert prices @ d == pytest.approx(result.objective, rel=1e-6)

"""Huber fits whose threshold is small beside the data."""

import numpy as np
import pytest

import modeler


def fit(m, n):
    rng = np.random.default_rng(0)
    plain, units = rng.normal(size=(m, n)) + 1, np.logspace(-1, 3, n)
    y = 1e3 * (plain @ rng.normal(size=n) + rng.standard_t(2, m)) + 5e4
    return {"X": plain * units, "y": y, "v": rng.uniform(0.5, 2, m)}


HEAD = "param X[m, n], y[m], v[m]\nvar w[n], b\nminimize "


@pytest.mark.parametrize(("m", "n", "method"), [(300, 10, "ssnal"), (40, 3, "clarabel")])
@pytest.mark.parametrize(("lasso", "ridge"), [(0, 0), (100, 0), (1, 0.01)])
def test_a_narrow_loss_in_raw_units(m, n, method, lasso, ridge):
    cp = pytest.importorskip("cvxpy")
    data, w, b = fit(m, n), cp.Variable(n), cp.Variable()
    text = f"sum(v .* huber(y - X @ w - b, 1.35)) + {lasso} * norm(w, 1) + {ridge} * sumsq(w)"
    result = modeler.solve(HEAD + text, data)
    loss = data["v"] @ cp.huber(data["y"] - data["X"] @ w - b, 1.35) / 2
    least = cp.Problem(cp.Minimize(loss + lasso * cp.norm1(w) + ridge * cp.sum_squares(w))).solve("CLARABEL")
    assert (result.status, result.method) == ("optimal", method)
    assert result.objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("penalty", ["", " + 100 * norm(w, 1)"])
def test_a_wide_loss_keeps_its_smooth_route(penalty):
    text, data = HEAD + "sum(huber(y - X @ w - b, 1000))" + penalty, fit(300, 10)
    smooth, kinked = modeler.solve(text, data), modeler.solve(text, data, method="ssnal")
    assert smooth.method in ("sgp", "pgmm") and smooth.success and kinked.success
    assert smooth.objective == pytest.approx(kinked.objective, rel=1e-6)

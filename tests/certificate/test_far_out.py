"""Points at which rounding or underflow hides a slope, and flat corners. None may pass for an answer."""

import numpy as np
import pytest
from scipy.special import logsumexp

import modeler


@pytest.mark.parametrize(
    "text",
    [
        "var X[2, 2] symmetric; minimize sum(X) - logdet(X)",
        "var X[2, 2] symmetric; minimize sum(X) - logdet(X) + 1000",
        "var x, y, z; minimize exp(x - y) + y - x - log(x) + z; subject to z >= 1e6",
        "var x[1300], z; minimize sumsq(x) - log(z); subject to x >= 1e4",
        "var x, y, z; minimize abs(x - y) - log(x) + z; subject to z >= 1e8",
    ],
)
def test_a_logarithm_that_falls_for_ever_beside_larger_terms_has_no_gap(text):
    result = modeler.solve(text)
    assert result.status in ("unbounded", "stalled") and result.gap is None


@pytest.mark.parametrize("level", ["1e8", "1e12"])
@pytest.mark.parametrize("row", ["t <= log(x)", "exp(t) <= x"])
def test_a_logarithm_in_a_constraint_is_not_hidden_by_a_large_value(row, level):
    text = f"var x, y, t, z; minimize abs(x - y) - t + z; subject to {row}; z >= {level}"
    assert modeler.solve(text).status == "unbounded"


def test_a_limited_logarithm_beside_a_large_value_is_optimal():
    result = modeler.solve("var x, t, z; minimize abs(x) - t + z; subject to t <= log(x); z >= 1e8")
    assert result.status == "optimal" and result.objective == pytest.approx(1e8 + 1, rel=1e-7)


@pytest.mark.parametrize("objective", ["maximize x / (1 + x)", "minimize (x + 2) / (x + 1)"])
def test_a_slope_that_cancels_on_an_asymptote_is_no_minimum(objective):
    result = modeler.solve(f"var x >= 0; {objective}")
    assert result.status == "stalled" and "not attained" in result.message


@pytest.mark.parametrize("loss", ["softplus(-(2 * y - 1) .* (A @ x))", "exp(A @ x) - y .* (A @ x)"])
def test_newton_finds_no_estimate_for_a_rare_class_without_events(loss):
    random = np.random.default_rng(0)
    data = {"A": random.normal(size=(300, 3)), "y": random.integers(0, 2, 300)}
    data["A"][:, 2], data["y"][:5] = np.arange(300) < 5, 0
    result = modeler.solve(
        f"param A[m, n], y[m]; var x[n]; minimize sum({loss})", data, method="projected-newton"
    )
    assert result.status == "stalled" and "`x[3]` runs away to -inf" in result.message


def test_a_peak_that_underflows_asks_for_a_start():
    t = np.linspace(500, 600, 30)
    text = "param t[m], y[m]; var a, b, mu; minimize sumsq(b + a * exp(-(t - mu)^2 / 50) - y)"
    data = {"t": t, "y": 1 + 3 * np.exp(-((t - 550) ** 2) / 50)}
    result = modeler.solve(text, data)
    assert result.status == "stalled" and "`exp` is flat to rounding" in result.message
    assert modeler.solve(text, data, start={"mu": 548, "a": 1})["mu"] == pytest.approx(550)


@pytest.mark.parametrize(
    "text",
    [
        "var x[300]; minimize -sum(exp(-(x - 50)^2))",
        "var x, y; minimize -exp(-(x - 50)^2); subject to y^2 == 1",
    ],
)
def test_a_plateau_is_not_stationary_on_any_route(text):
    assert modeler.solve(text).status == "stalled"


def test_a_refused_plateau_is_left_if_its_slope_survives():
    result = modeler.solve("var x; minimize (tanh(x - 100) - 0.5)^2")
    assert result.status == "stationary" and result["x"] == pytest.approx(100 + np.arctanh(0.5))


def test_a_saturated_gate_does_no_harm_beside_a_true_minimum():
    result = modeler.solve("var x[200]; start x = 2; minimize sumsq(x - 3) + sum(sigmoid(1000 * (x - 1)))")
    assert result.status == "stationary" and result.objective == pytest.approx(200)


def test_a_box_of_no_volume_is_left():
    result = modeler.solve("var x[3] >= 0; start x = 0; maximize x[1] * x[2] * x[3]; subject to sum(x) <= 3")
    assert result.status == "stationary" and result.objective == pytest.approx(1)


@pytest.mark.parametrize("objective", ["logdet(X)", "X[1, 2]"])
def test_a_curve_in_the_semidefinite_cone_is_unbounded(objective):
    result = modeler.solve(f"var X[2, 2]; maximize {objective}; subject to; X >> 0; X[1, 1] <= 1")
    assert result.status == "unbounded" and "`X[2, 2]`" in result.message


def test_a_singular_corner_pays_for_no_curve():
    result = modeler.solve("var X[2, 2]; maximize X[1, 2]; subject to; X >> 0; X[1, 1] == 0")
    assert result.status == "stalled" and "held at 0" in result.message


@pytest.mark.parametrize(
    ("text", "ending"),
    [
        ("var x >= 0, <= 1; minimize log(x)", "it has a pole where `x` is 0."),
        (
            "var x, y, z; minimize (x - y)^2 - log(x + y) + z; subject to z >= 1e6",
            "`x` runs away to +inf and `y` to +inf.",
        ),
    ],
)
def test_the_message_says_where_the_objective_falls(text, ending):
    assert modeler.solve(text).message.endswith(ending)


def test_a_can_takes_few_steps_although_its_hessian_has_a_zero_diagonal():
    text = "var r >= 0; var h >= 0; minimize 2 * pi * (r^2 + r * h); subject to pi * r^2 * h >= 330"
    result = modeler.solve(text)
    assert result.objective == pytest.approx(3 * (2 * np.pi * 330**2) ** (1 / 3)) and result.iterations < 60


def test_entropic_transport_between_histograms_with_thin_tails():
    t = np.linspace(0, 1, 30)
    a, b = (each / each.sum() for each in (np.exp(-100 * (t - 0.2) ** 2), np.exp(-60 * (t - 0.7) ** 2)))
    cost, g = (t[:, None] - t) ** 2, np.zeros(30)
    for _ in range(300):  # Sinkhorn's iteration
        f = np.log(a) - logsumexp(g - cost / 0.02, axis=1)
        g = np.log(b) - logsumexp(f[:, None] - cost / 0.02, axis=0)
    text = """param C[n, n], a[n], b[n]; var P[n, n] >= 0
    minimize sum(C .* P) + 0.02 * sum(P .* log(P))
    subject to rowsum(P) == a; colsum(P) == b"""
    result = modeler.solve(text, {"C": cost, "a": a, "b": b}, method="dual-newton")
    assert result.status == "optimal" and result.objective == pytest.approx(0.02 * (f @ a + g @ b))
    assert result["P"].sum(axis=1) == pytest.approx(a, rel=1e-9, abs=0)

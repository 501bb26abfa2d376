"""The Newton methods that a model's structure calls for, against other solvers and closed forms."""

import numpy as np
import pytest

import modeler
from backends.kinks.lagrangian import AugmentedLagrangian
from backends.separable import SeparableDual

FIT = "param A[m, n], b[m]\nvar x[n], c\nlet r = A @ x + c - b\nlet margin = sign(b) .* (A @ x + c)\n"
KINKED = {
    "deviations": "minimize norm(r, 1)",
    "quantile": "minimize sum(max(0.9 * r, -0.1 * r))",
    "pinball": "minimize mean(0.8 * pos(r) + 0.2 * pos(-r)) + 0.1 * norm(x, 1)",
    "slacks": "var u[m], v[m]\nminimize sum(u) + 3 * sum(v)\nsubject to\nfit: r + u - v == 0\nu >= 0\nv >= 0",
    "epigraph": "var u[m]\nminimize sum(u)\nsubject to -u <= r <= u",
    "residuals": "var e[m]\nmaximize -norm(e, 1)\nsubject to e == r",
    "hinge": "minimize sumsq(x) + sum(max(0, 1 - margin))",
    "hinge with slacks": "var s[m]\nminimize sumsq(x) + sum(s)\nsubject to\nfit: margin >= 1 - s\ns >= 0",
    "dead zone": "minimize sum(pos(abs(r) - 0.5))",
    "dead zone with slacks": "var s[m]\nminimize sum(s)\nsubject to\nr <= 0.5 + s\n-r <= 0.5 + s\ns >= 0",
    "chebyshev": "minimize max(abs(r))",
    "squares too": "minimize norm(r, 1) + sumsq(r) / 10 + x' @ (A' @ A) @ x / 100",
    "shortfall": "minimize c + mean(pos(-A @ x - c)) / 0.1\nsubject to\nfit: sum(x) == 1\n0 <= x <= 0.1",
}


def fit_data(rows=300, columns=16, seed=0):
    random = np.random.default_rng(seed)
    A = random.standard_normal((rows, columns))
    return {"A": A, "b": A @ random.standard_normal(columns) / 3 + random.standard_t(3, rows)}


@pytest.mark.parametrize("name", KINKED)
def test_kinks_of_tall_data_agree_with_an_interior_point_method(name):
    text, data = FIT + KINKED[name], fit_data()
    result, other = modeler.solve(text, data), modeler.solve(text, data, method="clarabel", tol=1e-9)
    assert (result.status, result.method) == ("optimal", "ssnal")
    assert result.objective == pytest.approx(other.objective, rel=1e-8)
    assert result.gap <= 1e-10 * abs(result.objective) and result.violation <= 1e-12
    if "fit:" in text:
        assert result.duals["fit"] == pytest.approx(other.duals["fit"], abs=1e-4)


def test_units_and_offsets_of_the_data_change_nothing():
    data, text = fit_data(), FIT + KINKED["quantile"]
    units = 10.0 ** np.linspace(-5, 5, 16)
    plain, raw = (
        modeler.solve(text, each) for each in (data, {"A": (data["A"] + 50) * units, "b": 1e7 * data["b"]})
    )
    assert raw.method == "ssnal"
    assert raw["x"] * units / 1e7 == pytest.approx(plain["x"], abs=1e-8)


def test_three_pieces_that_can_meet_are_not_taken_for_two_kinks():
    text = FIT + "minimize sum(max(r, 1 - margin, 0))"
    assert modeler.explain(text, fit_data()).method == "highs"


def test_sparse_and_small_models_keep_their_solvers():
    assert modeler.explain(FIT + KINKED["deviations"], fit_data(40, 3)).method == "highs"
    text = "param y[n]\nvar x[n]\nminimize sumsq(x - y) + norm(diff(x), 1) + norm(x, 1)"
    assert modeler.explain(text, {"y": np.sin(np.arange(3000.0))}).method != "ssnal"


@pytest.mark.parametrize(
    ("rest", "status"),
    [
        ("minimize norm(r, 1)\nsubject to\nx >= 0\nx[1] + x[2] + c <= -1\nc - x[3] >= 0", "infeasible"),
        ("minimize sum(pos(r)) + c", "unbounded"),
    ],
)
def test_a_model_without_an_answer_is_left_to_the_general_solvers(rest, status):
    assert modeler.solve(FIT + rest, fit_data()).status == status


def test_a_sweep_starts_each_solve_from_the_last():
    text, levels = "param q\n" + FIT + "minimize sum(max(q * r, (q - 1) * r))", [0.5, 0.51, 0.9]
    results = modeler.sweep(text, {"q": levels}, fit_data()).results
    for level, result in zip(levels, results, strict=True):
        other = modeler.solve(text, fit_data() | {"q": level}, method="highs")
        assert (result.method, result.objective) == ("ssnal", pytest.approx(other.objective, rel=1e-9))


PLAN = "param C[m, n], a[m], b[n], e\nvar x[m, n]\nsubject to\nx >= 0\nrows: rowsum(x) == a\ncolsum(x) == b\n"
ENTROPIC = PLAN.replace("subject to", "minimize sum(C .* x) + e * sum(x .* log(x))\nsubject to")


def plan_data(e):
    random = np.random.default_rng(0)
    return {"C": random.random((8, 11)), "a": random.dirichlet(np.ones(8)), "b": np.full(11, 1 / 11), "e": e}


@pytest.mark.parametrize("empty_rows", [0, 2])
def test_entropic_transport_is_sinkhorns_plan(empty_rows):
    data = plan_data(0.05)
    data["a"][:empty_rows] = 0.0
    data["a"] /= data["a"].sum()
    plan = np.exp(-data["C"] / 0.05)
    for _ in range(2000):
        plan *= (data["a"] / np.maximum(plan.sum(axis=1), 1e-300))[:, None]
        plan *= data["b"] / plan.sum(axis=0)
    result = modeler.solve(ENTROPIC, data)
    assert (result.status, result.method) == ("optimal", "dual-newton")
    assert result["x"] == pytest.approx(plan, rel=1e-8) and result.gap < 1e-12
    slopes = (data["C"] + 0.05 * np.log(plan + 1e-300))[empty_rows:, 0]
    assert np.diff(result.duals["rows"][empty_rows:]) == pytest.approx(np.diff(slopes))


def test_with_next_to_no_entropy_the_plan_is_the_linear_programs():
    data = plan_data(1e-6)
    result = modeler.solve(ENTROPIC, data)
    linear = modeler.solve(PLAN.replace("subject to", "minimize sum(C .* x)\nsubject to"), data)
    assert (result.status, result.method) == ("optimal", "dual-newton")
    assert result["x"] == pytest.approx(linear["x"], abs=1e-8)


def test_water_fills_to_one_level():
    floor = np.random.default_rng(0).lognormal(size=200)
    text = "param w[n]\nvar x[n]\nmaximize sum(log(w + x))\nsubject to\nx >= 0\npower: sum(x) <= 20"
    result = modeler.solve(text, {"w": floor})
    assert (result.method, result["x"].sum()) == ("dual-newton", pytest.approx(20))
    assert result["x"] == pytest.approx(np.maximum(1 / result.duals["power"] - floor, 0), abs=1e-10)


def test_a_concave_separable_objective_is_not_minimised_through_its_dual():
    text = "var x[60]\nminimize sum(log(1 + x))\nsubject to x in simplex"
    assert modeler.solve(text).objective == pytest.approx(np.log(2))


@pytest.mark.parametrize(
    ("owner", "text", "data"),
    [
        (AugmentedLagrangian, FIT + KINKED["deviations"], fit_data()),
        (AugmentedLagrangian, FIT + KINKED["hinge"], fit_data()),
        (SeparableDual, ENTROPIC, plan_data(0.5)),
    ],
)
def test_a_wrong_answer_is_refused_and_another_route_takes_over(monkeypatch, owner, text, data):
    right = modeler.solve(text, data)
    monkeypatch.setattr(owner, "iterate", lambda self, state, *_: (state, True))
    monkeypatch.setattr(AugmentedLagrangian, "solve", lambda self: True)
    result = modeler.solve(text, data)
    assert result.status == "optimal" and result.objective == pytest.approx(right.objective, rel=1e-6)


@pytest.mark.parametrize(("text", "data"), [(FIT + KINKED["hinge"], fit_data()), (ENTROPIC, plan_data(0.1))])
def test_the_deadline_holds_and_explain_names_the_method(text, data):
    assert modeler.solve(text, data, time_limit=0).status == "time_limit"
    explanation = modeler.explain(text, data)
    assert explanation.method == modeler.solve(text, data).method and "Newton" in str(explanation)


@pytest.mark.parametrize("method", ["ssnal", "dual-newton", "projected-newton"])
def test_a_named_method_that_does_not_fit_says_what_it_needs(method):
    with pytest.raises(modeler.ModelError, match="needs"):
        modeler.solve("var x[3]\nminimize sumsq(x)\nsubject to sum(x) == 1", method=method)


@pytest.mark.parametrize("bounds", ["", "\nsubject to x >= 0"])
@pytest.mark.parametrize("loss", ["softplus(-margin)", "huber(r, 0.1)", "r.^2"])
def test_newton_from_the_start_is_blind_to_units(loss, bounds):
    data, units = fit_data(4000, 16), 10.0 ** np.linspace(-3, 3, 16)
    text = f"{FIT}minimize sum({loss}){bounds}"
    result = modeler.solve(text, data | {"A": data["A"] * units})
    assert (result.status, result.method) == ("optimal", "projected-newton") and result.iterations < 20
    assert result["x"] * units == pytest.approx(
        modeler.solve(text, data, method="pgmm", tol=1e-8)["x"], abs=1e-5
    )


def test_newton_hands_over_a_singular_fit():
    data = fit_data(4000, 16)
    data["A"][:, 1] = data["A"][:, 0]
    least = np.linalg.lstsq(np.column_stack([data["A"], np.ones(4000)]), data["b"])[0]
    assert modeler.solve(FIT + "minimize sumsq(r)", data)["x"] == pytest.approx(least[:-1], abs=1e-5)

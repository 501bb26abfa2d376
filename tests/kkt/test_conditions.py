"""The KKT report, against points and multipliers that were worked by hand."""

import pickle

import numpy as np
import pytest

import modeler

CORNER = """
var x, y
maximize 3 * x + 5 * y
subject to a: x <= 4; b: 2 * y <= 12; c: 3 * x + 2 * y <= 18; x >= 0; y >= 0
"""


def report(text, point=None, data=None):
    problem = modeler.parse(text).bind(data)
    return problem.kkt(problem.solve() if point is None else point)


def broken(found):
    table = found.tables["conditions"]
    return [
        name for name, verdict in zip(table["condition"], table["verdict"], strict=True) if verdict == "fails"
    ]


@pytest.mark.parametrize(
    ("point", "conditions", "words"),
    [
        ((2, 6), [], "global optimum"),
        ((5, 7), ["primal feasibility"], "`a` is broken by 1; `b` is broken by 2; `c` is broken by 11"),
        ((1, 1), ["stationarity"], "no constraint is active"),
        ((4, 1), ["stationarity"], "by `y` is 5"),
        ((4, 3), ["dual feasibility"], "`a` needs the multiplier -4.5"),
        ((1.999, 6), ["complementary slackness"], "`c` has slack 0.003 and multiplier 1. It misses narrowly"),
    ],
)
def test_a_point_is_told_which_condition_it_breaks(point, conditions, words):
    found = report(CORNER, dict(zip("xy", point, strict=True)))
    assert broken(found) == conditions
    assert words in " ".join(str(found).split())


def test_a_saddle_meets_the_first_order_conditions():
    found = report("var x, y\nminimize x^2 - y^2\nsubject to -1 <= y <= 1", {"x": 0, "y": 0})
    assert not broken(found) and "not enough" in str(found) and "saddle" in str(found)


@pytest.mark.parametrize(
    ("text", "multipliers"),
    [
        ("var x[2]\nminimize sum(x)\nsubject to sumsq(x) <= 2", [-0.5]),
        ("var x[2]\nmaximize sum(x)\nsubject to sumsq(x) <= 2", [0.5]),
        ("var x[2]\nminimize sumsq(x - [2, 0])\nsubject to x in simplex", [[0, 2], -2]),
        ("var x[2]\nminimize sumsq(x - [3, -1])\nsubject to 0 <= x <= 1", [[0, -2], [-4, 0]]),
        ("var x[3]\nminimize sumsq(x)\nsubject to x[i] >= i for i in 1..2", [[2, 4]]),
        ("var x[2, 2]\nminimize sumsq(x)\nsubject to x[i, :] >= i for i in 1..2", [[[2, 2], [4, 4]]]),
    ],
)
def test_the_printed_lagrangian_is_stationary_at_the_printed_multipliers(text, multipliers):
    problem = modeler.parse(text).bind()
    found = problem.kkt(result := problem.solve())
    tables, flat = found.tables, np.concatenate([np.ravel(each) for each in multipliers])
    assert tables["constraints"]["multiplier"] == pytest.approx(flat, abs=1e-6)
    assert np.abs(tables["stationarity"]["dL"]).max() < 1e-6
    assert tables["conditions"]["verdict"] == ["holds"] * 4

    lets = map("let {} = {}".format, tables["lagrangian"]["multiplier"], multipliers)
    objective = "minimize " + found.sections[0].formula.text.removeprefix("L = ")
    lagrangian = modeler.parse("\n".join([text.split("\n")[0], *lets, objective])).bind()
    assert np.abs(lagrangian.gradient(result)["x"]).max() < 1e-5
    assert lagrangian.value(result) == pytest.approx(result.objective, abs=1e-6)


def test_a_kink_shows_its_subdifferential():
    table = report("var x[2]\nminimize sumsq(x - [3, 0.25]) + norm(x, 1)").tables["stationarity"]
    assert table["dL"] == [pytest.approx(0, abs=1e-6), None]
    assert [table["dL from below"][1], table["dL from above"][1]] == pytest.approx([-1.5, 0.5], abs=1e-5)


def test_a_semidefinite_constraint_has_a_matrix_for_a_multiplier():
    found = report("var X[2, 2] symmetric\nminimize sumsq(X - [[1, 0], [0, -2]])\nsubject to X >> 0")
    assert found.tables["multiplier of x >> 0"]["2"] == pytest.approx([0, 4], abs=1e-6)
    assert found.tables["stationarity"]["dL"] == pytest.approx([0] * 4, abs=1e-6)


def test_a_result_of_another_problem_is_checked_anew():
    model = modeler.parse("param c = 1\nvar x\nminimize (x - c)^2")
    assert broken(model.bind({"c": 2}).kkt(model.solve())) == ["stationarity"]


def test_labels_stay_text():
    pandas = pytest.importorskip("pandas")
    data = {"c": pandas.Series({r"<b>$\input{a}$&": 1.0, "\x1b[2J": 2.0})}
    found = report("param c[n]\nvar x[n]\nminimize sumsq(x)\nsubject to low: x >= c", data=data)
    assert "<b>" not in found._repr_html_() and r"\input" not in found.latex() and "\x1b" not in str(found)
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_a_long_table_keeps_its_broken_rows():
    found = report("var x[500]\nminimize sumsq(x)\nsubject to x >= 0", {"x": np.arange(498.0, -2, -1)})
    assert found.tables["constraints"]["state"][-2:] == ["active", "broken"] and "440 more rows" in str(found)


def test_a_kink_elsewhere_leaves_the_multiplier_as_by_hand():
    """At (0.5, 1) the larger piece has the gradient (-3, 2), and the constraint balances the 2."""
    found = report("var x, y; minimize max(x^2 + y^2, (x - 2)^2 + y^2); s.t. y >= 1", {"x": 0.5, "y": 1})
    assert found.tables["constraints"]["multiplier"] == pytest.approx([2])
    assert found.tables["stationarity"]["dL"] == pytest.approx([-3, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        ("minimize sumsq(x - [1, 0.2]) + norm(x, 1)", "The shortest has -1 for `x[1]`"),
        ("maximize -sumsq(x - [1, 0.2]) - norm(x, 1)", "The shortest has 1 for `x[1]`"),
        ("minimize sumsq(x) + 2 * x[1] + norm(x)", "`x[1]` is 1 from below and 3 from above"),
    ],
)
def test_a_kink_is_not_said_to_have_a_gradient(objective, words):
    found = report(f"var x[2]; {objective}", [0, 0])
    assert broken(found) == ["stationarity"] and words in " ".join(str(found).split())


CUSP = "var x, y; maximize x; s.t. y <= (1 - x)^3; y >= 0"  # Kuhn and Tucker's


@pytest.mark.parametrize(
    "text", [CUSP, "var x; minimize x; s.t. x^2 <= 0", "var x, y; minimize x; s.t. y^2 == x^3"]
)
def test_a_solution_without_multipliers_is_not_said_to_have_them(text):
    found = report(text)
    assert found.tables["conditions"]["verdict"][1] != "holds"
    assert "constraint qualification" in " ".join(str(found).split())


def test_the_conditions_do_not_rule_out_a_cusp():
    assert "cannot rule this point out" in " ".join(str(report(CUSP, {"x": 1, "y": 0})).split())
    assert "qualification" not in str(report(CUSP, {"x": 0, "y": 1}))


@pytest.mark.parametrize("weight", [1e-9, 1, 1e9])
def test_a_multiplier_that_is_large_by_its_units_holds(weight):
    found = report(f"var x, y; minimize {weight} * (x + y); s.t. x^2 + y^2 <= 2e-6")
    assert set(found.tables["conditions"]["verdict"]) == {"holds"}


def test_a_control_that_vanishes_does_not_hide_stationarity():
    """Nothing depends on the last control, so all its terms are zero at the solution."""
    text = """param n = 300; var x[n], u[n]; minimize (sumsq(u) + sumsq(x)) / n
        s.t. x[1] == 1; n * (x[i + 1] - x[i]) == sin(x[i]) + u[i] for i in 1..n - 1"""
    assert set(report(text).tables["conditions"]["verdict"]) == {"holds"}

"""Ranges against textbook figures, and against solving again."""

import json

import numpy as np
import pytest
from scipy.optimize import linprog

import modeler
from modeler.cli import main

INF = np.inf
WYNDOR = """
var doors, windows
maximize 3 * doors + 5 * windows
subject to
  plant1: doors <= 4
  plant2: 2 * windows <= 12
  plant3: 3 * doors + 2 * windows <= 18
  doors >= 0
  windows >= 0
"""


def tables(text, data=None):
    problem = modeler.parse(text).bind(data)
    result = problem.solve()
    found = problem.sensitivity(result).tables
    return found["costs"], found["right-hand sides"], result


def matches(table, **columns):
    for name, expected in columns.items():
        assert table[name.replace("_", " ")] == pytest.approx(expected, rel=1e-9, abs=1e-9), name


def test_wyndor_glass_of_hillier_and_lieberman():
    costs, limits, _ = tables(WYNDOR)
    matches(costs, value=[2, 6], reduced_cost=[0, 0], cost_from=[0, 2], cost_to=[7.5, INF])
    matches(limits, shadow_price=[0, 1.5, 1], limit_from=[2, 6, 12], limit_to=[INF, 18, 24], slack=[2, 0, 0])


def test_dakota_furniture_of_winston():
    costs, limits, _ = tables("""
        param A = [[8, 6, 1], [4, 2, 1.5], [2, 1.5, 0.5]]
        var x[3]
        maximize dot([60, 30, 20], x)
        subject to A @ x <= [48, 20, 8]; x >= 0""")
    matches(costs, value=[2, 0, 8], reduced_cost=[0, -5, 0], cost_from=[56, -INF, 15], cost_to=[80, 35, 22.5])
    matches(limits, shadow_price=[0, 10, 10], limit_from=[24, 16, 20 / 3], limit_to=[INF, 24, 10])


def test_a_limit_is_the_constant_as_written_on_either_side():
    _, limits, _ = tables("var x, y\nminimize x + 3 * y\nsubject to 3 <= x + y + 1 <= 9; 0 <= x <= 1; y >= 0")
    assert limits["constraint"] == ["3 <= x + y + 1", "x + y + 1 <= 9", "x <= 1"]
    matches(limits, limit=[3, 9, 1], activity=[3, 3, 1], shadow_price=[3, 0, -2])
    matches(limits, limit_from=[2, 3, 0], limit_to=[9, INF, 2])


def test_entries_go_by_their_labels_and_indices():
    pandas = pytest.importorskip("pandas")
    data = {"c": pandas.Series({"oats": 1.0, "milk": 2.0})}
    text = "param c[n]\nvar x[n]\nminimize dot(c, x)\nsubject to a: x >= c; b: x[k - 1] <= 9 for k in 2..3"
    costs, limits, _ = tables(text, data)
    assert costs["unknown"] == ['x["oats"]', 'x["milk"]']
    assert limits["constraint"] == ["a[oats]", "a[milk]", "b[2]", "b[3]"]


@pytest.mark.parametrize("seed", range(12))
def test_each_range_ends_where_solving_again_says(seed):
    rng = np.random.default_rng(seed)
    A, E, inner, c = rng.normal(size=(4, 4)), rng.normal(size=(1, 4)), rng.random(4), rng.normal(size=4)
    b = np.concatenate([A @ inner - rng.random(4), A @ inner + rng.random(4), np.full(4, 1.5), E @ inner])
    sign, spread = (-1) ** seed, 6 * (seed >= 6)
    rows, units = 10.0 ** rng.uniform(-spread, spread, (2, 4))
    text = f"""param A[4, 4], E[1, 4], c[4], lo[4], hi[4], u[4], d[1]\nvar x[4]
        {"minimize" if sign > 0 else "maximize"} dot(c, x) + 7
        subject to lo <= A @ x <= hi; 0 <= x <= u; E @ x == d"""
    data = {"A": rows[:, None] * A / units, "E": E / units, "c": c / units, "d": b[12:]}
    costs, limits, _ = tables(text, data | {"lo": b[:4] * rows, "hi": b[4:8] * rows, "u": b[8:12] * units})

    def best(c, b):
        G, h = np.vstack([-A, A, np.eye(4)]), np.concatenate([-b[:4], b[4:12]])
        found = linprog(sign * c, G, h, E, b[12:])
        return sign * found.fun if found.success else np.nan

    def check(value_at, here, rate, ends):
        for end, side in zip(ends, (-1, 1), strict=True):
            inside = here + 50 * side if np.isinf(end) else end - 1e-9 * side
            assert value_at(inside) == pytest.approx(best(c, b) + rate * (inside - here), abs=1e-6)
            if np.isfinite(end):
                assert not abs(value_at(end + side) - best(c, b) - rate * (end + side - here)) < 1e-6

    for j, unit in enumerate(units):
        ends = costs["cost from"][j] * unit, costs["cost to"][j] * unit
        check(lambda t, j=j: best(np.where(np.arange(4) == j, t, c), b), c[j], costs["value"][j] / unit, ends)
    for i, unit in enumerate([*rows, *rows, *units, 1.0]):
        ends, price = (
            (limits["limit from"][i] / unit, limits["limit to"][i] / unit),
            limits["shadow price"][i],
        )
        check(lambda t, i=i: best(c, np.where(np.arange(13) == i, t, b)), b[i], price * unit, ends)


@pytest.mark.parametrize("seed", range(6))
def test_a_degenerate_program_keeps_the_point_and_the_duals_of_its_result(seed):
    text = """param C[4, 4]\nvar X[4, 4]\nminimize sum(C .* X)
        subject to rows: rowsum(X) == 1; columns: colsum(X) >= 1; X >= 0"""
    problem = modeler.parse(text).bind({"C": np.random.default_rng(seed).integers(1, 4, (4, 4))})
    result = problem.solve()
    report = problem.sensitivity(result)
    matches(report.tables["costs"], value=result["X"].ravel())
    matches(report.tables["right-hand sides"], shadow_price=[*result.duals["rows"], *result.duals["columns"]])
    assert "degenerate" in str(report)


def test_ties_and_points_between_vertices_are_said():
    problem = modeler.parse("var x[2]\nmaximize sum(x)\nsubject to sum(x) <= 2; x >= 0").bind()
    assert "not the point" not in (text := str(problem.sensitivity([0, 2]))) and "costs nothing" in text
    assert "not the point" in str(problem.sensitivity([1, 1]))
    with pytest.raises(modeler.ModelError, match="optimal point"):
        problem.sensitivity([0, 1])


@pytest.mark.parametrize(
    ("text", "flags", "status", "words"),
    [
        (WYNDOR, "--sensitivity", 0, "limit from"),
        (WYNDOR, "--sensitivity --kkt --latex", 0, r"$7.5$"),
        (WYNDOR, "--latex", 2, "--kkt"),
        (WYNDOR, "--kkt --latex --json", 2, "not allowed"),
        (WYNDOR, "--kkt --sweep a=1,2", 2, "one solve"),
        (WYNDOR + "doors >= 5", "--sensitivity --kkt", 1, "no optimal point"),
        (WYNDOR + "doors^2 <= 5", "--sensitivity", 2, "this constraint is not linear"),
    ],
)
def test_the_command(tmp_path, capsys, text, flags, status, words):
    (tmp_path / "m.opt").write_text(text)
    assert main(["solve", str(tmp_path / "m.opt"), *flags.split()]) == status
    assert words in "".join(capsys.readouterr())


def test_json_holds_the_tables(tmp_path, capsys):
    (tmp_path / "m.opt").write_text(WYNDOR)
    main(["solve", str(tmp_path / "m.opt"), "--sensitivity", "--json"])
    assert json.loads(capsys.readouterr().out)["tables"]["costs"]["cost to"] == [7.5, None]

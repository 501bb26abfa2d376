"""`Problem.verify`, on points whose standing is known in closed form."""

import json
import pickle

import numpy as np
import pytest
from scipy.optimize import nnls

import modeler
from modeler.cli import main

QP = """var x[2]
minimize sumsq(x - [2, 1])
subject to
  cap: sum(x) <= 2
  0 <= x <= 5
"""


def verify(text, point, data=None, **options):
    return modeler.parse(text).bind(data or {}).verify(point, **options)


def test_the_answer_is_verified_with_its_rows():
    point = np.array([1.5, 0.5])
    certificate = verify(QP, {"x": point})
    assert certificate.status == "optimal" and certificate.gap < 1e-12 and list(point) == [1.5, 0.5]
    assert max(certificate.feasibility, certificate.stationarity, certificate.complementarity) < 1e-12
    cap, lower, upper = certificate.constraints
    assert cap[:2] == (4, "cap") and "sum(x) <= 2" in cap.text and (lower.line, lower.label) == (5, None)
    assert (cap.slack, cap.multiplier) == pytest.approx((0, -1))
    assert lower.slack == pytest.approx([1.5, 0.5]) and upper.slack == pytest.approx([3.5, 4.5])
    assert not lower.multiplier.any()


def test_a_wrong_point_is_refused_with_the_reason_and_a_true_gap():
    inside, outside = verify(QP, {"x": [1, 0.5]}), verify(QP, {"x": [2, 1]})
    assert inside.status == outside.status == "unverified"
    assert (
        "not stationary" in inside.message
        and inside.gap == pytest.approx(0.75)
        and inside.stationarity > 0.01
    )
    assert "`cap` (line 4)" in outside.message and outside.constraints[0].slack == -1


def test_the_tolerance_decides():
    rough = {"x": [1.51, 0.49]}
    assert [verify(QP, rough, tol=tol).status for tol in (1e-2, 1e-6)] == ["optimal", "unverified"]
    with pytest.raises(modeler.ModelError, match="`tol` cannot be"):
        verify(QP, rough, tol=-1)


def test_a_small_row_is_not_hidden_by_a_large_one():
    text = "var x[2]; minimize sum(x); subject to x[1] >= 1e12; x[2] >= 1e-3"
    assert verify(text, {"x": [1e12, 4e-4]}).feasibility == pytest.approx(0.6)


@pytest.mark.parametrize("row", ["x[2] <= 0", "x[2] + x[3] == 0", "x <= [2e9, 0, 0]"])
def test_a_large_entry_excuses_only_the_rounding_of_a_zero(row):
    text = f"var x[3]; minimize x[1]; subject to x[1] >= 1e9; {row}"
    assert "not feasible" in verify(text, {"x": [1e9, 50, 0]}).message
    assert verify(text, {"x": [1e9, 1e-5, 0]}).status == "optimal"
    assert verify(text.replace("1e9", "1"), {"x": [1, 1e-8, 0]}).status == "optimal"


@pytest.mark.parametrize("condition", ["X >> 0", "X in sdd"])
@pytest.mark.parametrize(
    ("matrix", "holds"),
    [
        ([[1e8, 0], [0, -50]], False),
        ([[1e8, 1e5], [1e5, 50]], False),
        ([[1e8, 0], [0, -1e-5]], True),
        ([[1e8, 1e8], [1e8, 1e8 - 1]], True),
        ([[1, 0], [0, -1e-8]], True),
    ],
)
def test_each_row_of_a_matrix_has_its_own_scale(condition, matrix, holds):
    text = f"var X[2, 2] symmetric; minimize X[1, 1]; subject to {condition}; X[1, 1] >= {matrix[0][0]}"
    assert (verify(text, {"X": matrix}).feasibility <= 1e-6) == holds


def test_a_point_without_curvature_may_be_a_saddle():
    peano = "var x, y; start x = 0; start y = 0; minimize (y - x^2) * (y - 2 * x^2)"
    assert "may be a saddle" in verify(peano, {"x": 0, "y": 0}).message
    assert "may be a saddle" in modeler.solve(peano).message
    assert "saddle" not in modeler.solve("var x, y; minimize x^2 + (y^2 - 1)^2").message


@pytest.mark.parametrize("method", ["projected-gradient", "sgp"])
def test_an_unaided_run_to_the_origin_stops_once_it_is_verified(method):
    text = "var x, y; start x = 10; start y = 1; minimize (x^2 + 10 * y^2) / 2"
    result = modeler.solve(text, method=method, polish=False)
    assert result.status == "optimal" and 1e-40 < result.objective < 1e-24


def test_rounding_at_a_bound_of_zero_is_allowed():
    certificate = verify("var x[3]; minimize [1, 2, 3]' @ x; subject to x in simplex", {"x": [1, -1e-17, 0]})
    assert certificate.status == "optimal" and certificate.feasibility < 1e-9


def test_a_value_that_a_slight_violation_buys_is_refused():
    text = "var x, y; minimize x - y; subject to x - y >= 1; y == 1e9"
    assert verify(text, {"x": 1e9 + 1, "y": 1e9}).status == "optimal"
    assert verify(text, {"x": 1e9 + 0.5, "y": 1e9}).status == "unverified"


@pytest.mark.parametrize(
    ("text", "point", "status"),
    [
        ("var x, y; minimize x^2 + (y^2 - 1)^2", {"x": 0, "y": 0}, "unverified"),
        ("var x, y; minimize x^2 + (y^2 - 1)^2", {"x": 0, "y": 1}, "stationary"),
        ("var x; minimize x^3", {"x": 0}, "unverified"),
        ("var x, y; minimize -x * y; subject to x >= 0; y >= 0; x + y <= 2", {"x": 0, "y": 0}, "unverified"),
        # Indefinite, yet never negative on the cone.
        ("var x, y; minimize x * y; subject to x >= 0; y >= 0", {"x": 0, "y": 0}, "stationary"),
        # The objective curves downward along the circle, and the constraint's curvature decides.
        ("var x, y; minimize -2 * x^2 - y^2; subject to x^2 + y^2 <= 1", {"x": 1, "y": 0}, "stationary"),
        ("var x, y; minimize -2 * x^2 - y^2; subject to x^2 + y^2 <= 1", {"x": 0, "y": 1}, "unverified"),
        ("var x; minimize abs(x - 1) + x^2 / 4", {"x": 1}, "optimal"),
        ("var x; minimize abs(x - 1) + x^2", {"x": 1}, "unverified"),
        ("var x[2]; minimize norm(x) + x[1] / 2", {"x": [0, 0]}, "optimal"),
        ("var x[2]; minimize sum(x .* log(x)); subject to x in simplex", {"x": [1, 0]}, "unverified"),
        (
            "var x[2]; minimize sum(x .* log(x)) + 1; subject to x >= 0",
            {"x": [np.exp(-1), 1e-40]},
            "unverified",
        ),
        ("var x, y; maximize y; subject to y <= log(x)", {"x": np.exp(33), "y": 33}, "unverified"),
        ("var x, y; minimize 1e10 * x + y; subject to x >= 1; x + y <= 5", {"x": 1, "y": 0}, "unverified"),
        ("var x; minimize -log(x)", {"x": -1}, "unverified"),
        ("var x, y; minimize (1 - x)^2 + 100 * (y - x^2)^2", {"x": 1 + 1e-8, "y": 1}, "stationary"),
        ("var x, y; minimize (1 - x)^2 + 100 * (y - x^2)^2", {"x": 1.01, "y": 1.0201}, "unverified"),
    ],
)
def test_points_of_known_standing(text, point, status):
    assert verify(text, point).status == status


def test_a_saddle_of_a_large_model_is_refused():
    text = "var x[300]; minimize sum((x[1..299] - 1)^2) + (x[300]^2 - 1)^2"
    assert "saddle" in verify(text, {"x": np.append(np.ones(299), 0)}).message
    assert verify(text, {"x": 1}).status == "stationary"


@pytest.mark.parametrize("size", [6, 150])
@pytest.mark.parametrize("spread", [0, 1e-9, 1e-5, 1e-1])
def test_no_gap_is_below_the_error(size, spread):
    random = np.random.default_rng(size)
    matrix, target = random.normal(size=(2 * size, size)), random.normal(size=2 * size)
    answer, norm = nnls(matrix, target)
    point = answer + spread * random.random(size)
    error = np.sum((matrix @ point - target) ** 2) - norm**2
    text = "param A[m, n], b[m]; var x[n]; minimize sumsq(A @ x - b); subject to x >= 0"
    certificate = verify(text, {"x": point}, {"A": matrix, "b": target})
    assert certificate.gap >= error - 1e-15 * norm**2
    assert (certificate.status == "optimal") == (error <= 1e-6 * norm**2)
    assert certificate.status != "optimal" or certificate.gap <= 1e-4 * norm**2


def test_a_fit_that_ignores_a_weak_direction_is_refused_with_the_remedy():
    t, y = 1.7e9 + 5 * np.arange(13), 20 + 0.4 * np.arange(13) + 0.1 * (-1) ** np.arange(13)
    text = "param t[m], y[m]; var a, b; minimize sumsq(a + b * t - y)"
    message = verify(text, {"a": y.mean(), "b": 0}, {"t": t, "y": y}).message
    assert "centre `t`" in message and "condition number" in message


def test_a_result_carries_its_certificate_into_pickles_and_files(tmp_path):
    result = pickle.loads(pickle.dumps(modeler.solve(QP)))
    assert result.certificate.status == "optimal" and result.notes == ()
    assert result.certificate.constraints[0].multiplier == result.duals["cap"]
    result.save(tmp_path / "r.json")
    saved = json.loads((tmp_path / "r.json").read_text())
    assert saved["notes"] == [] and saved["certificate"]["constraints"][0]["multiplier"] == pytest.approx(-1)
    assert modeler.solve("var x; minimize x; subject to x >= 1; x <= 0").certificate is None


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--at x=[1.5,0.5]", 0, "optimal"),
        ("--at r.json --json", 0, '"status": "optimal"'),
        ("--at r.json x=0", 1, "not stationary"),
        ("--at x=[1.51,0.49] --tol 0.01", 0, "optimal"),
        ("--at y=1", 2, "not an unknown"),
        ("--at x=[1,2,3]", 2, "but the model has"),
        ("--at x=1 --at x=2", 2, "twice"),
        ("--at absent.json", 2, "no file"),
        ("", 2, "--at"),
    ],
)
def test_the_command(tmp_path, monkeypatch, capsys, flags, status, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.opt").write_text(QP)
    modeler.solve(QP).save("r.json")
    assert main(["verify", "m.opt", *flags.split()]) == status
    assert words in "".join(capsys.readouterr())


@pytest.mark.parametrize("objective", ["x", "(x - 1.7e9)^2 + (y - 1.7e9)^2"])
def test_time_stamps_do_not_excuse_a_broken_duration(objective):
    text = f"var x, y; minimize {objective}; subject to; x >= 1.7e9; apart: y >= x + 60"
    assert "breaks `apart`" in verify(text, {"x": 1.7e9, "y": 1.7e9}).message
    assert verify(text, {"x": 1.7e9, "y": 1.7e9 + 60}).status == "optimal"


def test_a_value_on_its_floor_may_not_be_owed_to_a_broken_row():
    text = "var x, y; minimize (x - 1700000060)^2 + (y - 1.7e9)^2; subject to y >= x"
    assert verify(text, {"x": 1700000060, "y": 1.7e9}).status == "unverified"
    assert verify(text, {"x": 1700000030, "y": 1700000030}).status == "optimal"


def test_a_tie_break_is_said_to_be_unchecked():
    certificate = verify("var x[2]; minimize (sum(x) - 2)^2; then minimize norm(x)", {"x": [5, -3]})
    assert certificate.verified and "tie-break" in certificate.message

"""What is shown is what ran."""

import json
import pickle

import numpy as np
import pytest

import modeler

VALLEY = """var x[2]; start x = [-0.55, 0.8]
minimize (1 - x[1])^2 + 10 * (x[2] - x[1]^2)^2
subject to sumsq(x) <= 1"""
H, C = np.array([[4.0, 1.0], [1.0, 1.0]]), np.array([1.0, -3.0])
BOX = """param H = [[4, 1], [1, 1]]; var x[2]; start x = [-4, 5]
minimize x' @ H @ x / 2 - dot([1, -3], x) + 20
subject to -5 <= x <= 5"""
TIED = "var x[2]; start x = [3, 0]; minimize (sum(x) - 2)^2; then minimize sumsq(x); subject to 0 <= x <= 3"


def traced(text, **options):
    points = []
    result = modeler.solve(text, callback=lambda step: points.append(step["x"]), **options)
    return result, np.array(points)


def test_projected_gradient_is_the_textbook_iteration_to_its_last_point():
    result, points = traced(BOX, method="projected-gradient")
    step = 0.9999 / np.linalg.eigvalsh(H)[-1]
    expected = np.clip(points[:-1] - step * (points[:-1] @ H - C), -5, 5)
    assert result.status == "optimal" and np.abs(points[1:] - expected).max() < 1e-10
    assert np.array_equal(points[-1], result["x"])
    assert result["x"] == pytest.approx(np.linalg.solve(H, C), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "method"),
    [
        *((VALLEY, m) for m in ("sgp", "ginexpm", "pgmm", "conditional-gradient")),
        (TIED, "gprm"),
        (TIED, "cgrm"),
    ],
)
def test_without_polish_every_iterate_is_the_methods_own(text, method):
    result, points = traced(text, method=method, polish=False)
    assert result.success and np.array_equal(points[-1], result["x"])
    assert [step.kind for step in result.history] == ["start"] + ["method"] * result.iterations
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    assert [step.length for step in result.history[1:]] == pytest.approx(lengths, rel=1e-6, abs=1e-14)


def test_examinations_leave_an_unaided_method_undisturbed():
    text = "var x[30]; start x = 1; minimize sum((1..30).^3 .* (x - 2).^2) + 1"
    options = {"method": "pgmm", "polish": False, "max_iter": 120}
    often, rarely = (traced(text, tol=tol, **options)[1] for tol in (1e-4, 1e-12))
    assert len(often) > 60 and np.array_equal(often, rarely[: len(often)])


def test_other_steps_are_marked_and_saved(tmp_path):
    result, points = traced(VALLEY)
    assert len(points) == len(result.history) == result.iterations + 1
    assert {"start", "method", "newton"} <= {step.kind for step in result.history}
    assert np.array_equal(points[-1], result["x"]) and any(step.backtracks for step in result.history)
    assert np.array(result.history, dtype=float).shape[1] == 6
    result.save(tmp_path / "r.json")
    kinds = [step.kind for step in pickle.loads(pickle.dumps(result)).history]
    assert kinds == [step["kind"] for step in json.loads((tmp_path / "r.json").read_text())["history"]]


def test_verbose_measures_every_row_and_changes_nothing(capsys):
    quiet, points = traced(BOX, method="sgp")
    result = modeler.solve(BOX, method="sgp", verbose=True)
    header, *rows = (line.split() for line in capsys.readouterr().err.splitlines())
    assert header == ["iteration", "kind", "objective", "residual", "step", "backtracks", "x[1]", "x[2]"]
    table = np.array([row[2:] for row in rows], dtype=float)
    residuals = np.abs(np.clip(points - (points @ H - C), -5, 5) - points).max(axis=1)
    assert table[:, 1] == pytest.approx(residuals, rel=1e-2, abs=1e-12)
    assert table[:, 4:] == pytest.approx(points, rel=1e-6)
    assert (result.evaluations, result.projections) == (quiet.evaluations, quiet.projections)


def test_verbose_takes_the_prox_of_a_penalty(capsys):
    modeler.solve("var x[4]; minimize sumsq(x - [3, 0, 0, 0]) / 2 + norm(x, 1)", verbose=True)
    header, first, *_, last = (line.split() for line in capsys.readouterr().err.splitlines())
    assert header[-1] == "backtracks" and float(first[3]) == 2 and float(last[3]) < 1e-9


def test_the_bounds_in_a_comparison_lie_above_the_runs():
    pytest.importorskip("matplotlib")
    table = modeler.compare(BOX)
    assert set(table._bounds) == {"projected-gradient", "conditional-gradient"}
    answer = np.linalg.solve(H, C)
    distance = np.sum(([-4, 5] - answer) ** 2)
    assert table._bounds["projected-gradient"].constant == pytest.approx(
        distance * np.linalg.norm(H, 2) / 2, 1e-3
    )
    for result in table:
        assert not any(step.is_aided for step in result.history)
        if bound := table._bounds.get(result.method):
            errors = np.array([step.objective for step in result.history[1:]]) - (20 - C @ answer / 2)
            assert np.all(errors <= bound.constant / (np.arange(1, len(errors) + 1) + bound.shift))
    assert len(table.plot().axes[1].get_legend().get_texts()) == 2
    assert not modeler.compare(VALLEY)._bounds


def test_a_direct_solve_is_one_line():
    [line] = modeler.solve("var x; minimize x; subject to x >= 1", method="highs").history
    assert line.kind == "solver"


def test_verbose_shows_the_objective_at_the_point_of_its_row(capsys):
    text = "var x, y; start x = 10; start y = 1; minimize (x^2 + 10 * y^2) / 2"
    modeler.solve(text, method="pgmm", polish=False, verbose=True)
    table = np.array([line.split()[2:] for line in capsys.readouterr().err.splitlines()[1:]], dtype=float)
    assert table[:, 0] == pytest.approx(table[:, 4:] ** 2 @ [0.5, 5], rel=1e-5, abs=0)

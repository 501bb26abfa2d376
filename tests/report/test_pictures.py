import io
import pickle
import sys

import numpy as np
import pytest

import modeler
from modeler.api.tracing import Trace


def figure_of(text, data=None, **options):
    problem = modeler.parse(text).bind(data)
    trace = Trace(problem, None)
    result = problem.solve(callback=trace, **options)
    figure = trace.figure(result)
    figure.savefig(io.BytesIO(), dpi=20)
    return figure, result


def test_the_plane_shows_the_set_and_the_path():
    figure, _ = figure_of("var x[2]; start x = [-1, 0]; minimize sumsq(x - [3, 4]); s.t. norm(x) <= 1")
    [axes] = figure.axes
    assert np.linalg.norm(axes.patches[0].get_xy(), axis=1) == pytest.approx(1)
    path = axes.lines[0].get_xydata()
    assert path[[0, -1]] == pytest.approx(np.array([[-1, 0], [0.6, 0.8]]), abs=1e-5)
    assert axes.get_xlim()[0] < -1 < 1 < axes.get_xlim()[1]


def test_labels_are_not_mathtext():
    text = "param c[n]; var x[n]; minimize -c' @ log(x); s.t. x in simplex"
    figure, _ = figure_of(text, {"c": {r"$\oops{$": 1, "b": 2}})
    assert figure.axes[0].get_xlabel() == r'x["$\oops{$"]'


def test_every_start_is_drawn():
    text = "var x, y; minimize (x^2 - 1)^2 + x / 2 + y^2; s.t. -2 <= x <= 2; -1 <= y <= 1"
    figure, result = figure_of(text, multistart=4)
    winner, *others, _start, _end = (line.get_xydata() for line in figure.axes[0].lines)
    assert len(others) == 3 and list(winner[-1]) == [result["x"], result["y"]]


def test_larger_problems_show_the_answer_or_the_objective():
    figure, _ = figure_of("var x[3]; minimize sum(exp(x) - [1, 2, 3] .* x)")
    assert [bar.get_width() for bar in figure.axes[0].patches] == pytest.approx(np.log([1, 2, 3]), abs=1e-5)
    figure, _ = figure_of("var X[2, 2]; minimize sumsq(X - [[1, 2], [3, -4]])")
    assert figure.axes[0].images[0].get_array().data == pytest.approx(np.array([[1, 2], [3, -4]]), abs=1e-5)
    figure, result = figure_of("var x; minimize exp(x) - 2 * x")
    assert list(figure.axes[0].lines[0].get_ydata()) == [step.objective for step in result.history]


def test_a_comparison_in_the_plane_has_a_path_for_each_method():
    text = "var x[2]; start x = [-1, 0]; minimize sumsq(x - [3, 4]); s.t. norm(x) <= 1"
    table = pickle.loads(pickle.dumps(modeler.compare(text)))
    paths = [line.get_xydata() for line in table.plot().axes[0].lines[:-2]]
    assert len(paths) == len(table) > 1
    for path in paths:
        assert path[[0, -1]] == pytest.approx(np.array([[-1, 0], [0.6, 0.8]]), abs=1e-4)


def test_a_sweep_draws_each_entry():
    figure = modeler.sweep("param a; var x[2]; minimize sumsq(x - a * [1, 2])", {"a": [1, 3]}).plot()
    heights = np.array([line.get_ydata() for line in figure.axes[1].lines])
    assert heights == pytest.approx(np.array([[1, 3], [2, 6]]))


def test_a_comparison_has_a_curve_for_each_method(tmp_path):
    table = modeler.compare("var x[3]; minimize sum(exp(x) - [1, 2, 3] .* x); s.t. 0 <= x <= 1", max_iter=50)
    figure = table.plot(tmp_path / "c.svg")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == table["method"]
    assert b"<svg" in (tmp_path / "c.svg").read_bytes()


def test_without_matplotlib(monkeypatch):
    table = modeler.sweep("param a; var x; minimize (x - a)^2 + a", {"a": [1, 2]})
    assert table.plot().axes[0].lines[0].get_xydata() == pytest.approx(np.array([[1, 1], [2, 2]]))
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(modeler.ModelError, match=r"opt-modeler\[plot\]"):
        table.plot()


def test_only_a_feasible_area_is_blue():
    def is_blue(relation):
        figure, _ = figure_of(f"var x, y; minimize (x - 0.5)^2 + y^2; s.t. x^2 + y^2 {relation} 1")
        fills = [colour for each in figure.axes[0].collections for colour in each.get_facecolor()]
        return any(blue > red for red, _, blue, _ in fills)

    assert is_blue(">=") and not is_blue("==")


def test_rounding_is_not_drawn_as_a_stall_and_a_leap():
    """Steepest descent on this quadratic converges linearly."""
    table = modeler.compare("var x, y; start x = 10; start y = 1; minimize (x^2 + 10 * y^2) / 2")
    errors = (
        table.plot().axes[1].lines[[each.method for each in table].index("projected-gradient")].get_ydata()
    )
    assert np.all(errors[1:] <= errors[:-1]) and np.all(errors[1:] > errors[:-1] / 2)

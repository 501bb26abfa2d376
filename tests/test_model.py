import pickle
import subprocess
import sys

import numpy as np
import pytest

import modeler
from tests.portfolio import DATA, TEXT

SMALL = "var x; minimize (x - 3)^2"


def test_public_names():
    assert set(dir(modeler)) == {
        *("solve", "load", "parse", "explain", "compare", "sweep", "load_ipython_extension"),
        *("Model", "Problem", "Result", "Explanation", "ModelError", "Certificate", "__version__"),
    }
    assert all(callable(getattr(modeler, name)) for name in modeler.__all__)
    assert not hasattr(modeler, "minimize")


@pytest.mark.parametrize(("program", "loaded"), [("bin/modeler", []), ("script.py", ["lark", "numpy"])])
def test_only_a_program_imports_the_solver_with_the_package(program, loaded):
    heavy = "sorted({'numpy', 'lark', 'scipy', 'sympy'} & set(sys.modules))"
    code = f"import sys; sys.argv = [{program!r}]; import modeler.cli; print({heavy})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == str(loaded)


def test_every_kind_of_source(tmp_path):
    path = tmp_path / "a model.opt"
    path.write_text(SMALL)
    text_ending_like_a_path = f"{SMALL}\n# see other.opt"
    for source in (path, str(path), SMALL, text_ending_like_a_path, modeler.load(path)):
        assert modeler.solve(source)["x"] == pytest.approx(3)


def test_data_files_stay_relative_to_the_model(tmp_path, monkeypatch):
    (tmp_path / "c.csv").write_text("1\n2\n")
    (tmp_path / "m.opt").write_text('param c[n] from "c.csv"; var x[n]; minimize sumsq(x - c)')
    monkeypatch.chdir(tmp_path)
    model = modeler.load("m.opt")
    monkeypatch.chdir(tmp_path.parent)
    assert pickle.loads(pickle.dumps(model)).solve()["x"] == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: modeler.solve("absent.opt"), "does not exist"),
        (lambda: modeler.solve(3), "a model is needed"),
        (lambda: modeler.parse("model.opt"), "modeler.load"),
        (lambda: modeler.load(TEXT), "modeler.parse"),
        (lambda: modeler.solve(SMALL, [1]), "must map names"),
        (lambda: modeler.solve(SMALL, max_itr=3), "did you mean `max_iter`"),
        (lambda: modeler.solve(SMALL, tol=-1), "`tol`"),
        (lambda: modeler.solve(SMALL, multistart=2.5), "`multistart`"),
        (lambda: modeler.solve(SMALL, callback=1), "not a function"),
        (lambda: modeler.solve(SMALL, executor=4), "not an executor"),
        (lambda: modeler.solve(TEXT, DATA, gamma=0.3), "both a `param`"),
        (lambda: modeler.solve(TEXT, DATA, mu=[1, 2]), "not an option"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(modeler.ModelError, match=words):
        call()


def test_the_callers_option_wins_over_the_models():
    model = modeler.parse(f"{SMALL}\noption method = pgmm")
    assert model.solve().method == model.solve(method=None).method == "pgmm"
    assert model.solve(method="sgp").method == "sgp"


def test_a_bad_option_is_blamed_on_whoever_gave_it():
    model = modeler.parse(f"{SMALL}\noption method = newton")
    for options, line in (({}, 2), ({"method": "simplex"}, None)):
        with pytest.raises(modeler.ModelError) as caught:
            model.solve(**options)
        assert caught.value.line == line


def test_value_and_gradient_are_as_written_under_maximize():
    problem = modeler.parse(TEXT).bind(DATA)
    assert problem.value({"x": [0.5, 0.5]}) == pytest.approx(0.055 - 2.5 * 0.0125)
    assert problem.gradient({"x": 0.5})["x"] == pytest.approx([0.03 - 0.025, 0.08 - 0.1])
    assert problem.project({"x": {"stocks": 1.0, "bonds": 0.5}})["x"] == pytest.approx([0.25, 0.75])


def test_points_must_be_whole_and_sets_not_empty():
    problem = modeler.parse("var x, y; minimize x^2 + y^2; s.t. low: x >= 1; high: x <= 0").bind()
    with pytest.raises(modeler.ModelError, match="no value for `y`"):
        problem.value({"x": 1})
    with pytest.raises(modeler.ModelError, match="low"):
        problem.project({"x": 1, "y": 1})


def test_a_problem_with_a_long_objective_pickles():
    terms = " + ".join(f"(x[{i % 5 + 1}] - {i})^2" for i in range(1500))
    problem = pickle.loads(pickle.dumps(modeler.parse(f"var x[5]; minimize {terms}").bind()))
    assert problem.solve()["x"] == pytest.approx(np.arange(1500).reshape(-1, 5).mean(axis=0))

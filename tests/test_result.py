import dataclasses
import math
import pickle
import sys

import numpy as np
import pytest

import modeler
from backends.driver import run
from tests.portfolio import DATA, TEXT

ROSENBROCK = "var x, y; start x = -1.2; start y = 1; maximize 7 - (1 - x)^2 - 100 * (y - x^2)^2"


@pytest.fixture(scope="module")
def result():
    return modeler.solve(TEXT, DATA, tol=1e-9)


def test_fields(result):
    assert (result.status, result.success) == ("optimal", True)
    assert result["x"] == pytest.approx([0.6, 0.4])
    assert result["risk"] == pytest.approx(0.01) and type(result["risk"]) is float
    assert result["assets"] == 2 and type(result["assets"]) is float
    assert result.objective == pytest.approx(0.025) == result.history[-1].objective
    assert result.violation < 1e-12 and result.evaluations > 0 and result.time > 0


def test_a_multiplier_is_the_slope_of_the_objective():
    result = modeler.solve("var x; maximize -(x - 3)^2; s.t. cap: x <= 1")
    assert pickle.loads(pickle.dumps(result)).duals["cap"] == pytest.approx(4)


def test_a_misspelt_name(result):
    with pytest.raises(KeyError, match="did you mean `risk`"):
        result["rsik"]
    with pytest.raises(modeler.ModelError, match="did you mean `budget`"):
        result.duals["budgte"]
    assert "risk" in result and result.duals.get("other") is None


def test_a_pickled_result_leaves_the_data_behind():
    matrix = np.random.default_rng(0).normal(size=(5000, 5))
    text = "param A[m, n]; var x[n]; minimize sumsq(A @ x - 1); s.t. total: sum(x) == 1"
    result = modeler.solve(text, {"A": matrix})
    assert len(pickle.dumps(result)) < matrix.nbytes / 20


def test_changing_a_result_leaves_the_problem_alone():
    problem = modeler.parse("let c = [1, 2]; var x[2]; minimize sumsq(x - c)").bind()
    first = problem.solve()
    first["c"][:] = first["x"][:] = 9
    assert problem.solve()["x"] == pytest.approx([1, 2])


def test_to_pandas(result, monkeypatch):
    assert result.to_pandas("x").to_dict() == pytest.approx({"bonds": 0.6, "stocks": 0.4})
    assert result.to_pandas()["risk"] == result["risk"]
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(modeler.ModelError, match=r"opt-modeler\[pandas\]"):
        result.to_pandas()


def test_infeasible_is_a_status():
    result = modeler.solve("var x[2]; minimize sumsq(x); s.t. budget: sum(x) == 1; floor: x >= 1")
    assert (result.status, result.success) == ("infeasible", False)
    assert "budget" in result.message and "floor" in result.message
    assert math.isnan(result.objective) and np.isnan(result["x"]).all()


def test_unbounded_names_the_runaway():
    text = "param c[n]; var x[n]; maximize c' @ x; s.t. x <= 1"
    result = modeler.solve(text, {"c": {"up": 1, "down": -1}})
    assert result.status == "unbounded"
    assert '`x["down"]` runs away to -inf' in result.message and '"up"' not in result.message


def test_success_at_an_infeasible_point_is_not_believed(monkeypatch):
    def careless(*arguments):
        return dataclasses.replace(run(*arguments), point=np.array([0.7, 0.4]))

    monkeypatch.setattr("modeler.pipeline.outcomes.run", careless)
    result = modeler.solve(TEXT, DATA, polish=False)
    assert (result.status, result.gap) == ("stalled", None)


def test_a_callback_sees_the_objective_as_written_and_can_stop():
    steps = []
    result = modeler.solve(ROSENBROCK, callback=lambda step: steps.append(step) or step.iteration == 3)
    assert (result.status, result.iterations) == ("interrupted", 3)
    assert [step.iteration for step in steps] == [0, 1, 2, 3]
    for step in steps:
        assert step.objective == pytest.approx(
            7 - (1 - step["x"]) ** 2 - 100 * (step["y"] - step["x"] ** 2) ** 2
        )


def test_ctrl_c_returns_the_best_point_so_far():
    def interrupt(step):
        if step.iteration == 4:
            raise KeyboardInterrupt

    result = modeler.solve(ROSENBROCK, callback=interrupt)
    assert result.status == "interrupted" and result.objective > result.history[0].objective


def test_only_verbose_prints(capsys):
    modeler.solve(ROSENBROCK)
    assert capsys.readouterr() == ("", "")
    modeler.solve(ROSENBROCK, verbose=True)
    out, err = capsys.readouterr()
    assert out == "" and "-17.2" in err.splitlines()[1]

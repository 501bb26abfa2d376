"""Which models go whole to a solver, and what comes back."""

import signal
import threading

import numpy as np
import pytest
from scipy.optimize import linprog

import modeler
from backends.conic.interior import InteriorPoint
from backends.deadline import OutOfTime, interruptibly, time_limit
from backends.direct.highs import Highs

DIET = "param A[m, n], b[m], c[n]\nvar x[n]\nminimize c' @ x\nsubject to\nneeds: A @ x >= b\nsigns: x >= 0"
DISC = "var x, y\nminimize x + y\nsubject to\ndisc: x^2 + y^2 <= 2\nx >= -0.5"


def diet(seed=0, m=6, n=9):
    rng = np.random.default_rng(seed)
    return {"A": rng.uniform(1, 5, (m, n)), "b": rng.uniform(10, 20, m), "c": rng.uniform(1, 3, n)}


@pytest.fixture
def solves(monkeypatch):
    """The answers of both solvers, in order."""
    answers = []
    for kind in (Highs, InteriorPoint):

        def counted(self, *arguments, _solve=kind.solve, **options):
            answers.append(_solve(self, *arguments, **options))
            return answers[-1]

        monkeypatch.setattr(kind, "solve", counted)
    return answers


@pytest.mark.parametrize("method", ["auto", "highs", "clarabel"])
def test_a_linear_program_takes_one_solve_with_its_multipliers(method, solves):
    data = diet()
    result = modeler.solve(DIET, data, method=method)
    expected = linprog(data["c"], -data["A"], -data["b"], method="highs-ipm")
    assert (result.status, result.method) == ("optimal", "highs" if method == "auto" else method)
    assert result.objective == pytest.approx(expected.fun, rel=1e-10)
    np.testing.assert_allclose(result.duals["needs"], -expected.ineqlin.marginals, atol=1e-9)
    np.testing.assert_allclose(result.duals["signs"], expected.lower.marginals, atol=1e-9)
    assert len(solves) == 1


def test_a_cone_takes_one_solve(solves):
    result = modeler.solve(DISC + "\nx + 2 * y <= 1")
    assert (result.method, result["y"]) == ("clarabel", pytest.approx(-(1.75**0.5), rel=1e-10))
    assert result.duals["disc"] == pytest.approx(-0.5 / 1.75**0.5, rel=1e-9)
    assert len(solves) == 1


@pytest.mark.parametrize(
    "option", [{"max_iter": 500}, {"callback": lambda _: None}, {"line_search": "armijo"}]
)
def test_asking_for_iterates_keeps_them_feasible(option):
    result = modeler.solve(DIET, diet(), **option)
    assert (result.status, result.method) == ("optimal", "sgp")


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (DISC, {"method": "highs"}, "linear programs"),
        ("var x\nminimize sin(x)", {"method": "clarabel"}, "conic form"),
        (DISC, {"method": "clarabel", "max_iter": 5}, "max_iter"),
        (DISC + "\nthen minimize x^2", {"method": "clarabel"}, "then minimize"),
    ],
)
def test_a_solver_that_does_not_fit_is_refused(text, options, words):
    with pytest.raises(modeler.ModelError, match=words):
        modeler.solve(text, **options)


def test_explain_names_the_route_and_the_reductions():
    explanation = modeler.explain("var x[200]\nminimize sumsq(x - 1)\nsubject to 0 <= cumsum(x) <= 4")
    assert (explanation.method, explanation.sets) == ("clarabel", ["polyhedron"])
    assert "Running totals become states" in str(explanation)


def test_a_sweep_starts_from_the_last_basis(solves):
    data = diet(m=30, n=60)
    text = DIET.replace("c[n]", "c[n], t").replace(">= b", ">= b + t")
    table = modeler.sweep(text, {"t": [0, 1e-4, 2e-4]}, data)
    assert table["status"] == ["optimal"] * 3
    assert solves[0].iterations > 0 and [answer.iterations for answer in solves[1:]] == [0, 0]


@pytest.mark.parametrize("method", ["auto", "sgp"])
@pytest.mark.parametrize(
    "total", ["cumsum(x) <= (1..n) / 2", "sum(x[j] for j in n + 1 - i..n) <= i / 2 for i in 1..n"]
)
def test_a_running_total_stays_sparse(total, method):
    problem = modeler.parse(f"param n = 400\nvar x[n]\nminimize sumsq(x - 1)\nsubject to cap: {total}").bind()
    assert problem._prepared.conic.program.matrix.nnz < 6 * 400
    result = problem.solve(method=method)
    assert result.objective == pytest.approx(100, rel=1e-7)
    assert result.duals["cap"].sum() == pytest.approx(-1, rel=1e-3)


def test_a_projection_hides_the_states():
    problem = modeler.parse("var x[300]\nminimize sumsq(x)\nsubject to cumsum(x) <= 30").bind()
    np.testing.assert_allclose(problem.project(np.ones(300))["x"], 0.1, atol=1e-7)


@pytest.mark.parametrize("method", ["auto", "clarabel", "sgp"])
def test_the_time_limit_reaches_the_solvers_and_the_start(method):
    result = modeler.solve(DIET, diet(m=60, n=90), method=method, time_limit=0)
    assert (result.status, result.success) == ("time_limit", False)


def test_compiled_code_is_told_to_stop_at_the_deadline():
    told = threading.Event()

    def run(stopped):
        while not stopped():
            told.wait(0.001)
        told.set()

    with pytest.raises(OutOfTime), time_limit(0.02):
        interruptibly(run)
    assert told.wait(5)


def test_ctrl_c_during_a_solver_gives_a_result(monkeypatch):
    def waiting(solver, stopped):
        signal.raise_signal(signal.SIGINT)
        while not stopped():
            threading.Event().wait(0.001)

    monkeypatch.setattr("backends.direct.highs._run", waiting)
    assert modeler.solve(DIET, diet(m=120, n=100)).status == "interrupted"

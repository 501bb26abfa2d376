"""Chains of `let`s that are cut by states, against the recurrence run in NumPy."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import modeler
from modeler.binding import recurrences
from modeler.binding.binder import bind
from modeler.expressions import algebra
from modeler.expressions.nodes import in_order, is_state
from modeler.syntax.parser import parse_text

STEPS = range(1, 121)
TURN = np.array([[0.9, 0.1], [-0.1, 0.9]])
CHAINS = {
    "scalar": ("u[1]", "0.9 * {s} + u[{k}] + 1", lambda s, u: 0.9 * s + u + 1),
    "vector": ("[1, 1] * u[1]", "A @ {s} + [0, 1] * u[{k}]", lambda s, u: TURN @ (s * np.ones(2)) + [0, u]),
    "cost": ("u[1]", "{s} + (u[{k}] - 1)^2", lambda s, u: s + (u - 1) ** 2),
    "nonlinear": ("u[1]", "0.8 * {s} + 0.1 * sin({s}) + u[{k}]", lambda s, u: 0.8 * s + 0.1 * np.sin(s) + u),
}


def chain(kind, steps=STEPS):
    first, step, _ = CHAINS[kind]
    lets = "".join(f"let s{k} = {step.format(s=f's{k - 1}', k=k)}\n" for k in steps)
    return f"var u[{len(steps)}]\nlet A = {TURN.tolist()}\nlet s0 = {first}\n{lets}"


@pytest.fixture(params=[0, 10**6], ids=["matrix-free", "written out"])
def early_states(request, monkeypatch):
    monkeypatch.setattr(recurrences, "_BUDGET", 0)
    monkeypatch.setattr(recurrences, "_MOST_WRITTEN", request.param)


@pytest.mark.parametrize("kind", CHAINS)
@pytest.mark.parametrize("read", [STEPS[-1:], STEPS], ids=["last", "all"])
def test_value_and_gradient(early_states, kind, read):
    def objective(u):
        states = [u[0]]
        for entry in u:
            states.append(CHAINS[kind][2](states[-1], entry))
        return sum(np.sum(states[k] ** 2) for k in read)

    problem = modeler.parse(chain(kind) + "minimize " + " + ".join(f"sumsq(s{k})" for k in read)).bind()
    problem = pickle.loads(pickle.dumps(problem))
    u, direction = np.random.RandomState(0).randn(2, len(STEPS))
    change = (objective(u + 1e-6 * direction) - objective(u - 1e-6 * direction)) / 2e-6
    assert problem.value({"u": u}) == pytest.approx(objective(u))
    assert problem.gradient({"u": u})["u"] @ direction == pytest.approx(change, rel=1e-5)


def test_states_in_constraints(early_states):
    total = "var u[120]\nlet s0 = 0\n" + "".join(f"let s{k} = s{k - 1} + u[{k}]\n" for k in STEPS)
    limits = "".join(f" s{k} <= {k / 2}\n" for k in STEPS)
    result = modeler.solve(f"{total}minimize sumsq(u - 1)\nsubject to\n{limits}")
    assert (result.status, result.objective, result["s120"]) == ("optimal", *map(pytest.approx, (30, 60)))


def test_a_deep_convex_chain_is_lowered():
    queue = "var u[400]\nlet s0 = 0\n" + "".join(
        f"let s{k} = pos(s{k - 1} + u[{k}])\n" for k in range(1, 401)
    )
    result = modeler.solve(f"{queue}minimize sumsq(u - 1)\nsubject to s400 <= 200")
    assert (result.status, result.objective) == ("optimal", pytest.approx(100))


@pytest.mark.parametrize("kind", CHAINS)
def test_the_graph_grows_linearly(monkeypatch, kind):
    monkeypatch.setattr(recurrences, "_BUDGET", 0)

    def coefficients(count):
        model = bind(parse_text(f"{chain(kind, range(1, count + 1))}minimize sumsq(s{count})"), {}, Path())
        nodes = in_order(let.node for let in model.lets.values())
        assert any(map(is_state, nodes))
        return sum(of.cost for node in nodes for of in algebra.as_linear(node).terms.values())

    assert coefficients(400) < 2.2 * coefficients(200)


def test_a_side_that_cancels_but_for_rounding_is_zero():
    model = "var x[2]\nminimize sumsq(x - 1)\nsubject to\n x >= 0\n sum(x) == {}"
    assert modeler.solve(model.format("0.3 - 0.1 - 0.2")).objective == 2
    assert modeler.solve(model.format("0.3 - 0.1 - 0.2000001")).status == "infeasible"

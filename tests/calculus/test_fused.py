"""The fused value and gradient, against the value as written and its finite differences."""

import numpy as np
import pytest
from scipy.sparse import random_array

import modeler
from modeler.calculus.fused import Fused
from modeler.calculus.straight_line import Spares
from modeler.expressions.evaluation import evaluate

RANDOM = np.random.RandomState(0)
HEAD = "param b[n], A[m, n], S[n, n], W[p, p], pick[m]\nvar x[n], t, U[p, p]\nvar Y[p, p] symmetric\n"
SPARSE = random_array((3000, 3000), density=1e-3, format="csr", rng=0)
DATA = {
    "b": RANDOM.randn(3000),
    "A": RANDOM.randn(7, 3000) / 50,
    "S": SPARSE,
    "W": RANDOM.rand(40, 40),
    "pick": [5, 1, 5, 9, 200, 3, 3],
}


@pytest.mark.parametrize(
    "objective",
    [
        "sum(100 * (x[2..n] - x[1..n-1]^2)^2 + (1 - x[1..n-1])^2)",
        "sum(100 * (x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in 1..n-1)",
        "sum(x .* log(x)) + b' @ x + 7",
        "mean(log(1 + exp(-b .* x))) - 3 * sum(sqrt(x))",
        "sumsq(A @ x - 1) + x' @ S @ x + x' @ (S + S') @ x",
        "sum(b .* (x - t)^3) + sum(x^5 / 9 - x^6 + 1 / x)",
        "sum(exp(A @ x) .* x[pick]) + sum(cos(2 * x[pick]))",
        "sumsq(U[2..p, 2..p] - U[1..p-1, 1..p-1]) + sum(sin(U[:, 3..20]) .* W[:, 3..20])",
        "sum(exp(U[1..20, 1..10]) .* Y[11..30, 1..10]) + sumsq(U' - 2 * Y) + sum(U .* U')",
        "sum(huber(cumsum(x) / n - b, 0.5)) + sum(tanh(S @ x) .* x)",
        "sum(x .* x .* b) + (sum(x) - 1)^2 / n + exp(t) + sum(t * x)",
        "sumsq(W @ U - Y) + trace(U' @ W @ U) + sum(sigmoid(-U))",
        "sum(exp(x) - exp(-x) + 2) + sum((2 * x - 3 * b)^4)",
    ],
)
def test_value_and_gradient(objective):
    prepared = modeler.parse(f"{HEAD}minimize {objective}").bind(DATA)._prepared
    compiled, node = prepared._compiled, prepared.model.objective
    fused, spares = Fused.of(compiled), Spares()
    point, direction = (compiled.symmetry.impose(RANDOM.uniform(0.5, 1.5, compiled.size)) for _ in range(2))
    point.flags.writeable = False

    def written(at):
        return evaluate([node], at)[node][0]

    for _ in range(2):  # a second run shows that the first wrote over no data
        value, registers = fused.value(point, spares)
        gradient = compiled.symmetry.impose(fused.gradient(registers, spares))
        assert value == pytest.approx(written(point), rel=1e-12)
        slope = (written(point + 1e-6 * direction) - written(point - 1e-6 * direction)) / 2e-6
        assert gradient @ direction == pytest.approx(slope, rel=1e-6)
        assert gradient == pytest.approx(prepared._written._objective.at(point).gradient, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("size", [3, 6000])
def test_a_gradient_is_that_of_its_own_point(size):
    problem, x = modeler.parse(f"var x[{size}]\nminimize sum(log(x))").bind(), np.ones(size)
    assert problem.value({"x": x}) == 0
    x[0] = 2
    assert problem.gradient({"x": x})["x"] == pytest.approx(1 / x)
    assert np.isnan(problem.gradient({"x": -x})["x"]).all()


def test_later_calls_change_no_earlier_gradient_and_no_point():
    problem = modeler.parse("var x[6000]\nminimize sum(exp(x) + x^4) + sumsq(x)").bind()
    points = np.random.RandomState(1).randn(30, 6000)
    given, gradients = points.copy(), []
    for turn, x in enumerate(given):
        for at in [x, given[0]][: turn % 3]:
            assert problem.value(at) == pytest.approx(np.sum(np.exp(at) + at**4 + at**2))
        gradients.append(problem.gradient(x)["x"])
    np.testing.assert_array_equal(given, points)
    np.testing.assert_allclose(gradients, np.exp(points) + 4 * points**3 + 2 * points, atol=1e-12)

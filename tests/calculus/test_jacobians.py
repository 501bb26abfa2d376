"""The rows' Jacobian and the Lagrangian's Hessian, in each of their forms, against finite differences."""

import numpy as np
import pytest

import modeler
from modeler.calculus.jacobians import Layered, MatrixFree

ROWS = [
    "sin(x[1..n - 1]) .* exp(diff(x)) == 1",
    "sumsq(x)^2 + sum(x)^3 == prod(x[1..3])",
    "logsumexp(x) * x[1] == norm(x) / x[2]",
    "x[i]^1.5 * log(x[i + 1]) == tanh(x[i] * x[1]) for i in 1..n - 1",
    "x[1..3] @ x[2..4]' @ x[1..3] == 1",
]


@pytest.mark.parametrize("size", [5, 300])
@pytest.mark.parametrize("rows", ROWS)
def test_derivatives(rows, size):
    text = f"param n = {size}; var x[n]; minimize sum(cos(x) .* x) + x[1] * x[n]; subject to {rows}"
    reduction, random = modeler.parse(text).bind()._prepared.in_rows, np.random.default_rng(0)
    functions = Layered(reduction.objective, reduction.rows, size)
    point, direction = random.uniform(0.5, 1.5, size), random.standard_normal(size)
    at, ahead, behind = (functions.at(point + step * direction) for step in (0, 1e-6, -1e-6))
    weights = random.standard_normal(at.rows.size)

    def rate(of):
        found = (of(ahead) - of(behind)) / 2e-6
        return pytest.approx(found, abs=1e-6 * np.abs(found).max())

    for form in (at, MatrixFree(reduction.objective, reduction.rows).at(point)):
        assert form.gradient @ direction == rate(lambda each: each.value)
        assert form.jacobian @ direction == rate(lambda each: each.rows)
        assert (weights @ form.jacobian) @ direction == rate(lambda each: weights @ each.rows)
    assert at.hessian(weights).times(direction) == rate(lambda each: each.gradient + weights @ each.jacobian)

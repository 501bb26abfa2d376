"""Newton's step for a nuclear norm, on data in raw units."""

import numpy as np
import pytest

import modeler
from backends.proximal.nuclear import clipping_jacobian


@pytest.mark.parametrize("shape", [(5, 3), (4, 4), (3, 1)])
@pytest.mark.parametrize("most", [0.01, 1.5, 100.0])
def test_the_jacobian_by_finite_differences(shape, most):
    def clipped(matrix):
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        return (left * np.minimum(values, most) @ right).ravel()

    matrix, move = np.random.default_rng(0).normal(size=(2, *shape))
    jacobian = clipping_jacobian(*np.linalg.svd(matrix, full_matrices=False), most)
    expected = (clipped(matrix + 1e-6 * move) - clipped(matrix - 1e-6 * move)) / 2e-6
    assert jacobian @ move.ravel() == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("shape", [(8, 4), (5, 7)])
@pytest.mark.parametrize("centre", [0, 0.01])
@pytest.mark.parametrize("loss", ["sumsq(Z - Y) / 2", "sum(softplus(Z) - sigmoid(Y) .* Z)"])
def test_regression_on_raw_columns(shape, centre, loss):
    cp = pytest.importorskip("cvxpy")
    rng, (n, k) = np.random.default_rng(0), shape
    plain, units = rng.normal(size=(40, n)) + 1, np.logspace(-1, 3, n)
    X, Y = plain * units, plain @ rng.normal(size=(n, 2)) @ rng.normal(size=(2, k)) + rng.normal(size=(40, k))
    text = f"""param X[m, n], Y[m, k]
        var W[n, k], b[k]
        let Z = X @ W + ones(m) @ b'
        minimize {loss} + 20 * norm(W - {centre}, "nuclear")"""
    result = modeler.solve(text, {"X": X, "Y": Y})
    V, b = cp.Variable(shape), cp.Variable((1, k))
    Z = plain @ V + np.ones((40, 1)) @ b
    logistic = cp.sum(cp.logistic(Z) - cp.multiply(1 / (1 + np.exp(-Y)), Z))
    fit = cp.sum_squares(Z - Y) / 2 if loss.startswith("sumsq") else logistic
    least = cp.Problem(cp.Minimize(fit + 20 * cp.normNuc(np.diag(1 / units) @ V - centre))).solve("CLARABEL")
    assert (result.status, result.method) == ("optimal", "pgmm")
    assert result.objective == pytest.approx(least, rel=2e-6)
    assert result.iterations < 500

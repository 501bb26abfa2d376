"""Weights that span four orders make gradient steps crawl; Newton's steps on the face must take over."""

import cvxpy as cp
import numpy as np
import pytest

import modeler

MODEL = "param G[n, n], H[n, n]; var X[n, n]; minimize sumsq(H .* (X - G)); subject to X in correlation"


@pytest.mark.parametrize("order", [4, 25])  # the face is decomposed, or left to conjugate gradients
def test_it_is_solved_in_few_iterations(order):
    random = np.random.default_rng(1)
    G = np.triu(random.uniform(-1, 1, (order, order)), 1)
    H = np.triu(10 ** random.uniform(-2, 2, (order, order)))
    G, H = G + G.T + np.eye(order), H + H.T
    X = cp.Variable((order, order), PSD=True)
    reference = cp.Problem(cp.Minimize(cp.norm(cp.multiply(H, X - G), "fro")), [cp.diag(X) == 1])

    result = modeler.solve(MODEL, {"G": G, "H": H}, max_iter=600)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(reference.solve("CLARABEL") ** 2, rel=1e-5)

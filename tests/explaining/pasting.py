"""Pastes printed gradients back into their model, and compares them with finite differences."""

import numpy as np

import modeler
from modeler.binding.binder import bind
from modeler.expressions.evaluation import evaluate
from modeler.syntax.parser import parse_text

DECLARATIONS = """
param m = 4, n = 3, gamma = 2.5
param A[m, n] = randn(m, n), B[m, n] = randn(m, n), Q[n, n] = randn(n, n)
param b[m] = randn(m), y[m] = [1, -1, 1, 1], mu[n] = rand(n) + 1
param Sigma[n, n] = A' @ A
param idx[m] = [3, 1, 3, 2]
let row = mu'
var x[n], z[m], t, X[m, n], S[n, n] symmetric
"""


def pasted_values(text, formulas, point):
    """The value of each formula as a `let` of the model."""
    pasted = text + "\n" + "".join(f"let slope_{name} = {formula}\n" for name, formula in formulas.items())
    modeler.parse(pasted)
    model = bind(parse_text(pasted, "<pasted>"), {}, None)
    flat = np.concatenate([np.ravel(point[name]) for name in model.unknowns])
    values = {}
    for name in formulas:
        if let := model.lets.get(f"slope_{name}"):
            values[name] = evaluate([let.node], flat)[let.node].reshape(let.shape)
        else:
            values[name] = model.data[f"slope_{name}"].values
    return values


def check_gradient(text):
    problem = modeler.parse(text).bind()
    formulas, random = problem.explain().gradient, np.random.RandomState(1)
    point, direction = {}, {}
    for name, unknown in problem._prepared.model.unknowns.items():
        for target in (point, direction):
            drawn = random.uniform(0.2, 0.9, unknown.shape)
            target[name] = (drawn + drawn.T) / 2 if unknown.symmetric else drawn
    pasted, exact = pasted_values(text, formulas, point), problem.gradient(point)
    for name in point:
        assert pasted[name].shape == np.shape(exact[name]), formulas[name]
        np.testing.assert_allclose(pasted[name], exact[name], rtol=1e-9, atol=1e-10, err_msg=formulas[name])
    ahead, behind = (problem.value({k: point[k] + h * direction[k] for k in point}) for h in (1e-6, -1e-6))
    slope = sum(np.sum(pasted[name] * direction[name]) for name in point)
    np.testing.assert_allclose(slope, (ahead - behind) / 2e-6, rtol=1e-5, atol=1e-6)
    return formulas

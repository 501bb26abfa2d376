import numpy as np
import pytest

import modeler
from modeler.atoms.entrywise import RECORDS
from modeler.binding.builtins import BUILTINS
from tests.explaining.pasting import DECLARATIONS, check_gradient

AS_A_PERSON_WRITES = [
    ("minimize sumsq(A @ x - b) / 2", "x", "A' @ (A @ x - b)"),
    ("minimize 0.5 * norm(A @ x - b)^2", "x", "A' @ (A @ x - b)"),
    ("minimize (A @ x - b)' @ (A @ x - b)", "x", "2 * A' @ (A @ x - b)"),
    ("maximize mu' @ x - gamma / 2 * x' @ Sigma @ x", "x", "mu - gamma * Sigma @ x"),
    ("minimize x' @ Q @ x", "x", "Q @ x + Q' @ x"),
    ("minimize mean(log(1 + exp(-y .* (A @ x))))", "x", "-A' @ (y .* sigmoid(-y .* (A @ x))) / m"),
    ("let p = sigmoid(A @ x)\nminimize -mean(b .* log(p) + (1 - b) .* log(1 - p))", "x", "A' @ (p - b) / m"),
    ("let r = A @ x - b\nminimize sumsq(r) + gamma * sumsq(x)", "x", "2 * gamma * x + 2 * A' @ r"),
    ("minimize sum(x .* log(x ./ mu))", "x", "log(x ./ mu) + 1"),
    ("minimize logsumexp(x)", "x", "exp(x - logsumexp(x))"),
    ("minimize sumsq(pos(1 - z))", "z", "-2 * pos(1 - z)"),
    ("minimize sum((x[i] - mu[i])^2 for i in 1..n)", "x", "2 * (x - mu)"),
    ("minimize sumsq(vec(X) - vec(A))", "X", "2 * reshape(vec(X) - vec(A), m, n)"),
    ("minimize vec(A) @ vec(X)", "X", "A"),
    ("let loss(r) = sumsq(r) / 2\nminimize loss(A @ x - b)", "x", "A' @ (A @ x - b)"),
    ("minimize sum(x)", "x", "ones(n)"),
    ("minimize sum(x)", "X", "zeros(m, n)"),
    ("minimize trace(Sigma @ S) - logdet(S + 2 * eye(n))", "S", "Sigma - inv(S + 2 * eye(n))"),
    ("minimize trace(Q @ S)", "S", "(Q' + Q) / 2"),
    ("minimize sum(S[i, i]^2 for i in 1..n)", "S", "diag([2 * S[k, k] for k in 1..n])"),
    ("minimize sum(x[idx] .* b)", "x", "[sum(b[i] for i in 1..m if idx[i] == k) for k in 1..n]"),
    ("minimize sum(x[2..n]^2)", "x", "[ifelse(k >= 2, 2 * x[k], 0) for k in 1..n]"),
    ("minimize 0.1 * t^3 + t^(1/3)", "t", "0.3 * t^2 + 1 / (3 * t^(2 / 3))"),
]

ENTRYWISE = [atom.name for atom in RECORDS if atom.public]
OBJECTIVES = [
    *(f"sum(b^2 .* {name}(z / 2 + t / 3))" for name in [*ENTRYWISE, "sqrt"]),
    "sum(huber(A @ x - b, 0.7)) + sum(huber(X, t^0 / 2))",
    "prod(x) + prod(X) + mean(X .^ 3) + mean(z)^2 + dot(X, A) * dot(x, mu)",
    "logsumexp(X) + log(sum(exp(A @ x))) + sum(1 / (1 + exp(-z))) + sum(exp(x) ./ (1 + exp(x)))",
    "sumsq(rowsum(X) - b) + sumsq(colsum(X .^ 2)) + sum(exp(colmean(X)))",
    "sumsq(diag(X)) + sum(exp(diag(S))) + sumsq(diag(x) @ Q) + trace(diag(x) @ S) + sumsq(diag(X' @ A))",
    "sumsq(cumsum(z) - b) + sum(exp(diff(z))) + sumsq(diff(diff(z))) + sumsq(diff(A @ x)) + sum(cumsum(x))",
    'norm(x) + norm(X - A, "fro") + norm(z, 2)^3 + norm(A @ x - b, 1) + norm(A @ x - b, inf)',
    "max(A @ x) - min(z) + max(X)"
    " + sum(max(z, b, t)) - sum(min(x, mu / 3)) + max(t, x[1], z[2]) + sum(max(0, b - z))",
    "max(A[i, :] @ x for i in 1..m) - min(X[i, j] for i in idx[2..3], j in 1..n if i != j)"
    " - sum(min(z - 0.5, 0))",
    "logdet(3 * eye(n) + X' @ A / 9) + logdet(A' @ diag(z) @ A)",
    "sumsq(X @ S - B) + trace(X' @ X @ S) + x' @ S @ x + z' @ X @ x + sumsq(z @ x' - A) + sumsq(z @ X)",
    "sumsq(X' - A') + sum(exp(X') .* B') + sumsq(S @ Q @ S) + trace(Q' @ S @ Q) + sumsq(S .* Q)",
    "row @ x + sumsq(z @ row) + sum((x' @ Q + row) .^ 2) + sumsq(x @ (z' @ X))"
    " + sum(row .* x')^2 + row[2] * t",
    "t^gamma + gamma^t + t^t + sum(x^mu) + sum(2 .^ X) + e^t + sum(t^x) + pi * t",
    "sum(t * x) + sum(x / t) + sum(t / x) + sum(x - x + t) + sum(X + t)"
    " + sum(0 * x + t) + sum(ones(n) * t)^2",
    "x[1] * x[2] * x[3] * z[1] * z[2] * z[3] * z[4] * t * X[1, 2] * S[1, 2]",
    "sumsq([x[1] * t, z[2], 3]) + sumsq([[t, 1], [x[2], t^2]] @ x[1..2]) + sumsq([x, mu, x^2] @ x)",
    "sumsq(X[2..m, 1..n - 1]) + sumsq(X[1, :] - x) + sum(exp(X[:, 2])) + sumsq(X[idx, [1, 1]]) + S[1, 2]^2",
    "sumsq(x[idx] - z) + sumsq((A @ x)[2..3]) + exp(z)[2] + sumsq(x[idx][2..3]) + x[n]^3 + sumsq(X'[1, :])",
    "sum((z[i + 1] - z[i]^2)^2 for i in 1..m - 1) + sum(z[2 * i] * z[2 * i - 1] for i in 1..m / 2)",
    "sum(z[m - i + 1] * b[i] for i in 1..m) + sum(z[5 - 2 * i]^2 for i in 1..2)"
    " + sum(z[i * i]^2 for i in 1..2)",
    "sum(x[i] * Q[i, j] * x[j] for i in 1..n, j in 1..i if i != j)"
    " + sum(z[i + j]^2 for i in 1..2, j in 1..2)",
    "sum(sum(z[j..m])^2 for j in 1..m) + sum(z[i] * sum(z[j] for j in i + 1..m) for i in 1..m)",
    "sum(softplus(-y[i] * A[i, :] @ x) for i in 1..m) + sum(x[i]^3 for i in idx) + sum(x[i] for i in 1..n)^2",
    "mean(z[i]^2 for i in 1..m if b[i] > 0) + mean(x[j] * t for j in 1..n) + prod(x[i] + i for i in idx)",
    "sumsq([z[i]^2 for i in 2..m if i != 3] - [1, 2]) + sumsq([x[i] * z[j] for i in 1..n, j in 1..m] @ b)",
    "sumsq([X[i, :] * i for i in idx] - A) + sumsq(sum(z[i] * A[i, :] for i in 1..m) - x)",
    "sum(ifelse(i > 1, z[i - 1] * z[i], t^2) for i in 1..m) + ifelse(n > 5, x[9], sumsq(x))",
    "sum(ifelse(b[i] > 0 or not i < 3, x, mu)[2]^2 * z[mod(3 * i, m) + 1] for i in 1..m)",
    "sum((X[i, :] @ S)[j]^2 for i in 1..m, j in 2..n) + sum(X[i, i] * X[i + 1, i] for i in 1..n)",
    "sumsq(vstack(x, t, z)^2) + sum(exp(hstack(X, z))) + sumsq(hstack(x', t) @ X)",
    "sumsq(vstack(X, x', row))",
    "sumsq([[S, x], [x', t]] @ X) + sum([[X, z], [row, 1]] .^ 3) + sum([[x', t]]) + sum(vstack(x, t))",
    "sum(sin(vec(X)) .* (1..12)) + sumsq(reshape(X, n, m) @ z) + sumsq(reshape(z, 2, 2) @ [1, t])",
    "sum(asin(sin(x) / 2) + acos(cos(x) / 3) + log2(1 + x^2) + log10(2 + x^2))",
    "sum(lgamma(1 + x^2) + digamma(1 + x^2) + expm1(x)) + geomean(1 + z^2) + harmean(1 + x^2)",
    "sum_largest(z, 2) - sum_smallest(x, 2) + sum(cummax(z)) + sum(rownorms(X)) + sum(colnorms(X))",
    "lambda_max(S) - lambda_min(S) - lambda_sum_smallest(S, 1.5) + trace(inv(S + 9 * eye(n)))",
    "std(A @ x) + variance(X) + sum(std(X[i, :]) for i in 1..m) + lambda_sum_largest(S, 2)",
    "vec(t)[1]^2 + std(b) * t + median(b) * variance(b) * t",
    "sumsq(kron(A, S) @ vec(Q)) + sum(sin(kron(X, Q))) + sum(kron(x, z)^3) + sum(sin(kron(x', z)))",
    "sum(sin(kron(X, x'))) + kron(x', z') @ vec(A) + sumsq(kron(t, x)) + sum(kron(x, S) .^ 3)",
    "sumsq(conv(mu, z)) + sum(sin(conv(x, z))) + sum(conv(x, [1, 2]))",
    "sum(sumsq(vstack(x[1..i], t)^2) + sumsq(conv(X[i, :], x)) + sumsq(vec(i * X)) for i in 1..n)",
    "sum(sumsq(diff(X[i, :])) + logsumexp(X[i, :]) + sumsq(cumsum(X[i, :])) for i in 1..m)",
    "sum(t * x[1] for i in 1..m) + sum(t for i in 3..1) + sumsq(x[3..2])"
    " + sum(S[i, j]^3 for i in 1..n, j in i..n)",
]


@pytest.mark.parametrize(("statements", "unknown", "formula"), AS_A_PERSON_WRITES)
def test_it_is_written_as_a_person_would(statements, unknown, formula):
    assert check_gradient(DECLARATIONS + statements)[unknown] == formula


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_it_can_be_pasted_back(objective):
    check_gradient(f"{DECLARATIONS}minimize {objective}")


def test_every_function_of_unknowns_is_covered():
    data_only = "ones zeros eye mod floor ceil normal_quantile median cov rand randn sign ismax eigproj"
    written = " ".join(OBJECTIVES)
    assert [name for name in BUILTINS if name not in data_only.split() and f"{name}(" not in written] == []


def test_lets_that_read_each_other():
    lets = "let u = tanh(A @ x + z)\nlet v = u .* u + t\nlet w = v'\nlet unused = exp(x)\n"
    check_gradient(f"{DECLARATIONS}{lets}maximize w @ u + v[2] * u[1] + sumsq(u @ w)")


def test_indices_avoid_the_names_of_the_model():
    formulas = check_gradient("param k = 2, i = 3, pi = 3\nvar x[20]\nminimize sumsq(x[k..i]) + sum(erf(x))")
    assert "for j in 1..20" in formulas["x"]


def test_a_solve_reports_the_pasted_gradient():
    text = "param c[3] = [1, 2, 3]\nvar x[3]\nminimize sumsq(x - c) / 2\nsubject to x <= 2\n"
    result = modeler.solve(f"{text}let g = {modeler.explain(text).gradient['x']}")
    np.testing.assert_allclose(result["g"], [0, 0, -1], atol=1e-6)


def test_labels_become_places(tmp_path):
    (tmp_path / "c.csv").write_text("name,c\nA,1\nB,2\nC,3\n")
    text = 'param c[n] from "c.csv"\nvar x[n]\nminimize x["C"]^2 + c["A"] * (2 * x)["B"]'
    (tmp_path / "m.opt").write_text(text)
    assert modeler.explain(tmp_path / "m.opt").gradient["x"] == '[0, 2 * c["A"], 2 * x["C"]]'


def test_a_matrix_norm_is_put_in_words():
    explanation = modeler.explain('var X[2, 2]\nminimize sumsq(X - 1) + norm(X, "nuclear")')
    assert explanation.gradient["X"] == "2 * (X - 1) + polar(X)"
    assert "singular vectors of `M` (models cannot call it)" in " ".join(str(explanation).split())


def test_a_formula_that_doubles_with_each_let_is_left_out():
    lets = "".join(f"let a{k + 1} = sin(a{k}) * b{k}\nlet b{k + 1} = cos(a{k}) + b{k}\n" for k in range(40))
    explanation = modeler.explain(f"var a0, b0\n{lets}minimize a40")
    assert explanation.gradient == {"a0": None, "b0": None}
    assert "too long to write out" in str(explanation)

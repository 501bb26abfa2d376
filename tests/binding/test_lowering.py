"""Expressions against NumPy, with the same names standing for unknowns and for data."""

import numpy as np
import pytest
from numpy import exp, log, sqrt
from numpy.linalg import norm
from scipy import sparse, special, stats
from scipy.sparse.linalg import aslinearoperator

from modeler.errors import ModelError
from modeler.expressions.nodes import Linear, Point, in_order
from tests.binding.support import bound, value_at

rng = np.random.default_rng(0)
A, B, S = (rng.normal(size=shape) * (rng.random(shape) < 0.6) for shape in [(9, 4), (9, 3), (4, 4)])
b, w, k = rng.normal(size=9), np.array([0.5, 0, 2, 1]), np.array([2, 4, 4, 1])
x, y, t, X, Q = (
    rng.random(4) + 0.5,
    rng.normal(size=4),
    0.7,
    rng.normal(size=(4, 3)),
    rng.random((4, 4)) + 3 * np.eye(4),
)
U = rng.normal(size=(12, 11))
POINT = {"x": x, "y": y, "t": t, "X": X, "Q": Q, "U": U}
DATA = "param A[m, n], B[m, p], S[n, n], b[m], w[n], k[n]\n"
NAMES = "x[n], y[n], t, X[n, p], Q[n, n], U[12, 11]\n"
N, M, i4 = range(4), range(9), np.arange(1, 5)


def sigmoid(v):
    return 1 / (1 + exp(-v))


CASES = {
    "-x^2 + 2^-1 * y - t": -(x**2) + y / 2 - t,
    "x .* y ./ (1 + x) / t": x * y / (1 + x) / t,
    "1 / x + t / w[1]": 1 / x + 2 * t,
    "x .^ k + 2^y + x .^ y + w .^ t": x**k + 2**y + x**y + w**t,
    "y .^ (k - 1)": y ** (k - 1),
    "x .* x .* x + x^0.5 .* x^2 + x ./ x^2 + x^0 + x^1": x**3 + x**2.5 + 1 / x + 1 + x,
    "w .* (y - 1) .* (y - 1) + 3 * (y - 2) .* (y - 2)^2": w * (y - 1) ** 2 + 3 * (y - 2) ** 3,
    "(-2 * y^2)^3 + sqrt(4 * y^2) + abs(y)^2 + abs(y)^3": -8 * y**6 + 2 * abs(y) + y**2 + abs(y) ** 3,
    "(2 * x)^1.5 .* x + (-x)^3 .* x^2": (2 * x) ** 1.5 * x - x**5,
    "A @ x - b": A @ x - b,
    "b @ A": b @ A,
    "(b' @ A)'": b @ A,
    "A' @ (A @ X - B)": A.T @ (A @ X - B),
    "X' @ S": X.T @ S,
    "X' @ Q' @ X": X.T @ Q.T @ X,
    "2 * x' @ Q @ y + x @ y + x' @ x": 2 * x @ Q @ y + x @ y + x @ x,
    "t / 2 * x' @ S @ x": t / 2 * x @ S @ x,
    "x @ y' + w @ x' + y @ w'": np.outer(x, y) + np.outer(w, x) + np.outer(y, w),
    "S .* Q + S / 2 + t * S + S .* S - S' + S .^ 2": S * Q + S / 2 + t * S + 2 * S * S - S.T,
    "S ./ Q + exp(S) + sin(S) + (S + 1)": S / Q + exp(S) + np.sin(S) + S + 1,
    "A @ S @ x": A @ S @ x,
    "(A @ x)' @ (A @ x)": norm(A @ x) ** 2,
    "trace(S @ Q) + trace(Q @ S) + trace(Q @ Q) + trace(Q) + trace(S)": np.trace(2 * S @ Q + Q @ Q + Q + S),
    "trace(X' @ S @ X) + trace(X @ X') + dot(S, Q)": np.trace(X.T @ S @ X) + np.sum(X * X) + np.sum(S * Q),
    "diag(S @ Q) + 2 * diag(Q @ S) + diag(X @ X') + diag(S)": np.diag(S @ Q + 2 * Q @ S + X @ X.T + S),
    "diag(x) + diag(w)": np.diag(x + w),
    "diag(X)": np.diag(X),
    "rowsum(X) + colsum(Q) + colmean(A) + rowsum(S)": X.sum(1) + Q.sum(0) + A.mean(0) + S.sum(1),
    "sum(A) + mean(A) + sumsq(A) + max(A) + mean(X) + prod(X)": A.sum()
    + A.mean()
    + np.sum(A * A)
    + A.max()
    + X.mean()
    + X.prod(),
    "cumsum(diff(y))": np.cumsum(np.diff(y)),
    "logdet(Q) + logsumexp(X)": np.linalg.slogdet(Q)[1] + special.logsumexp(X),
    "[norm(y), norm(y, 1), norm(y, inf), norm(t), norm(y)^3]": [
        norm(y),
        norm(y, 1),
        norm(y, np.inf),
        t,
        norm(y) ** 3,
    ],
    '[norm(X, "fro"), norm(X, "nuclear"), norm(X, "spectral")]': [norm(X), norm(X, "nuc"), norm(X, 2)],
    "max(y, 0) + min(y, w, 0.3) + max(x, y, t, 0.9)": np.maximum(y, 0)
    + np.min([y, w, 0 * y + 0.3], 0)
    + np.maximum(np.maximum(x, y), 0.9),
    "max(y, [-inf, 0, -inf, 1]) + min(y, inf)": np.maximum(y, [-np.inf, 0, -np.inf, 1]) + y,
    "min(y) + max(X) + sum(pos(y))": y.min() + X.max() + y[y > 0].sum(),
    "huber(y, 0.5) + huber(3 * y, w + 1)": special.huber(0.5, y) + special.huber(w + 1, 3 * y),
    "tan(y) + atan(y) + sinh(y) + tanh(y) + erf(y) + cos(y)": np.tan(y)
    + np.arctan(y)
    + np.sinh(y)
    + np.tanh(y)
    + special.erf(y)
    + np.cos(y),
    "normal_pdf(y) + log(normal_cdf(y)) + 2 * log(1 - normal_cdf(y))": stats.norm.pdf(y)
    + stats.norm.logcdf(y)
    + 2 * stats.norm.logsf(y),
    "log(2 + 3 * exp(y)) + log1p(exp(-y)) + log(w + exp(y))": log(2 + 3 * exp(y))
    + log(1 + exp(-y))
    + log(w + exp(y)),
    "log(exp(x) + 2 * exp(y) + 1) + log(rowsum(exp(X))) + log(5 * exp(y))": log(exp(x) + 2 * exp(y) + 1)
    + log(exp(X).sum(1))
    + log(5)
    + y,
    "log((abs(A) + 1) @ exp(y)) + log(mean(exp(y)))": log((abs(A) + 1) @ exp(y)) + log(exp(y).mean()),
    "log(9 - exp(y)) + log(exp(x) - 1)": log(9 - exp(y)) + log(exp(x) - 1),
    "3 / (2 + 5 * exp(y)) + exp(y + 1) ./ (4 + 2 * exp(y))": 3 / (2 + 5 * exp(y))
    + exp(y + 1) / (4 + 2 * exp(y)),
    "exp(y) ./ (1 + exp(y))^2 + 1 / exp(y) + (-exp(y))^3": exp(y) / (1 + exp(y)) ** 2 + exp(-y) - exp(3 * y),
    "log(sigmoid(y)) + 2 * log(3 - 3 * sigmoid(y)) + log(2 * cosh(y))": log(sigmoid(y))
    + 2 * log(3 - 3 * sigmoid(y))
    + log(2 * np.cosh(y)),
    "log(3 / x) + log(sqrt(x)) + log(y^2) + log(1 - 1 / (1 + exp(-y)))": log(3 / x)
    + log(sqrt(x))
    + log(y * y)
    + log(1 - sigmoid(y)),
    "2 * x .* log(x ./ (w + 1)) + x .* (log(x) - log(k) - y)": 2 * x * log(x / (w + 1))
    + x * (log(x) - log(k) - y),
    "-(2 - x) .* log(2 - x) + x' @ log(3 * x)": -(2 - x) * log(2 - x) + x @ log(3 * x),
    "w .* log(w ./ x) + w .* (log(w) - log(x)) + w .* log(w)": 2 * special.rel_entr(w, x)
    + special.xlogy(w, w),
    "[[x[1], 2], [t^2, y[2]]] @ [1, -t]": np.array([[x[0], 2], [t * t, y[1]]]) @ [1, -t],
    "[x, 2 * y]": [x, 2 * y],
    "x[k] + Q[2, :] + Q[:, 3] + S[k, 2] + S[3, :] + x'[1..4]'": x[k - 1]
    + Q[1]
    + Q[:, 2]
    + S[k - 1, 1]
    + S[2]
    + x,
    "Q[k, 2..3] + S[2..n + 0, [4, 1]][[1, 1, 2, 3], :] + A[1..4, [3, 2]]": Q[k - 1, 1:3]
    + S[1:, [3, 0]][[0, 0, 1, 2]]
    + A[:4, [2, 1]],
    "U[2..11, 2..11]'[2..10, 1..9] - U'[1..9, 3..11]": U[1:11, 1:11].T[1:, :9] - U.T[:9, 2:11],
    "sum(x[3..2]) + prod(x[3..2]) + sum(x[9] for i in 1..0) + prod(x[i] for i in 2..1) + t": 2 + t,
    "sum((x[i+1] - x[i])^2 for i in 1..n-1)": np.sum(np.diff(x) ** 2),
    "sum((U[i+1, j] - U[i, j-1])^2 * i for i in 1..11, j in 2..11)": np.sum(
        (U[1:, 1:] - U[:-1, :-1]) ** 2 * np.arange(1, 12)[:, None]
    ),
    "sum(S[i, j] * x[i] * y[j] for i in 1..n, j in 1..i if i != j)": x @ np.tril(S, -1) @ y,
    "[sum(A[i, j] * x[j] for j in 1..n) for i in 1..m]": A @ x,
    "[A[i, :]' @ x - b[i] for i in 1..m]": A @ x - b,
    "[x' @ A[i, :] + dot(B[i, :], B[i, :]) + sum(A[i, :]) for i in 1..m]": A @ x + (B * B).sum(1) + A.sum(1),
    "[A[:, j] @ b + Q[:, j] @ w + Q[j, :] @ y for j in 1..n]": b @ A + w @ Q + Q @ y,
    "[X[i, :] @ X[j, :] for i in 1..n, j in 1..n]": X @ X.T,
    "[X[:, j]' @ S @ X[:, j] + sumsq(A @ X[:, j] - B[:, j]) for j in 1..p]": np.diag(X.T @ S @ X)
    + ((A @ X - B) ** 2).sum(0),
    "[A[i, :]' @ Q @ A[i, :] + sum(Q @ A[i, :]) for i in 1..m]": np.diag(A @ Q @ A.T) + (A @ Q.T).sum(1),
    "sum(x[i] * A[i, :] @ A[i, :]' for i in 1..n)": A[:4].T @ np.diag(x) @ A[:4],
    "sum(x[i] * S for i in k)": x[k - 1].sum() * S,
    "sum(x for i in 1..3) + mean(Q[i, :] for i in 1..n) + max(Q[:, j] for j in 1..3)": 3 * x
    + Q.mean(0)
    + Q[:, :3].max(1),
    "prod(X[i, :] for i in 1..3) - min(X[i, :] for i in 2..n)": X[:3].prod(0) - X[1:].min(0),
    "[sum(x[j..n])^2 + sum(y[1..j]) + sum(y[j+1..n]) for j in 1..n]": np.cumsum(x[::-1])[::-1] ** 2 + y.sum(),
    "[norm(y[1..j] - t * j) + max(Q[j, j..n]) + x[1..j] @ S[j, 1..j] for j in 1..n]": [
        norm(y[: j + 1] - t * (j + 1)) + Q[j, j:].max() + x[: j + 1] @ S[j, : j + 1] for j in N
    ],
    "[prod(y[j] for j in 1..i-1) + mean(y[j] for j in i..n) for i in 1..n]": [
        y[:i].prod() + y[i:].mean() for i in N
    ],
    "[logdet(Q[1..i, 1..i]) + sum(cumsum(x[1..i])) for i in 1..n]": [
        np.linalg.slogdet(Q[:i, :i])[1] + x[:i].cumsum().sum() for i in i4
    ],
    "[sum(sum(x[1..j] * i) for j in 1..i) for i in 1..n]": i4 * x.cumsum().cumsum(),
    "[sumsq(sum(Q[j, :] for j in 1..i)) for i in 1..n]": (Q.cumsum(0) ** 2).sum(1),
    "[sumsq(sum(Q[j, 1..i] for j in 1..2)) for i in 1..n]": (Q[:2].sum(0) ** 2).cumsum(),
    "[trace((i * Q)' @ (Q + i)) + sum((i * Q) @ (X + i)) + sum(colsum(X * i)^2) for i in 1..2]": [
        np.sum(i * Q * (Q + i)) + np.sum(i * Q @ (X + i)) + np.sum((X * i).sum(0) ** 2) for i in (1, 2)
    ],
    "[sumsq(S @ (i * X)') for i in 1..0]": np.zeros(0),
    "[sumsq(diag(i * x) + Q) + sumsq(diff(i * y)) + (x * i)[i] + (i * X)'[2, 3] for i in 1..n]": [
        np.sum((np.diag(i * x) + Q) ** 2) + np.sum(np.diff(i * y) ** 2) + i * x[i - 1] + i * X[2, 1]
        for i in i4
    ],
    "[sumsq([x[i], y[i], 1]) + norm(Q[i, 2..3] - A[i, 1..2]) for i in 1..n]": x * x
    + y * y
    + 1
    + norm(Q[:, 1:3] - A[:4, :2], axis=1),
    "[sum(S[[i, i+1], [1, i]] .* Q[i..i+1, 1..2]) for i in 1..3]": [
        np.sum(S[np.ix_([i, i + 1], [0, i])] * Q[i : i + 2, :2]) for i in range(3)
    ],
    "[ifelse(i > 1 and w[i-1] > 0, x[i-1]^2, ifelse(not i < n, t, 5)) for i in 1..n]": [
        5,
        x[0] ** 2,
        5,
        x[2] ** 2,
    ],
    "sum(ifelse(i == 1 or 2 < i <= 3, Q[i, :], 1) for i in 1..n)": Q[0] + Q[2] + 2,
    "[x[mod(2*i - 1, n) + 1] * floor(i / 2) + ceil(i / 3) + x[i]^i for i in 1..n]": x[(2 * i4 - 1) % 4]
    * (i4 // 2)
    + np.ceil(i4 / 3)
    + x**i4,
    "[X[i, :] * i for i in 1..n if i != 2]": (X * i4[:, None])[[0, 2, 3]],
    "[sum(A[i, :] .* y) + sum(exp(A[i, :])) + sumsq(A[i, :] - x) for i in 1..m]": A @ y
    + exp(A).sum(1)
    + ((A - x) ** 2).sum(1),
    "cov(A) + eye(n) + ones(n, n) + zeros(n, n) + normal_quantile(0.9) * Q": np.cov(A.T)
    + np.eye(4)
    + 1
    + stats.norm.ppf(0.9) * Q,
}


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.parametrize("kind", ["var", "param"])
@pytest.mark.parametrize("text", CASES)
def test_value_and_shape(text, kind, storage):
    data = {"A": storage(A), "B": storage(B), "S": storage(S), "b": b, "w": w, "k": k}
    data |= POINT if kind == "param" else {}
    model = bound(f"{DATA}{kind} {NAMES}var z\nlet result = {text}\nminimize z", **data)
    if "result" in model.lets:
        result = model.lets["result"]
        found = value_at(model, result.node, **POINT).reshape(result.shape)
        assert all(node.span for node in in_order([result.node]) if not isinstance(node, Linear | Point))
    else:
        found = model.data["result"].values
        found = found.toarray() if sparse.issparse(found) else found
    assert found.shape == np.shape(CASES[text])
    np.testing.assert_allclose(found, CASES[text], rtol=1e-11, atol=1e-12)


def test_an_operator_takes_part_in_products():
    text = "param A[m, n], b[m]\nvar x[n]\nminimize sumsq(-A' @ b + (2 * A' @ A / 4) @ x) + b' @ A @ x"
    model = bound(text, A=aslinearoperator(A), b=b)
    assert value_at(model, model.objective, x=x) == pytest.approx(
        norm(A.T @ (A @ x / 2 - b)) ** 2 + b @ A @ x
    )


@pytest.mark.parametrize("use", ["A[1, 1]", "sum(A + 1)", "sumsq(A)", "sum(A .* A)", "trace(A' @ A)"])
def test_an_operator_has_no_entries(use):
    with pytest.raises(ModelError, match="LinearOperator"):
        bound(f"param A[m, n]\nvar x\nminimize x + {use}", A=aslinearoperator(A))

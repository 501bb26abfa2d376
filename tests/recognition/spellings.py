"""Sets in many spellings, each with a twin written for CVXPY. Spellings are parted by `|`."""

import cvxpy as cp
import numpy as np

import modeler

N = 4
_random = np.random.default_rng(0)
w, c = np.array([1.0, 2.0, 0.5, 3.0]), np.array([0.3, -0.2, 0.1, 0.4])
G, M = _random.normal(size=(2, N)), _random.normal(size=(N, N))
S, Q, EYE = M @ M.T + np.eye(N), np.linalg.qr(M)[0], np.eye(N)
_scales = np.array([0.1, -3.0, 7.0, 1e-6, 1e5])
DATA = {
    "w": w,
    "c": c,
    "G": G,
    "M": M,
    "S": S,
    "Q": Q,
    "R": np.linalg.cholesky(S).T,
    "A": _scales[:, None] * np.vstack([np.ones(N), EYE]),
    "l": np.array([0.1, -np.inf, 0, 0, 0]),
    "u": np.array([0.1, 0, np.inf, 1e-6, np.inf]),
}
_PARAMS = "param n = 4; param w[n], c[n], G[2, n], M[n, n], S[n, n], Q[n, n], R[n, n], A[5, n], l[5], u[5]"


def bound(constraints, objective=None, **data):
    """The model of `x[n]`, or of `X[n, n]` if that is what the constraints name; they start on line 4."""
    name, shape = ("X", "n, n") if "X" in constraints else ("x", "n")
    extra = "".join(f"; param {key}{list(np.shape(value)) or ''}" for key, value in data.items())
    objective = objective or f"minimize sumsq({name})"
    text = f"{_PARAMS}{extra}\nvar {name}[{shape}]\n{objective}\nsubject to {constraints}"
    return modeler.parse(text).bind(DATA | data)


def each_row(twin):
    return lambda X: [condition for i in range(N) for condition in twin(X[i])]


def psd(X):
    return [X == X.T, X >> 0]


def sdd(X):
    return [X == X.T, cp.sum(cp.abs(X - cp.diag(cp.diag(X))), axis=1) <= cp.diag(X)]


def simplex(x):
    return [x >= 0, cp.sum(x) == 1]


# The names, whether the conic solver is spared, the twin, and the spellings.
SETS = [
    ("free", True, lambda x: [], "0 * x <= 1 | -inf <= x <= inf | x == x | exp(x) >= 0 | norm(x) <= inf"
     " | sumsq(x) >= 0 | norm(x) >= -1 | sum(x) - sum(x) == 0 | x[i] <= 0 for i in 2..1"),
    ("box", True, lambda x: [cp.abs(x) <= 0.5], "-0.5 <= x <= 0.5 | abs(x) <= 0.5 | norm(x, inf) <= 0.5"
     " | x .^ 2 <= 0.25 | x .* x <= 0.25 | max(x) <= 0.5; min(x) >= -0.5 | max(x .^ 2) <= 0.25"
     " | -w <= 2 * diag(w) @ x <= w | abs(x) <= 0.5; sum(x) <= 2 | abs(x) <= 0.5; norm(x) <= 1"
     " | x[i]^4 <= 1 / 16 for i in 1..n | norm(x, inf)^2 <= 0.25 | exp(abs(x)) <= exp(0.5)"
     " | (x - 0.5) .* (x + 0.5) <= 0"),
    # Easy sets that are not seen through, and take the general route.
    ("polyhedron", False, lambda x: [cp.norm1(x) <= 1], "sum(max(x, -x)) <= 1"),
    ("polyhedron", False, lambda x: [cp.abs(x) <= 0.5], "sum(pos(abs(x) - 0.5)) <= 0"),
    ("intersection", False, lambda x: [cp.abs(x) <= 0.5], "cosh(x) <= cosh(0.5)"),
    ("box", True, lambda x: [x >= 2], "log(x) >= log(2) | sqrt(x) >= sqrt(2) | x .^ 3 >= 8"
     " | 1 ./ x <= 0.5; x >= 0.1 | pos(2 - x) <= 0 | pos(2 - x) == 0 | abs(x) >= 2; x >= 0"
     " | x .^ 2 >= 4; x >= 0"),
    ("box", True, lambda x: [x == c], "x == c | norm(x - c) <= 0 | sumsq(x - c) <= 0 | norm(x - c) == 0"),
    ("halfspace", True, lambda x: [w @ x <= 1], "w' @ x <= 1 | -3 * dot(w, x) >= -3 | exp(w @ x) <= e"
     " | w @ x <= 1; 0.1 * w @ x <= 7 | sum(w[i] * x[i] for i in 1..n) <= 1 | pos(w @ x - 1) <= 0"),
    ("affine", True, lambda x: [G @ x == 1], "G @ x == 1 | G @ x <= 1; 3 * G @ x >= 3"
     " | norm(G @ x - 1) <= 0 | G @ x == 1; sum(G @ x) == 2 | G @ x == 1; sum(G @ x) <= 5"
     " | sumsq(G @ x - 1) == 0 | abs(G @ x - 1) <= 0"),
    ("affine", True, lambda x: [G @ x == 1, x[0] == 2], "G @ x == 1; x[1] == 2"),
    ("affine", True, lambda x: [cp.sum(x) == 1, x[0] == 2], "sum(x) == 1; x[1] == 2"),
    ("simplex", True, simplex, "x in simplex | l <= A @ x <= u | mean(x) == 1 / n; min(x) >= 0"
     " | cumsum(x)[n] == 1; w .* x >= 0 | x[1] == 1 - sum(x[2..n]); 0 <= x <= 1 | norm(x, 1) == 1; x >= 0"
     " | sum(x) / 49 <= 1 / 49; 0.7 * sum(x) >= 0.7; x >= 0 | sum(0.1 * x) * 3 >= 0.3; sum(x) <= 1; x >= 0"
     " | x in simplex; x in simplex | x in simplex; x[1] + x[2] <= 1 | x in simplex; w @ x >= 0.5"
     " | x in simplex; norm(x) <= 1 | x in simplex; norm(x, 1) <= 2 | x in simplex; G @ x <= 100"
     " | x in simplex; sum(exp(x)) <= 100 | x in simplex; x' @ S @ x <= 1000 | x in simplex; cumsum(x) <= 1"),
    ("simplex", True, lambda x: [x >= 0, cp.sum(x) <= 2], "x >= 0; sum(x) <= 2 | norm(x, 1) <= 2; x >= 0"
     " | 0 <= sum(x) <= 2; x >= 0 | x >= 0; sum(x)^2 <= 4 | x >= 0; cumsum(x) <= 2"),
    ("knapsack", True, lambda x: [x >= 0, w @ x == 1], "w .* x in simplex | x >= 0; w @ x == 1"
     " | x >= 0; w @ x == 1; sum(x) <= 2"),
    ("knapsack", True, lambda x: [cp.abs(w @ x) <= 1], "-1 <= w @ x <= 1 | abs(w @ x) <= 1 | (w @ x)^2 <= 1"),
    ("knapsack", True, lambda x: [*simplex(x), x <= 0.4], "x in simplex; x <= 0.4"
     " | x in simplex; norm(x, inf) <= 0.4"),
    ("l1_ball", True, lambda x: [cp.norm1(x) <= 1], "norm(x, 1) <= 1 | 1 >= sum(abs(x)) | norm(x, 1)^2 <= 1"
     " | mean(abs(-x)) <= 1 / n | abs(x[1]) + norm(x[2..n], 1) <= 1 | norm(x, 1) <= 1; abs(x) <= 1"
     " | norm(x, 1) <= 1; norm(x, 1) <= 2 | norm(x, 1) <= 1; norm(x) <= 1 | norm(x, 1) <= 1; sum(x) <= 1"
     " | sum(pos(x)) + sum(pos(-x)) <= 1"),
    ("l1_ball", True, lambda x: [w @ cp.abs(x - c) <= 1], "w @ abs(x - c) <= 1 | norm(w .* (c - x), 1) <= 1"
     " | norm(diag(w) @ x - w .* c, 1) <= 1"),
    ("l2_ball", True, lambda x: [cp.norm(x - c) <= 2], "norm(x - c) <= 2 | norm(x - c)^2 <= 4"
     " | x @ x - 2 * c @ x + c @ c <= 4 | (x - c)' @ (3 * eye(n)) @ (x - c) <= 12 | norm(Q @ (x - c)) <= 2"
     " | sqrt(sum((x[i] - c[i])^2 for i in 1..n)) <= 2 | log(1 + sumsq(x - c)) <= log(5)"
     " | norm(x - c) <= 2; norm(x - c) <= 2 | norm(x - c) <= 2; norm(x) <= 3 | norm(x - c) <= 2; x <= 3"
     " | norm(x - c) <= 2; norm(x - c, 1) <= 4 | norm(x - c) <= 2; w @ x <= 10 | sum(abs(x - c) .^ 2) <= 4"
     " | norm(x - c) + norm(x - c) <= 4 | x @ (x - 2 * c) <= 4 - c @ c | norm(x - c)^3 <= 8"),
    ("ellipsoid", True, lambda x: [cp.quad_form(x - c, S) <= 1], "(x - c)' @ S @ (x - c) <= 1"
     " | norm(R @ x - R @ c) <= 1 | x @ S @ x - 2 * c @ S @ x <= 1 - c @ S @ c"
     " | sqrt((x - c)' @ S @ (x - c)) <= 1 | norm(R @ (x - c)) <= 1; abs(x) <= 9"
     " | sum(S[i, j] * (x[i] - c[i]) * (x[j] - c[j]) for i in 1..n, j in 1..n) <= 1"
     " | norm(R @ (x - c)) <= 1; sumsq(R @ (x - c)) <= 3 | norm(R @ (x - c)) <= 1; sum(x) <= 9"),
    ("ellipsoid", True, lambda x: [w @ x**2 <= 1], "w @ x .^ 2 <= 1 | x' @ diag(w) @ x <= 1"),
    ("ellipsoid", True, lambda x: [cp.norm(G @ x - 1) <= 1], "norm(G @ x - 1) <= 1"
     " | x' @ G' @ G @ x - 2 * sum(G @ x) <= -1"),
    ("second_order_cone", True, lambda x: [cp.norm(x[1:]) <= 2 * x[0]], "norm(x[2..n]) <= 2 * x[1]"
     " | x[1] - sqrt(sumsq(x[2..n])) / 2 >= 0 | norm(x[2..n] / 2) <= x[1]; x[1] >= 0"
     " | norm(x[2..n]) <= 2 * x[1]; norm(x[2..n]) <= 2 * x[1]"),
    ("monotone", True, lambda x: [cp.diff(x) >= 0], "diff(x) >= 0 | x[1..n-1] <= x[2..n]"
     " | x[1] <= x[2] <= x[3] <= x[4] | w[i] * (x[i] - x[i+1]) <= 0 for i in 1..n-1 | min(diff(x)) >= 0"
     " | x[i] <= x[j] for i in 1..n, j in 1..n if i < j | diff(x) >= 0; x[1] <= x[n] + 1"),
    ("monotone", True, lambda x: [cp.diff(x) <= 0], "diff(x) <= 0 | x[i] >= x[i+1] for i in 1..n-1"),
    ("polyhedron", True, lambda x: [cp.diff(x) >= 0.1, x >= 0, x <= 1], "diff(x) >= 0.1; 0 <= x <= 1"),
    ("polyhedron", False, lambda x: [*simplex(x), w @ x >= 2], "x in simplex; w @ x >= 2"),
    ("polyhedron", False, lambda x: [cp.norm1(cp.diff(x)) <= 1], "norm(diff(x), 1) <= 1"),
    ("polyhedron", False, lambda x: [cp.sum(cp.pos(x)) <= 1], "sum(pos(x)) <= 1"),
    ("polyhedron", False, lambda x: [cp.norm1(x) <= 1, x <= 0.3], "norm(x, 1) <= 1; x <= 0.3"),
    ("polyhedron", False, lambda x: [cp.max(x) - cp.min(x) <= 1], "max(x) - min(x) <= 1"),
    ("intersection", True, lambda x: [cp.norm(x) <= 1, x >= 0], "norm(x) <= 1; x >= 0"),
    ("intersection", False, lambda x: [*simplex(x), cp.norm(x) <= 0.6], "x in simplex; norm(x) <= 0.6"),
    ("intersection", False, lambda x: [cp.norm(x) <= 1, cp.norm(x - c) <= 1],
     "norm(x) <= 1; norm(x - c) <= 1"),
    ("intersection", False, lambda x: [*simplex(x), cp.sum(cp.entr(x)) >= 1.2],
     "x in simplex; -sum(x .* log(x)) >= 1.2 | x in simplex; x @ log(x) <= -1.2"
     " | x in simplex; sum(x[i] * log(1 / x[i]) for i in 1..n) >= 1.2"),
    ("intersection", False, lambda x: [*simplex(x), cp.sum(cp.rel_entr(x, w)) <= -1.6],
     "x in simplex; sum(x .* log(x ./ w)) <= -1.6"),
    ("intersection", False, lambda x: [cp.log_sum_exp(x) <= 1], "logsumexp(x) <= 1 | sum(exp(x)) <= e"),
    ("intersection", False, lambda x: [cp.sum(cp.log(x)) >= 1], "sum(log(x)) >= 1"),
    ("lp_ball", True, lambda x: [cp.sum(x**4) <= 1], "sum(x .^ 4) <= 1 | sum(x .^ 4)^0.25 <= 1"),
    ("intersection", False, lambda x: [cp.sum_squares(x[1:]) <= x[0]], "sumsq(x[2..n]) <= x[1]"),
    ("intersection", False, lambda x: [cp.sum(cp.inv_pos(x)) <= 3], "sum(1 ./ x) <= 3; x >= 0"),
    ("intersection", False, lambda x: [cp.sum(cp.huber(x, 0.5)) <= 2], "sum(huber(x, 0.5)) <= 1"),
    ("psd", True, psd, "X >> 0 | X in psd | 0 << 2 * X | -X << 0 | X >> 0; X == X' | X >> 0; diag(X) >= 0"
     " | X >> 0; X >> -eye(n) | X >> 0; trace(X) >= 0 | X' >> 0 | X == X'; X + X' >> 0"),
    ("spectrahedron", True, lambda X: [*psd(X), cp.trace(X) == 1], "X in spectrahedron"
     " | X >> 0; sum(diag(X)) == 1 | X >> 0; sum(eye(n) .* X) == 1 | X in spectrahedron; X << eye(n)"
     " | X in spectrahedron; abs(X) <= 1 | X in spectrahedron; norm(X, \"fro\") <= 1"
     " | X in spectrahedron; norm(X, \"spectral\") <= 1 | X in spectrahedron; trace(S @ X) <= 100"
     " | X >> 0; trace(X) >= 1; norm(X, \"nuclear\") <= 1"),
    ("spectrahedron", True, lambda X: [*psd(X), cp.trace(X) <= 2], "X >> 0; trace(X) <= 2"
     " | X >> 0; norm(X, \"nuclear\") <= 2"),
    ("correlation", True, lambda X: [*psd(X), cp.diag(X) == 1], "X in correlation | X >> 0; diag(X) == 1"
     " | X >> 0; w .* diag(X) == w | X in correlation; -1 <= X <= 1 | X in correlation; trace(X) == n"),
    ("intersection", True, lambda X: [*psd(X - 0.1 * EYE), X << EYE], "0.1 * eye(n) << X << eye(n)"
     " | X >> 0; lambda_min(X) >= 0.1; 2 * lambda_max(X) <= 2"
     " | X - 0.1 * eye(n) in psd; eye(n) - X >> 0 | X >> 0.1 * eye(n); norm(X, \"spectral\") <= 1"),
    ("intersection", False, lambda X: [*psd(X), cp.diag(X) == 1, X[0, 1] == 0.5],
     "X in correlation; X[1, 2] == 0.5"),
    ("intersection", False, lambda X: [*psd(X), cp.log_det(X) >= 1], "X >> 0; logdet(X) >= 1"),
    ("nuclear_ball", True, lambda X: [cp.normNuc(X - M) <= 1], "norm(X - M, \"nuclear\") <= 1"
     " | 2 * norm(M - X, \"nuclear\") <= 2 | norm(X' - M', \"nuclear\") <= 1"
     " | norm(X - M, \"nuclear\") <= 1; norm(X - M, \"nuclear\") <= 3 | norm(X - M, \"nuclear\")^2 <= 1"
     " | norm(X - M, \"nuclear\") <= 1; norm(X - M, \"spectral\") <= 1"),
    ("spectral_ball", True, lambda X: [cp.sigma_max(X) <= 2], "norm(X, \"spectral\") <= 2"
     " | norm(X / 2, \"spectral\") <= 1; abs(X) <= 2 | norm(X', \"spectral\") <= 2"),
    ("sdd", True, sdd, "X in sdd | X in sdd; diag(X) >= 0 | X in sdd; X >> 0"
     " | X == X'; X[i, i] >= sum(abs(X[i, j]) for j in 1..n if j != i) for i in 1..n"
     " | X == X'; 2 * diag(X) >= rowsum(abs(X)); diag(X) >= 0"),
    ("sdd", True, lambda X: [*sdd(X), X >= 0],
     "X in sdd; X >= 0 | X == X'; X >= 0; 2 * diag(X) >= rowsum(X)"),
    ("transport", True, lambda X: [X >= 0, cp.sum(X, 0) == 1, cp.sum(X, 1) == 1],
     "X >= 0; rowsum(X) == 1; colsum(X) == 1 | 0 <= X <= 1; X @ ones(n) == 1; X' @ ones(n) == 1"
     " | X[i, :] in simplex for i in 1..n; X[:, j] in simplex for j in 1..n"
     " | X >= 0; rowsum(X) == 1; colsum(X) == 1; sum(X) == n"
     " | X >= 0; rowsum(X) == 1; sum(X[:, j]) == 1 for j in 1..n-1"),
    ("simplex", True, each_row(simplex), "X >= 0; rowsum(X) == 1 | X[i, :] in simplex for i in 1..n"
     " | X >= 0; rowsum(X) == 1; sum(X) == n"),
    ("simplex", True, lambda X: [X >= 0, cp.sum(X, 0) == w], "X >= 0; colsum(X) == w"),
    ("l2_ball", True, each_row(lambda x: [cp.norm(x) <= 1]), "norm(X[i, :]) <= 1 for i in 1..n"
     " | rowsum(X .^ 2) <= 1 | diag(X @ X') <= 1 | max(norm(X[i, :]) for i in 1..n) <= 1"),
    ("l2_ball", True, lambda X: [cp.norm(X, "fro") <= 1], "norm(X, \"fro\") <= 1 | trace(X' @ X) <= 1"),
    ("l1_ball", True, lambda X: [cp.sum(cp.abs(X), 0) <= w], "colsum(abs(X)) <= w"
     " | norm(X[:, j], 1) <= w[j] for j in 1..n"),
    ("monotone", True, each_row(lambda x: [cp.diff(x) >= 0]), "X[:, 1..n-1] <= X[:, 2..n]"
     " | diff(X[i, :]) >= 0 for i in 1..n"),
    ("second_order_cone", True, each_row(lambda x: [cp.norm(x[1:]) <= x[0]]),
     "norm(X[i, 2..n]) <= X[i, 1] for i in 1..n"),
    ("ellipsoid", True, each_row(lambda x: [cp.quad_form(x, S) <= 1]),
     "X[i, :] @ S @ X[i, :] <= 1 for i in 1..n | norm(R @ X[i, :]) <= 1 for i in 1..n"),
    ("affine", True, lambda X: [X @ G.T == 1], "X @ G' == 1"),
    ("lp_ball", True, lambda x: [cp.norm(x - c, 3) <= 1], "norm(x - c, 3) <= 1 | sum(abs(x - c)^3) <= 1"
     " | 2 * sum(abs(c - x)^3)^(1/3) <= 2 | norm(2 * (x - c), 3) <= 2; x <= 9"),
    ("lp_ball", True, lambda x: [cp.norm(x, 16) <= 1, x >= 0], "norm(x, 16) <= 1; x >= 0"
     " | sum(x^16) <= 1; x >= 0"),
    ("intersection", False, lambda x: [cp.norm(x, 3) <= 1, x >= 0.1], "norm(x, 3) <= 1; x >= 0.1"),
    ("group_ball", True, lambda X: [w @ cp.norm(X, axis=1) <= 2], "w' @ rownorms(X) <= 2"
     " | sum(colnorms(X' @ diag(w))) <= 2 | sum(w[i] * norm(X[i, :]) for i in 1..n) <= 2"),
    ("group_ball", True, lambda x: [cp.norm(x[:2]) + 2 * cp.norm(x[2:]) <= 1],
     "norm(x[1..2]) + 2 * norm(x[3..4]) <= 1"),
    ("intersection", False, lambda x: [cp.norm(x[:3]) + cp.norm(x[2:]) <= 1],
     "norm(x[1..3]) + norm(x[3..4]) <= 1"),
    ("simplex l2_ball", True, lambda x: [*simplex(x[:2]), cp.norm(x[2:]) <= 1],
     "x[1..2] in simplex; norm(x[3..4]) <= 1 | x[1..2] in simplex; norm(x[3..4]) <= 1; sum(x) <= 3"),
]  # fmt: skip

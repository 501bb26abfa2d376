"""Stacks, blocks, reshapes, Kronecker products, convolutions and statistics, against NumPy."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator

import modeler
from modeler.expressions.operators import Convolution, Toeplitz
from tests.binding.support import bound, value_at
from tests.syntax.support import assert_refused

RANDOM = np.random.default_rng(0)
X, x, z = RANDOM.normal(size=(3, 3)), RANDOM.normal(size=3), RANDOM.normal(size=2)
A = np.array([[1.0, 0, 2], [0, -3, 4]])
COLUMN = x[:, None]
VALUES = {
    "vstack(x, 1, z)": np.r_[x, 1, z],
    "vstack(X, x', A)": np.vstack([X, x, A]),
    "hstack(x, X, A')": np.column_stack([x, X, A.T]),
    "hstack(x', 1) @ vstack(x, 2)": x @ x + 2,
    "[[X, x], [x', 1]]": np.block([[X, COLUMN], [x, 1]]),
    "[[A, z], [vstack(x, 7)']]": np.block([[A, z[:, None]], [np.r_[x, 7]]]),
    "[[x', 1]]": np.r_[x, 1][None, :],
    "[x', 2 * x']": np.array([x, 2 * x]),
    "vec(A @ X)": (A @ X).ravel("F"),
    "reshape(A @ X, 3, 2)": (A @ X).reshape(3, 2, order="F"),
    "reshape(vstack(x, x), 2, 3)": np.r_[x, x].reshape(2, 3, order="F"),
    "kron(A, X)": np.kron(A, X),
    "kron(X, A)": np.kron(X, A),
    "kron(x, z)": np.kron(x, z),
    "kron(x', z)": np.outer(z, x),
    "kron(2, x)": 2 * x,
    "kron(zeros(2), x)": np.zeros(6),
    "conv([1, 0, -2, 5], x)": np.convolve([1, 0, -2, 5], x),
    "conv(x, z)": np.convolve(x, z),
    "[vstack(x[i], z, i) for i in 1..3]": [np.r_[x[i], z, i + 1] for i in range(3)],
    "[conv(A[i, :], X[i, :]) for i in 1..2]": [np.convolve(A[i], X[i]) for i in range(2)],
    "sum(kron(A[i, :], i * X) for i in 1..2)": sum(np.kron(A[i][:, None], (i + 1) * X) for i in range(2)),
    "sum([[i * X, x], [X[i, :]', i]] for i in 1..3)": np.block([[6 * X, 3 * COLUMN], [X.sum(axis=0), 6]]),
    "[vec(reshape(i * A @ X, 3, 2)') for i in 1..2]": [
        (i * A @ X).reshape(3, 2, order="F").ravel() for i in (1, 2)
    ],
    "[sumsq(vstack(x[1..i], 1)) for i in 1..3]": np.cumsum(x**2) + 1,
}


@pytest.mark.parametrize("text", VALUES)
def test_of_unknowns_and_of_data(text):
    ending = f"let value = {text}\nminimize t"
    model = bound(f"param A[2, 3]\nvar t, X[3, 3], x[3], z[2]\n{ending}", A=A)
    of_unknowns = value_at(model, model.lets["value"].node, X=X, x=x, z=z).reshape(model.lets["value"].shape)
    model = bound(f"param A[2, 3], X[3, 3], x[3], z[2]\nvar t\n{ending}", A=A, X=X, x=x, z=z)
    for found in (of_unknowns, model.data["value"].values):
        assert found.shape == np.shape(VALUES[text])
        np.testing.assert_allclose(found, VALUES[text], atol=1e-13)


def test_statistics():
    lets = "let s = std(A), v = variance(A), m = [median(A[i, :]) for i in 1..2]"
    data = bound(f"param A[2, 3]\n{lets}\nvar t\nminimize t", A=A).data
    assert data["v"].values == pytest.approx(82 / 15) and data["s"].values == pytest.approx((82 / 15) ** 0.5)
    assert data["m"].values.tolist() == [1, 0]


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
def test_sparse_data_and_operators_are_not_filled_in(form):
    lets = "let S = [[A, A], [eye(3), 2 * eye(3)]]\nvar x[6]\nlet y = S @ x, w = kron(A, [[1, 2]]) @ x"
    model, point = bound(f"param A[2, 3]\n{lets}\nminimize x[1]", A=form(A)), np.arange(6.0)
    assert not isinstance(model.data["S"].values, np.ndarray)
    expected = np.block([[A, A], [np.eye(3), 2 * np.eye(3)]]) @ point
    np.testing.assert_allclose(value_at(model, model.lets["y"].node, x=point), expected)
    np.testing.assert_allclose(value_at(model, model.lets["w"].node, x=point), np.kron(A, [[1, 2]]) @ point)


@pytest.mark.parametrize(("taps", "length"), [(3, 50), (50, 3), (130, 2000), (700, 200)])
def test_a_convolution_agrees_with_its_band(taps, length):
    kernel = RANDOM.normal(size=taps)
    forward = Convolution(Toeplitz(kernel, length))
    band = np.column_stack([np.convolve(kernel, unit) for unit in np.eye(length)])
    for linear, matrix in ((forward, band), (forward.T, band.T)):
        vector = RANDOM.normal(size=linear.columns)
        np.testing.assert_allclose(linear.apply(vector), matrix @ vector, atol=1e-11)
        np.testing.assert_array_equal(linear.matrix().toarray(), matrix)
        np.testing.assert_allclose(linear.squared().apply(vector), matrix**2 @ vector, atol=1e-11)
        middle, reach = matrix @ vector, np.abs(matrix).sum(axis=1)
        np.testing.assert_allclose(linear.interval(vector - 1, vector + 1), [middle - reach, middle + reach])


def test_a_matrix_free_deconvolution_matches_nnls():
    kernel, y = 0.8 ** np.arange(500), RANDOM.normal(size=949)
    text = "param a[k], y[m]\nvar x[m - k + 1]\nminimize norm(conv(a, x) - y)\nsubject to x >= 0"
    result = pickle.loads(pickle.dumps(modeler.parse(text).bind({"a": kernel, "y": y}))).solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(nnls(Toeplitz(kernel, 450).tocsr().toarray(), y)[1], rel=1e-7)


def test_a_large_kronecker_product_is_never_written_out():
    left, right = (np.eye(120) + RANDOM.normal(size=(120, 120)) / 50 for _ in range(2))
    planted = RANDOM.normal(size=(120, 120))
    text = "param A[n, n], B[n, n], C[n, n]\nlet K = kron(B', A)\nvar X[n, n]\n"
    text += "minimize sumsq(K @ vec(X) - vec(C))"
    tracemalloc.start()
    result = modeler.solve(text, {"A": left, "B": right, "C": left @ planted @ right})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e8  # the product has 1.7e9 bytes
    np.testing.assert_allclose(result["X"], planted, atol=1e-4)


def test_a_schur_complement():
    result = modeler.solve("var t\nminimize t\nsubject to [[2 * eye(2), [1, 3]], [[1, 3]', t]] >> 0")
    assert result.objective == pytest.approx(5, rel=1e-6)


def test_the_new_names_stay_free():
    text = "param conv = 2, std = 1\nvar vec[2], kron\nlet median = vec(vec)\n"
    text += "minimize sumsq(median - conv) + (kron - std)^2"
    np.testing.assert_allclose(modeler.solve(text)["vec"], 2, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[[X, ▸z], [z', 1]]", "`X` has 3 and `z` has 2"),
        ("[[X, x], ▸[z', 1]]", "same number of columns"),
        ("[[X, ▸0], [x', 1]]", "zeros(m, n)"),
        ("vstack(X, ▸x)", "transpose `x`"),
        ("hstack(x, ▸z)", "vstack"),
        ("[▸X, X]", "hstack(A, B)"),
        ("▸reshape(X, 2, 4)", "9 entries, not 8"),
        ("▸reshape(X, 9)", "vec(X)"),
        ("▸conv(X, x)", "two vectors"),
        ("▸median(x)", "sum_largest(x, k)"),
        ("▸variance([1])", "2 or more entries"),
    ],
)
def test_refusals(text, words):
    assert_refused(bound, f"var X[3, 3], x[3], z[2]\nminimize sum({text})", words)

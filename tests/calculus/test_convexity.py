import numpy as np
import pytest
from scipy.sparse import csr_array, diags_array

from modeler.calculus.convexity import Prover
from modeler.calculus.definiteness import is_psd, psd_factor
from modeler.calculus.lipschitz import proved_bound
from tests.calculus.models import Case

INF = np.inf
CONVEX = [
    ("sumsq(A @ x - b) + 3 * t", -INF, INF),
    ("x' @ S @ x + x[1] * x[2]", -INF, INF),
    ("trace(Y @ Y)", -INF, INF),
    ("sumsq(x) / n - mean(x)^2", -INF, INF),
    ("sqrt(x' @ S @ x)", -INF, INF),
    ("sqrt((x - 1)' @ S @ (x - 1) + 1)", -INF, INF),
    ("sum(sqrt(x^2 + y^2 + 1))", -INF, INF),
    ("sum(abs(x)^3)^(1/3)", -INF, INF),
    ("norm(x)^3 + exp(sumsq(y))", -INF, INF),
    ("mean(log(1 + exp(A @ x))) + logsumexp(y^2)", -INF, INF),
    ("sum(x^2 + sin(x))", -INF, INF),
    ("sum(x^4 + x^3 + x^2)", -2, 2),
    ("sum(x .* exp(x))", 0, 5),
    ("sum(x .* log(x)) - sum(sqrt(y)) + 1 / t", 0, INF),
    ("sum(x .* log(x ./ y))", 0, INF),
    ("sumsq(x - 3) / t", 0, INF),
    ("-x[1]^0.3 * x[2]^0.7", 0, INF),
    ("-prod(x)^(1/4)", 0, INF),
    ("1 / (x[1] * x[2])", 0, INF),
    ("-log(sqrt(t) + x[1])", 0, INF),
    ("sum(x^3)", 0, INF),
    ("-sum(sin(x))", 0, 3),
    ("-sum(tanh(x))", 0, INF),
    ('sumsq(pos(A @ x)) + max(x) + norm(X, "nuclear")', -INF, INF),
    ("-logdet(Y + 9 * eye(3))", -1, 1),
]
NOT_CONVEX = [
    ("x[1] * x[2]", -INF, INF),
    ("trace(X @ X)", -INF, INF),
    ("sum(x^3)", -1, 1),
    ("sum(x^4 - x^2)", -1, 1),
    ("sum(x^2 + 3 * sin(x))", -INF, INF),
    ("sqrt(x[1]^2 + x[2])", 0, 1),
    ("sqrt(x' @ S @ x - 1)", 1, 2),
    ("(sumsq(x) - 1)^2", -1, 1),
    ("-x[1]^0.6 * x[2]^0.7", 0, INF),
    ("x[1] / x[2]", 0, INF),
    ("1 / t", -1, 1),
    ("sum(x .* log(y))", 0, 1),
    ("-sum(sin(x))", 0, 4),
    ("log(1 + t^2)", -INF, INF),
    ("exp(-t^2)", -INF, INF),
    ("(t^2 - 1)^1.5", -3, 3),
    ("-logdet(X + 9 * eye(3))", -1, 1),
    ("sum(b .* exp(A @ x))", -INF, INF),
    ("sum(tan(x))", 0, 4),
]


def verdict(case):
    return Prover(case.ranges, case.symmetry).prove(case.model.objective)


@pytest.mark.parametrize(("text", "low", "high"), CONVEX)
def test_convex_forms_are_proved_and_obey_jensen(text, low, high):
    case = Case(text, low, high)
    assert verdict(case).convex is True
    for _ in range(30):
        first, second = (case.point(max(low, -2), min(high, 2)) for _ in range(2))
        assert case.written((first + second) / 2) <= (case.written(first) + case.written(second)) / 2 + 1e-12


@pytest.mark.parametrize(("text", "low", "high"), NOT_CONVEX)
def test_other_forms_are_never_proved(text, low, high):
    assert not verdict(Case(text, low, high)).convex


def test_the_blocker_is_the_innermost_part_at_fault():
    assert verdict(Case("sumsq(x) + exp(sin(t) + y[1])")).blocker.span.text == "sin(t)"


@pytest.mark.parametrize("order", [5, 450])
def test_definiteness_does_not_depend_on_units(order):
    random = np.random.RandomState(0)
    factor = random.randn(order - 2, order)
    singular, units = factor.T @ factor, np.outer(*2 * [10.0 ** random.uniform(-9, 9, order)])
    assert is_psd(singular * units)
    assert not is_psd((singular - 1e-6 * order * np.eye(order)) * units)
    root = psd_factor(singular * units)
    np.testing.assert_allclose(root.T @ root / units, singular, atol=1e-9 * order)


@pytest.mark.parametrize("layout", ["C", "F"])
@pytest.mark.parametrize("least", [1e-2, 1e-5, 1e-8, -1e-8, -1e-5, -1e-2])
def test_definiteness_of_a_large_matrix_follows_its_least_eigenvalue(least, layout):
    random, order = np.random.RandomState(0), 450
    vectors = np.linalg.qr(random.randn(order, order)).Q
    values = np.r_[least, random.uniform(0.1, 2, order - 1)]
    units = np.outer(*2 * [10.0 ** random.uniform(-9, 9, order)])
    matrix = np.array((vectors * values) @ vectors.T * units, order=layout)
    assert is_psd(matrix) == (least > 0)


def test_definiteness_of_sparse_matrices():
    second = diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(998, 1000)).tocsr()
    assert is_psd(second.T @ second)
    assert not is_psd(csr_array(second.T @ second - diags_array(np.full(1000, 1e-5))))
    assert not is_psd(csr_array([[0.0, 1.0], [1.0, 1.0]]))


@pytest.mark.parametrize(
    ("text", "low", "high", "expected"),
    [
        ("sumsq(A @ x - b) / 2", -INF, INF, lambda norm: norm**2),
        ("sum(log(1 + exp(A @ x)))", -INF, INF, lambda norm: norm**2 / 4),
        ("sum(exp(x) + x^4)", -1, 2, lambda norm: np.exp(2) + 48),
        ("sum(sin(x)) + sumsq(y) / 4", -INF, INF, lambda norm: 1),
        ("-sum(log(x))", 0.5, 1, lambda norm: 4),
        ("-3 * sumsq(x)", -INF, INF, lambda norm: 6),
        ("logsumexp(A @ x)", -INF, INF, lambda norm: norm**2 / 2),
    ],
)
@pytest.mark.parametrize("n", [4, 700])
def test_lipschitz_bounds_match_closed_forms(text, low, high, expected, n):
    case = Case(text, low, high, n=n, sparse=n > 100)
    matrix = case.data["A"].toarray() if n > 100 else case.data["A"]
    truth = expected(np.linalg.norm(matrix, 2)) if "A" in text else expected(None)
    bound = proved_bound(case.compiled.split, case.ranges, convex=False).value
    assert truth <= bound <= 1.02 * truth


def test_no_bound_is_claimed_where_there_is_none():
    case = Case("-sum(log(x))", 0, 1)
    assert proved_bound(case.compiled.split, case.ranges, convex=True) is None


@pytest.mark.parametrize("text", ["sum(sin(x .* y))", "sum(x^2 ./ (1 + y^2))", "sum(tanh(A @ x)^2)"])
def test_lipschitz_bounds_hold_at_random_points(text):
    case = Case(text, -2, 2)
    bound = proved_bound(case.compiled.split, case.ranges, convex=False).value
    for _ in range(20):
        first = case.point(-2, 2)
        second = np.clip(first + case.point(-0.1, 0.1), -2, 2)
        change = case.objective.at(first).gradient - case.objective.at(second).gradient
        assert np.linalg.norm(change) <= bound * np.linalg.norm(first - second)


@pytest.mark.parametrize(("text", "low", "high"), CONVEX + NOT_CONVEX)
def test_ranges_hold_the_values(text, low, high):
    case = Case(text, low, high)
    least, most = case.ranges[case.model.objective]
    values = np.array([case.written(case.point(max(low, -3), min(high, 3))) for _ in range(20)])
    assert np.all(np.isnan(values) | ((least <= values) & (values <= most)))

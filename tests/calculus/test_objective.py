import numpy as np
import pytest
from numpy.testing import assert_allclose

from backends.arrays import dense
from modeler.atoms.entrywise import RECORDS
from modeler.calculus.inequalities import Inequalities
from modeler.calculus.quadratic import quadratic_form
from modeler.calculus.symbolic import derive
from tests.calculus.models import Case

QUADRATICS = [
    "b' @ A @ x + 3",
    "sumsq(A @ x - b) + 2 * sumsq(y - 1)",
    "x' @ S @ x / 2 - sum(x)",
    "x' @ S @ y + t * x[1]",
    "(x - 1)' @ S @ (x - 1)",
    "sum(b .* (A @ x - 1)^2)",
    "sum(i * (x[i+1] - x[i])^2 for i in 1..n-1)",
    "sum(S[i, j] * x[i] * y[j] for i in 1..n, j in 1..i)",
    "sum(x)^2 + sumsq(cumsum(y)) + sumsq(x - t)",
    "sumsq(W @ X - W) + sumsq(X @ W) + trace(Y @ W @ Y)",
    "sum(W .* (X @ Y))",
    "sumsq(W .* (Y - W))",
]
OTHERS = [
    *(f"sum({atom.name}(x / 2 + y / 9))" for atom in RECORDS if atom.public),
    "mean(log(1 + exp(-b .* (A @ x))))",
    "sum(huber(A @ x - b, 0.7))",
    "sum(x .* log(x)) + sum(x .* log(x ./ y))",
    "sum(log(cosh(x)) - log(normal_cdf(y)))",
    "logsumexp(A @ x) + log(exp(t) + exp(x[1]))",
    "sqrt(x' @ S @ x) / sum(y)",
    "sumsq(x .* (S @ x) / t - 1)",
    "sum((x[i+1] - x[i]^2)^2 for i in 1..n-1)",
    "sum(x^2.5 ./ y + x .^ y + 2^t)",
    "sum(exp(x .* (S @ x) / (10 * n)))",
    "prod(x)",
    "sumsq(X @ Y - W)",
    "-logdet(Y + 3 * eye(3)) + logdet(X + 3 * eye(3))",
    "sumsq(pos(A @ x - b)) + sum(abs(y - 1)^3)",
    "sumsq(b - t * exp(-x[1] * b) - y[1] * exp(-(b - x[2])^2 / y[2]^2) - x[3] * sin(y[3] * b))",
]
SIZES = [(4, False), (160, True)]


@pytest.fixture(params=[(text, *size) for text in QUADRATICS + OTHERS for size in SIZES], ids=str)
def case(request):
    text, n, sparse = request.param
    with np.errstate(all="ignore"):
        yield Case(text, n=n, sparse=sparse)


def test_derivatives_match_finite_differences(case):
    point, direction, h = case.point(), case.point(-1, 1), 1e-6
    here, ahead, behind = (case.objective.at(point + s * h * direction) for s in (0, 1, -1))
    assert here.value + case.objective.constant == pytest.approx(case.written(point), rel=1e-12)
    difference = (case.written(ahead.point) - case.written(behind.point)) / (2 * h)
    assert here.gradient @ direction == pytest.approx(difference, rel=1e-6, abs=1e-8 * abs(here.value))
    change = (ahead.gradient - behind.gradient) / (2 * h)
    slack = 1e-6 * np.abs(change).max() + 1e-8 * np.abs(here.gradient).max()
    assert_allclose(here.hessian_times(direction), change, atol=slack)
    assert_allclose(here.hessian() @ direction, change, atol=slack)


def test_steps_agree_with_fresh_evaluation(case):
    objective, here = case.objective, case.objective.at(case.point())
    first, second = (objective.direction(case.point(-0.2, 0.2)) for _ in range(2))
    both = objective.combine([0.3, 0.6], [first, second])
    stepped = here.step(both, 0.5).step(first, 1.0)
    fresh = objective.at(here.point + 1.15 * first.vector + 0.3 * second.vector)
    assert stepped.slope(second) == pytest.approx(fresh.gradient @ second.vector, rel=1e-9, abs=1e-9)
    assert stepped.value == pytest.approx(fresh.value, rel=1e-10)
    assert_allclose(stepped.gradient, fresh.gradient, atol=1e-10 * np.abs(fresh.gradient).max())
    once = here.step(first, 1.0)
    assert once.change == pytest.approx(
        objective.at(once.point).value - here.value, abs=1e-11 * abs(here.value)
    )
    vectors = np.array([first.vector, second.vector])
    table = vectors @ np.array([here.hessian_times(vector) for vector in vectors]).T
    assert_allclose(here.curvatures([first, second]), table, atol=1e-10 * np.abs(table).max())


@pytest.mark.parametrize("text", [*QUADRATICS[1:8], "sum(softplus(A @ x))", "sum(x .* log(x ./ y))"])
@pytest.mark.parametrize(("n", "sparse"), SIZES)
def test_hessian_diagonal_is_exact_for_sums_of_formulas(text, n, sparse):
    case = Case(text, n=n, sparse=sparse)
    here = case.objective.at(case.point())
    exact = dense(here.hessian()).diagonal()
    assert_allclose(here.hessian_diagonal(), exact, atol=1e-10 * abs(exact).max())


@pytest.mark.parametrize("text", QUADRATICS[1:])
def test_quadratic_form_gives_the_value(text):
    case = Case(text, n=20)
    form, point = quadratic_form(case.model.objective), case.point()
    value = point @ (form.hessian @ point) / 2 + form.linear @ point + form.constant
    assert value == pytest.approx(case.written(point), rel=1e-12)


@pytest.mark.parametrize("text", ["sum(exp(x) + y .* sin(x)) - t", "sqrt(1 + sum(exp(x)))"])
def test_inequalities_follow_their_columns(text):
    case = Case(text)
    columns = np.arange(9)[::-1]
    rows, point, direction = Inequalities(case.model.objective, columns, 11), case.point(), case.point()[:11]
    z = np.append(point[columns], [5.0, 6.0])
    assert rows.values(z)[0] == pytest.approx(case.written(point))
    ends = z + 1e-6 * direction, z - 1e-6 * direction
    assert_allclose(rows.jacobian(z) @ direction, np.subtract(*map(rows.values, ends)) / 2e-6, rtol=1e-7)
    change = np.subtract(*(dense(rows.jacobian(end))[0] for end in ends)) / 2e-6
    assert_allclose(rows.hessian(z, np.array([2.0])) @ direction, 2 * change, atol=1e-6)


def test_derivatives_stay_finite_far_out():
    case = Case(
        "sum(log(1 + exp(800 * x))) + log(sum(exp(900 * y))) + 1 / (1 + exp(-900 * t)) + tanh(900 * t)"
    )
    with np.errstate(all="ignore"):
        for sign in (1, -1):
            here = case.objective.at(sign * case.point(1, 2))
            assert np.isfinite([here.value, *here.gradient, *here.hessian_diagonal()]).all()
            assert_allclose(here.gradient[:4], 800 * (sign > 0))


def test_new_data_derives_nothing_again():
    Case("sum(exp(b .* (A @ x)) .* b)")
    before = derive.cache_info().misses
    Case("sum(exp(b .* (A @ x)) .* b)", n=7)
    assert derive.cache_info().misses == before

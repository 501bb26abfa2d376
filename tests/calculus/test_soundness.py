"""Claims that must not be made: across poles and kinks, and within rounding."""

import numpy as np
import pytest

import modeler
from modeler.calculus.convexity import Prover
from modeler.calculus.lipschitz import proved_bound
from tests.calculus.models import Case


def proved(objective, low=-np.inf, high=np.inf):
    case = Case(objective, low, high)
    return Prover(case.ranges, case.symmetry).prove(case.model.objective).convex


@pytest.mark.parametrize(
    ("objective", "low", "high"),
    [
        ("tan(t)^2 + (t - 3)^2", -np.inf, np.inf),
        ("tan(t)^2", 1, 2),
        ("tan(t)^2", np.pi / 2, 3 * np.pi / 2),
        ("atan(1 / t) + 9 * t^2", -1, 1),
        ("atan(tan(t)) + 9 * t^2", 1, 2),
        ("t^2 - abs(t)", -1, 1),
    ],
)
def test_a_pole_or_a_kink_voids_proofs(objective, low, high):
    case = Case(objective, low, high)
    assert not proved(objective, low, high)
    with np.errstate(all="ignore"):
        assert proved_bound(case.compiled.split, case.ranges, convex=False) is None


def test_between_poles_the_proof_stands():
    assert proved("tan(t)^2 + (t - 3)^2", 2, 4)


@pytest.mark.parametrize("weight", [1e3, 1e11, 1e14, 1e17, 1e30])
def test_a_stiff_square_hides_no_negative_curvature(weight):
    quadratic = f"{weight} * (x[1] - x[2])^2 - x[1] * x[2]"
    assert not proved(quadratic, -1, 1)
    with pytest.raises(modeler.ModelError, match="convex"):
        modeler.parse(f"var x[2]\nminimize x[1]\nsubject to {quadratic} <= 1").solve(convex=True)
    assert proved(f"{weight} * (x[1] - x[2])^2 + x[1] * x[2]", -1, 1)


def test_a_singular_covariance_is_convex_and_a_slightly_indefinite_matrix_is_not():
    returns = np.random.RandomState(0).randn(20, 150) * np.logspace(-3, 3, 150)
    model = "param S[n, n]\nvar x[n]\nminimize x' @ S @ x\nsubject to -1 <= x <= 1"
    assert modeler.explain(model, {"S": np.cov(returns.T)}).convex
    assert not modeler.explain(model, {"S": np.array([[1e11, -1e11 - 0.5], [-1e11 - 0.5, 1e11]])}).convex


def test_symmetry_is_read_from_the_coefficients():
    assert proved("-logdet(Y + X + X')")
    assert not proved("-logdet(Y + 1e-15 * X)")


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("minimize -sum(log(x))\nsubject to x in simplex", "log(x)"),
        ("minimize sum(x .* log(x))\nsubject to x in simplex", "edge of its domain"),
        ("minimize sum(tan(x)^2)", "pole"),
        ("minimize sum(exp(x) - x)", "far out"),
        ("minimize sum(x^4 - x)", "far out"),
        ("minimize -sum(log(x))\nsubject to 0.1 <= x <= 1", None),
        ("minimize -log(x[1] + 2 * x[2] + 3 * x[3])\nsubject to x in simplex", None),
        ("minimize log(1 + sumsq(x))", None),
    ],
)
def test_a_missing_lipschitz_constant_has_a_reason(model, cause):
    explanation = modeler.explain(f"var x[3]\n{model}")
    assert (explanation.lipschitz is None) == bool(cause)
    assert (cause or "L ") in " ".join(str(explanation).split("Lipschitz constant", 1)[1].split())


def _singular_covariance(digits):
    exact = np.cov(np.random.RandomState(0).randn(12, 5))
    return exact, np.array([[float(f"{entry:.{digits}g}") for entry in row] for row in exact])


@pytest.mark.parametrize("digits", [10, 12, 13])
@pytest.mark.parametrize(
    "goal",
    ["minimize 252 * w' @ S @ w - w[1]\nsubject to", "maximize w[1]\nsubject to sqrt(w' @ S @ w) <= 0.1"],
)
def test_a_rounded_singular_covariance_is_repaired_with_a_note(goal, digits):
    model = f"param S[n, n]\nvar w[n]\n{goal}\n w in simplex"
    exact, rounded = (modeler.solve(model, {"S": matrix}) for matrix in _singular_covariance(digits))
    assert (rounded.status, rounded.objective) == ("optimal", pytest.approx(exact.objective, rel=1e-6))
    assert "nearest semidefinite" in rounded.notes[0] and not exact.notes


def test_no_other_matrix_is_repaired():
    exact, rounded = _singular_covariance(12)
    model = "param S[n, n]\nvar w[n]\nminimize {}\nsubject to w in simplex"
    for matrix in (exact - 1e-12 * np.eye(12), np.round(exact - 1e-9 * np.eye(12), 12)):
        assert not modeler.explain(model.format("w' @ S @ w"), {"S": matrix}).convex
    assert not modeler.solve(model.format("sumsq(S @ w - 1)"), {"S": rounded}).notes

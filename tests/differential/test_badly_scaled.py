"""The references of the badly scaled models are right, and the judge notices each kind of false claim."""

import warnings
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import modeler
from tests.differential.badly_scaled import FAMILIES, draw, family_of
from tests.differential.judge import faults_of_proofs, faults_of_result, judge

LOSSES = {
    "linear": cp.sum,
    "squares": cp.sum_squares,
    "norm": cp.norm,
    "absolute": cp.norm1,
    "largest": cp.norm_inf,
    "hinge": lambda r: cp.sum(cp.pos(r)),
    "logistic": lambda r: cp.sum(cp.logistic(r)),
    "logsumexp": cp.log_sum_exp,
    "entropy": lambda r: -cp.sum(cp.entr(r)),
}


def seeds(*families, rounds=4):
    return [seed for seed in range(rounds * len(FAMILIES)) if family_of(seed) in families]


def in_cvxpy(case):
    """From the data as Modeler gets it."""
    data, z = case.data, cp.Variable(len(case.answer))
    known = getattr(case, "known", SimpleNamespace(loss="squares", constraints=[]))
    if known.loss == "quadratic":
        square = cp.quad_form(z, cp.psd_wrap(data["P"] / case.factor))
        objective = square + (data["q"] @ z + data["r"]) / case.factor
    else:
        objective = data.get("w", 1) / case.factor * LOSSES[known.loss](data["A"] @ z - data["b"])
    constraints = [data["low"] <= z, z <= data["high"]] if "low" in data else []
    for i, (kind, *_) in enumerate(known.constraints):
        r = data[f"G{i}"] @ z - data[f"h{i}"]
        constraints.append(
            cp.norm(r) <= data[f"R{i}"] if kind == "ball" else r <= 0 if kind == "<=" else r == 0
        )
    return cp.Problem(cp.Minimize(objective), constraints)


@pytest.mark.parametrize("seed", seeds(*FAMILIES.keys() - {"nonconvex"}))
def test_clarabel_confirms_the_reference_under_mild_scaling(seed):
    case = draw(seed, reach=2)
    problem = in_cvxpy(case)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    assert problem.status.removesuffix("_inaccurate") == case.status
    if case.status == "optimal":
        assert problem.value == pytest.approx(case.optimum, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("seed", seeds("nonconvex"))
def test_the_nonconvex_reference_is_the_least_of_two_local_minima(seed):
    case = draw(seed)
    known = case.known
    points = np.random.default_rng(0).uniform(known.lower, known.upper, (2000, len(known.x)))
    assert case.optimum < case.local_values[0] and case.optimum <= min(map(known.value, points))
    for x in (known.x, *known.other_minimisers):
        assert known.violation(x) == 0
        assert known.value(x) <= min(known.value(x + (point - x) / 1000) for point in points)


@pytest.mark.parametrize("seed", seeds(*FAMILIES.keys() - {"infeasible", "unbounded"}))
def test_the_text_has_the_optimal_value_at_the_answer_under_full_scaling(seed):
    case = draw(seed)
    written = modeler.parse(case.text).bind(case.data).value({"z": case.answer}) / case.factor
    near = pytest.approx(case.optimum, abs=case.rounding + 1e-12 * abs(case.optimum) + 1e-12)
    assert written == near and case.value(case.answer) == near
    assert case.violation(case.answer) <= case.blur + 1e-13


class Claim(SimpleNamespace):
    def __getitem__(self, name):
        return self.z


def kinds(case, status, z, gap=None):
    success = status in ("optimal", "stationary")
    claim = Claim(status=status, success=success, z=z, gap=gap, objective=case.factor * case.value(z))
    return [kind for kind, _ in faults_of_result(case, claim)]


@pytest.mark.parametrize("seed", seeds("polynomial", "squares", "logistic"))
def test_the_judge_tells_true_claims_from_false(seed):
    case = draw(seed)
    off = 2 * case.answer
    assert kinds(case, "optimal", case.answer, abs(case.factor) * case.rounding) == []
    assert kinds(case, "stalled", off) == []
    assert kinds(case, "optimal", off) == ["false optimal"]
    assert kinds(case, "infeasible", off) == ["false infeasible"]
    assert kinds(case, "unbounded", off) == ["false unbounded"]
    if case.value(off) > case.optimum:
        assert kinds(case, "stalled", off, gap=0.0) == ["false gap"]


def test_the_judge_notices_false_proofs_and_success_without_an_answer():
    (nonconvex,), (fit,) = (map(draw, seeds(name, rounds=1)) for name in ("nonconvex", "polynomial"))
    assert dict(faults_of_proofs(nonconvex, SimpleNamespace(convex=True)))
    bound = SimpleNamespace(convex=True, lipschitz_kind="bound", lipschitz=np.trace(fit.hessian))
    assert not dict(faults_of_proofs(fit, bound))
    bound.lipschitz = fit.hessian.max() / 2
    assert dict(faults_of_proofs(fit, bound))
    for case in map(draw, seeds("infeasible", "unbounded", rounds=1)):
        assert kinds(case, "optimal", case.answer) == ["false optimal"]
        assert kinds(case, case.status, case.answer) == []


# The later seeds have a flat direction, far along which rounding hides a broken constraint.
@pytest.mark.parametrize("seed", [*range(105), 182, 302, 1243, 1292])
def test_a_badly_scaled_model_is_solved_with_no_false_claim(seed):
    verdict = judge(draw(seed))
    assert verdict.solved and not verdict.faults, verdict


def test_a_point_at_which_the_test_overflows_is_not_verified():
    assert not judge(draw(3854)).faults

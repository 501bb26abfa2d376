"""Set DIFFERENTIAL_MODELS to a larger count for a long run."""

import os
import warnings

import cvxpy as cp
import pytest

import modeler
from tests.differential.random_models import FIRST_OF_COURSE, RandomModel

COUNT = int(os.environ.get("DIFFERENTIAL_MODELS", "100"))


def reference(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for tolerance in (1e-10, 1e-9):
            try:
                model.problem.solve(
                    "CLARABEL", tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance
                )
            except cp.SolverError:
                continue
            if model.problem.status == "optimal":
                return model.problem.value
    return pytest.skip("CVXPY gives no accurate answer")


@pytest.mark.parametrize("seed", [*range(COUNT), *range(FIRST_OF_COURSE, FIRST_OF_COURSE + COUNT)])
def test_random_convex_model(seed):
    model = RandomModel(seed)
    result = modeler.solve(model.text, model.data, time_limit=20)
    assert result.status == model.status, f"{result.message}\n{model.text}"
    if model.status != "optimal":
        return
    assert result.violation <= 1e-7, model.text
    best = reference(model)
    excess, doubt = result.objective / model.factor - best, 1e-7 * (1 + abs(best))
    assert abs(excess) <= 1e-6 * abs(best) + doubt, model.text
    assert result.gap is None or excess <= result.gap / abs(model.factor) + doubt, model.text
    if model.shift is not None:
        # A multiplier need not be unique, but each is a subgradient of the optimal value.
        rate = result.duals["cut"] / model.factor
        for shift in (1e-3, -1e-3):
            model.shift.value = shift
            assert reference(model) >= best + rate * shift - doubt, model.text

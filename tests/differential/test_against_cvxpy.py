"""Set DIFFERENTIAL_MODELS to a larger count for a long run."""

import os
import warnings

import pytest

import modeler
from tests.differential.random_models import RandomModel


def reference(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for tolerance in (1e-10, 1e-8):
            model.problem.solve("CLARABEL", tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance)
            if model.problem.status == "optimal":
                return model.problem.value
    return pytest.skip("CVXPY gives no accurate answer")


@pytest.mark.parametrize("seed", range(int(os.environ.get("DIFFERENTIAL_MODELS", "150"))))
def test_random_convex_model(seed):
    model = RandomModel(seed)
    best = reference(model)
    result = modeler.solve(model.text, model.data)
    assert result.status == "optimal", f"{result.message}\n{model.text}"
    assert result.violation <= 1e-7
    excess = model.sign * result.objective - best
    assert abs(excess) <= 1e-5 * abs(best) + 1e-7, model.text
    assert result.gap is None or excess <= result.gap + 1e-7 * (1 + abs(best))

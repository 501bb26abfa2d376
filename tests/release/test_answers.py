"""The examples and the random models have the answers that the release gave."""

import numpy as np
import pytest

import modeler
from tests.differential.random_models import RandomModel
from tests.differential.test_against_cvxpy import reference
from tests.release.recording import ROOT, answer, stored


def compared(problem, released, unit=1.0):
    """The labels whose multipliers differ, with their values now. All else must agree."""
    now = answer(problem)
    # A new proof of convexity is no break.
    assert now["status"] in (released["status"], released["status"].replace("stationary", "optimal"))
    if "objective" not in released:
        return {}
    assert now["objective"] == pytest.approx(released["objective"], rel=2e-6, abs=1e-7 * unit)
    # Nor is a name of its own for a set that had only the general one.
    general = [name.replace("lp_ball", "intersection") for name in now["sets"]]
    assert released["sets"] in (now["sets"], general)
    assert now["duals"].keys() == released["duals"].keys()
    differing = {}
    for label, rates in released["duals"].items():
        assert np.shape(now["duals"][label]) == np.shape(rates)
        if np.abs(np.subtract(now["duals"][label], rates)).max() > 1e-4 * np.abs(rates).max() + 1e-6 * unit:
            differing[label] = now["duals"][label]
    return differing


@pytest.mark.parametrize("name", stored("examples"))
def test_example(name):
    assert not compared(modeler.load(ROOT / "examples" / name).bind(), stored("examples")[name])


@pytest.mark.parametrize("seed", stored("random_models"))
def test_random_model(seed):
    model = RandomModel(int(seed))
    problem = modeler.parse(model.text).bind(model.data)
    for rate in compared(problem, stored("random_models")[seed], abs(model.factor)).values():
        # Another multiplier is as good if it too is a subgradient of the optimal value.
        best = reference(model)
        for shift in (1e-3, -1e-3):
            model.shift.value = shift
            assert reference(model) >= best + rate / model.factor * shift - 1e-7 * (1 + abs(best))

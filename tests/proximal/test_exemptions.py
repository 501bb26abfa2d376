"""A penalty written as all entries less some of them."""

import numpy as np
import pytest

import modeler


@pytest.mark.parametrize("goal", ["minimize", "maximize -"])
@pytest.mark.parametrize("condition", ["", "subject to T >> 0"])
def test_graphical_lasso_less_its_diagonal(goal, condition):
    objective = "trace(S @ T) - logdet(T) + 0.3 * (sum(abs(T)) - sum(abs(diag(T))))"
    text = f"param S = [[2, 1], [1, 3]]\nvar T[2, 2] symmetric\n{goal}({objective})\n{condition}"
    result = modeler.solve(text)
    assert (result.status, result.method) == ("optimal", "sgp")
    assert result["T"] == pytest.approx(np.linalg.inv([[2, 0.7], [0.7, 3]]), abs=1e-4)


def test_lasso_less_its_intercept():
    text = "var x[3]\nminimize sumsq(x - [3, 3, 0.5]) / 2 + norm(x, 1) - abs(x[1])"
    result = modeler.solve(text)
    assert result.status == "optimal"
    assert result["x"] == pytest.approx([3, 2, 0], abs=1e-6)
    assert "x" in str(modeler.explain(text))


@pytest.mark.parametrize("taken", ["2 * abs(x[1])", "abs(x[1] - 1)", "abs(x[1] + x[2])", "pos(x[1])"])
def test_what_is_not_in_the_sum_is_still_refused(taken):
    with pytest.raises(modeler.ModelError, match="kink"):
        modeler.solve(f"var x[3]\nminimize sumsq(x - 3) + norm(x, 1) - {taken}")

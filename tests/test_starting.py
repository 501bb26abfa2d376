"""Where a solve begins."""

import numpy as np
import pytest

import modeler


def first_point(text, **options):
    seen = []
    modeler.solve(text, callback=lambda step: seen.append(np.array(step["x"])) or True, **options)
    return seen[0]


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        ("var x\nminimize x - log(x)", 1),
        ("var x\nminimize x - log(x - 1000)", 1001),
        ("var x\nminimize -log(x - 5) - log(5.001 - x)", 5.0005),
        ("var x\nminimize -x - 2 * sqrt(-x)", -1),
        ("var x[2]\nminimize sum(x) - log(x[1] - x[2]) - log(x[2] - 3)", [4.5, 3.5]),
        ("var x[2, 2] symmetric\nminimize trace(x) - logdet(x - 3 * eye(2))", 4 * np.eye(2)),
        ("var x[3]\nstart x = [1, 0, 0]\nminimize -sum(log(x))\ns.t. x in simplex", [1 / 3] * 3),
    ],
)
def test_a_start_is_found_inside_the_domain(text, answer):
    result = modeler.solve(text)
    assert result.status == "optimal" and result["x"] == pytest.approx(np.array(answer), rel=1e-5, abs=1e-6)


def test_a_start_outside_the_domain_is_an_error_on_its_line():
    with pytest.raises(modeler.ModelError, match="outside the domain") as caught:
        modeler.solve("var x\nstart x = -1\nminimize x - log(x)")
    assert caught.value.line == 2


def test_a_domain_that_misses_the_set_is_an_error():
    with pytest.raises(modeler.ModelError, match="domain") as caught:
        modeler.solve("var x\nminimize -log(x)\ns.t. x <= -1")
    assert caught.value.line == 2


def test_an_infeasible_start_is_projected():
    assert first_point("var x[2]\nstart x = [5, -5]\nminimize sumsq(x)\ns.t. 1 <= x <= 2").tolist() == [2, 1]


def test_the_seed_nudges_only_a_model_that_may_not_be_convex():
    saddle, bowl = (f"var x[2]\nminimize {f}\ns.t. -1 <= x <= 1" for f in ("x[1] * x[2]", "sumsq(x - 1)"))
    assert not first_point(bowl, seed=1).any()
    assert first_point(saddle, seed=1).all()
    assert np.array_equal(first_point(saddle, seed=1), first_point(saddle, seed=1))
    assert not np.array_equal(first_point(saddle, seed=1), first_point(saddle, seed=2))
    assert modeler.solve(saddle).objective == pytest.approx(-1)

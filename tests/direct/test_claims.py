"""What the direct route claims, against closed forms."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog

import modeler
from backends.direct.clarabel import Clarabel
from backends.direct.duality import check_farkas_ray, lower_bound

YEARS = np.arange(2000.0, 2012.0)
READINGS = np.array([9.7, 8.7, 8.4, 8.2, 8.6, 9.6, 10.6, 11.2, 11.7, 12.1, 11.5, 10.4])

KNOWN = [
    ("var v, E; minimize E; subject to; E >= 500 * v^2; v >= 7800", 500 * 7800**2),
    ("var p[2]; minimize p[1] + 4 * p[2]; subject to; sum(log(1 + p)) >= 60; p >= 0", 4 * math.exp(30) - 5),
    ("var c[3]; maximize min(log([1, 2, 4] .* c)); subject to; sum(c) <= 1e11; c >= 0", math.log(4e11 / 7)),
    ("var x, y; minimize y; subject to; y >= exp(x); x >= -30", math.exp(-30)),
    ("var x, y; minimize y; subject to; y >= x^4; x >= 1e-3", 1e-12),
    ("var x[2]; minimize sumsq(x - 1); subject to; x >= 0; sum(x) == 0.3 - 0.1 - 0.2", 2),
    ("var X[2, 2] symmetric; minimize X[1, 1] + 1e8 * X[2, 2]; subject to; X[1, 2] >= 1; X >> 0", 2e4),
    ("var x, y; minimize abs(x - 1e9) + abs(y - 1e9); subject to; norm([x, y] - 1e9 - [3, 0]) <= 1", 2),
]


@pytest.mark.parametrize(("text", "optimum"), KNOWN)
def test_raw_units_are_solved_with_a_true_gap(text, optimum):
    result = modeler.solve(text)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))
    assert abs(result.objective - optimum) <= result.gap + 1e-14 * optimum <= 1e-4 * optimum


def test_a_minimax_fit_in_calendar_years():
    centred = np.vander(YEARS - YEARS.mean(), 4)
    rows = np.block([[centred, -np.ones((12, 1))], [-centred, -np.ones((12, 1))]])
    optimum = linprog([0, 0, 0, 0, 1], rows, np.append(READINGS, -READINGS), bounds=(None, None)).fun
    text = "param A[m, n], y[m]; var w[n]; minimize max(abs(A @ w - y))"
    result = modeler.solve(text, {"A": np.vander(YEARS, 4), "y": READINGS})
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))


@pytest.mark.parametrize(
    "text",
    [
        "var x, y; minimize 1e10 * x + y; subject to; x >= 1; x + y <= 5; x + 2 * y <= 7",
        "var x, y; minimize -x; subject to x^2 <= y",
        "var x, y; maximize y; subject to y <= log(x)",
        "var x, y; maximize y; subject to y <= sqrt(x)",
        "var x, y, z; maximize z; subject to; z <= log(y); y <= log(x)",
        "var x[3]; minimize x[1] - 2 * x[2]; subject to; norm(x[2..3]) <= x[1]; x[3] + x[1] >= 1",
    ],
)
def test_unbounded_along_a_ray_or_a_curve(text):
    assert modeler.solve(text).status == "unbounded"


@pytest.mark.parametrize(
    "text",
    [
        "var X[2, 2] symmetric; minimize X[2, 2]; subject to; X >> 0; X[1, 2] == 1",
        "var x, y; minimize 1 + y; subject to y >= exp(x)",
        "var x, y; minimize 3 + y; subject to; y >= 1 / x; x >= 1",
    ],
)
def test_an_infimum_that_is_not_attained_says_so(text):
    result = modeler.solve(text)
    assert result.status == "stalled" and "never reaches" in result.message


def test_totals_that_nearly_agree_give_their_difference():
    text = (
        "var P[2, 2]; minimize P[1, 1]; subject to; P >= 0; rowsum(P) == [0.5, 0.50000003]; colsum(P) == 0.5"
    )
    result = modeler.solve(text)
    assert result.status == "infeasible" and "3e-08" in result.message


@pytest.mark.parametrize("seed", range(20))
def test_no_dual_point_proves_more_than_is_true(seed):
    """Every kind of cone, at an answer that is known: `x = 1`, where the objective is 3."""
    text = (
        "var x[3]; minimize sum(x); subject to; sum(log(x)) >= 0; sum(x^-1.5) <= 3; norm(x - 2) <= 2\n"
        "[[x[1], 1], [1, x[2]]] >> 0; x[3] <= 5"
    )
    program, rng = modeler.parse(text).bind()._prepared.conic.program, np.random.default_rng(seed)
    answer = Clarabel().solve(program)
    noise = 10 ** rng.uniform(-9, 0)
    dual = answer.dual + noise * rng.normal(size=len(answer.dual))
    bound = lower_bound(program, answer.point + noise * rng.normal(size=program.size), dual, wanted=0)
    assert bound.lower <= 3 and (noise > 1e-5 or bound.lower > 2.99)
    check_farkas_ray(program, dual)  # it would raise if it took this for a proof

"""Printed gradients over sets are written in their members, and can be pasted back."""

import pytest

import modeler
from tests.explaining.pasting import check_gradient

SETS = """set F = {oats, rye, "sea salt"}, G = {x1, x2}, W = 0..3, Y = {2020, 2030}
set R = {(oats, rye), (rye, oats), (rye, "sea salt")}
param c[F] = [1, 2, 4], C[F, G] = rand(3, 2), T[F, G, W] = rand(3, 2, 4)
param d[R] = [3, 1, 2], p[W] = [1, 2, 3, 5]
var x[F], X[F, G], Z[F, G, W], f[R], s[W], u[2..4], y[Y]
"""


@pytest.mark.parametrize(
    ("objective", "unknown", "formula"),
    [
        ("sum(c[i] * x[i] for i in F)", "x", "c"),
        ("sum(x)", "x", "ones(F)"),
        ("sum(T[i, g, t] * Z[i, g, t]^2 for i in F, g in G, t in W)", "Z", "2 * T .* Z"),
        ("sum(d[i, j] * f[i, j] for (i, j) in R)", "f", "d"),
        ("x[rye]^2", "x", '[ifelse(k == "rye", 2 * x["rye"], 0) for k in F]'),
        ("sum(p[t] * s[t] for t in 1..3)", "s", "[ifelse(k >= 1, p[k], 0) for k in W]"),
    ],
)
def test_it_is_written_as_a_person_would(objective, unknown, formula):
    assert check_gradient(f"{SETS}minimize {objective}")[unknown] == formula


@pytest.mark.parametrize(
    "objective",
    [
        "sum(C[i, g] * X[i, g] * x[i] for g in G, i in F if i != rye) + sumsq(X[oats, :]) + x[2]^3",
        "sum((x[i] - x[j])^2 for i in F, j in F if i < j) + sum(exp(X[i, x2]) for i in F)",
        "sum((x[i] - x[i - 1])^2 for i in F if i != oats)",
        "sum((s[t] - s[t - 1])^2 * t for t in 1..3) + sum(t * s[t]^2 for t in W) + s[0] * u[2]",
        "sumsq(s[1..3] - u) + sum(u[k]^k for k in 2..4) + sumsq(diff(s))",
        "sum(Z[i, g, t] * x[i] * p[t] for i in F, g in G, t in W) + sumsq(Z[rye, :, :]) + sum(exp(Z))",
        "sumsq(C @ X[rye, :] - x) + sum(f[r]^3 for r in R) + sum(y[k]^2 for k in Y)",
    ],
)
def test_it_can_be_pasted_back(objective):
    assert check_gradient(f"{SETS}minimize {objective}")


def test_where_there_is_no_formula_the_rest_is_explained():
    text = str(modeler.explain(f"{SETS}minimize sum(x[i]^2 * d[i, j] for (i, j) in R if j in {{rye}})"))
    assert "No formula is shown" in text and "for (i, j) in R if j in {rye}" in text and "W = 0..3" in text

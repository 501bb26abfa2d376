import pytest

from tests.syntax.support import assert_refused, checked

OPENING = "param gamma = 1, b[n]\nvar x[n], t\nlet r = x - b, half = n / 2\n"


@pytest.mark.parametrize(
    "text",
    [
        "minimize pi * e + t; s.t. x <= inf",
        "param mean = 1, e = 2, simplex; minimize mean(mean * x) + e; s.t. x in simplex",
        "param A[n, m], c[m]; var y[m + half]; minimize m",
        "minimize sum(x[i] for i in 1..n) + sum(x[j] for i in 1..n, j in 1..i if i != j)",
        "minimize sum(x[e] for e in 1..n) + e",
        "minimize sum(x[i] for i in 1..n); param i",
        "minimize t; s.t. x: x >= 0; t: x[i] <= i for i in 1..half",
        "start x[1..half] = gamma; minimize max(t, 1, 2); then minimize norm(x); show x, r, b",
    ],
)
def test_accepted(text):
    assert len(checked(OPENING + text).statements) > 6


@pytest.mark.parametrize(
    ("sample", "words"),
    {
        "minimize ▸gama": "did you mean `gamma`",
        "minimize ▸later\nparam later": "declared later, on line 5",
        "minimize ▸pi\nparam pi = 3": "declared later",
        "let s = ▸s + 1": "its own declaration",
        "var y[▸m]": "`param m`",
        "param \u00b5\nminimize ▸\u03bc": "look alike",
        "minimize x[▸end]": "`x[n]`",
        "minimize ▸x1": "`x[1]`",
        "minimize ▸bx": "`b * x`",
        "minimize ▸xᵀ": "`x'`",
        "minimize ▸sum": "is a function",
        "minimize sum(i for i in 1..n) + ▸i": "only inside",
        "minimize sum(1 for i in 1..▸j, j in 1..n)": "not declared",
        "var ▸gamma": "declared on line 1",
        "param ▸n = 3": "before the shape",
        "minimize sum(1 for ▸n in 1..2)": "already taken",
        "minimize sum(sum(1 for ▸i in 1..2) for i in 1..2)": "an index",
        "minimize ▸x(1)": "`x[1]`",
        "minimize ▸t(1)": "`t * (1)`",
        "minimize ▸ln(t)": "`log(x)`",
        "minimize ▸quad_form(x, b)": "x' @ P @ x",
        "minimize ▸sumsqq(x)": "did you mean `sumsq`",
        "minimize ▸summ(i for i in b)": "did you mean `sum`",
        "minimize ▸bessel(t)": "the functions are dot, exp",
        "minimize ▸sumsq(i for i in b)": "build a vector",
        "minimize ▸sum(x, 1)": "takes 1 argument, but is given 2",
        "minimize ▸norm()": "takes 1 to 2 arguments",
        "minimize ▸max()": "at least 1",
        "s.t. x in ▸simplx": "did you mean `simplex`",
        "s.t. x in ▸cube": "`psd` and `simplex`",
        "start ▸b = 0": "only a `var`",
        "show ▸n": "`show` takes",
        "var y[▸t]": "a shape",
        "param c = ▸r": "depends on the unknown `x`",
        "start x = ▸t": "a starting point",
        "minimize b[▸t]": "an index",
        "minimize sum(1..▸t)": "a range",
        "minimize sum(i for i in ▸x)": "a range",
        "minimize sum(i for i in b if ▸t > 0)": "a condition",
        "minimize ifelse(▸t > 0, 1, 2)": "a condition",
        "let A = [1 for i in b, j in b if ▸i < j]": "cannot have an `if`",
        "param c[▸:]": "not a dimension",
        "var ▸y[2] symmetric": "square matrix",
        "s.t. a: t >= 0; ▸a: t <= 1": "used twice",
        "option tol = 1; option ▸tol = 2": "used twice",
        "s.t. t >= 0": "no objective",
        "minimize t\n▸maximize t": "exactly one",
        "▸then minimize t\nminimize t": "no objective before",
        "minimize t; then minimize t; ▸then minimize t": "at most one",
    }.items(),
)
def test_refused(sample, words):
    assert_refused(checked, OPENING + sample, words)


def test_a_model_needs_an_unknown():
    assert_refused(checked, "▸minimize 1", "no unknowns")

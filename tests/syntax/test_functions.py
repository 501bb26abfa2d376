"""Functions of the user's."""

import math

import numpy as np
import pytest

import modeler
from modeler.syntax.latex import program_to_latex
from tests.binding.support import bound, checked
from tests.syntax.support import assert_refused

OPENING = "param c = [1, 2, 3]\nvar x[3]\n"


@pytest.mark.parametrize(
    ("lets", "expected"),
    [
        ("let f(a, b) = a * b^2\nlet v = f(1 + 1, 1 + 2)", 18),
        ("let f(c) = 2 * c, g(x) = f(x) + c\nlet v = g(1)", [3, 4, 5]),
        ("let f(a) = sum(a * i for i in 1..3)\nlet v = [f(i) for i in 1..2]", [6, 12]),
        ("let f(a) = sum(a[i] * i for i in 1..3)\nlet v = f([f(c) + i for i in 1..3])", 98),
        ("let f(a) = sum(a * k for k in 1..2)\nparam k = 5\nlet v = f(k)", 15),
        ("let f(a) = a * e\nlet v = [f(e) for e in 1..2]", [math.e, 2 * math.e]),
        ("let u = abs(-1), g(t) = abs(t)\nlet abs(t) = 10 * g(t)\nlet v = abs(-2) + u", 21),
        ("let f(k) = ifelse(k > 1, c[k - 1], 0)\nlet v = [f(i) for i in 1..3]", [0, 1, 2]),
        ("let twice(n) = 2 * n\nparam v[twice(1)] = twice(4)", [8, 8]),
        ("let f(a) = a + 1\nlet f = f(1)\nlet v = f(f)", 3),
        ("let f(a) = sum(a * i for i in 1..2)\nlet v = " + " + ".join(f"f({k})" for k in range(30)), 1305),
    ],
)
def test_values(lets, expected):
    np.testing.assert_allclose(bound(f"{OPENING}{lets}\nminimize x[1]").data["v"].values, expected)


def test_in_a_family_of_constraints():
    text = f"{OPENING}let upto(k) = sum(x[i] for i in 1..k)\nmaximize x @ [3, 2, 1]\n"
    result = modeler.solve(text + "subject to upto(i) <= c[i]^2 for i in 1..3")
    np.testing.assert_allclose(result["x"], [1, 3, 5], atol=1e-6)


def test_random_numbers_are_drawn_in_the_order_of_the_calls():
    model = bound("var t\nlet noisy(a) = a + randn()\nminimize noisy(t)^2\nlet v = noisy(0)")
    assert model.data["v"].values == np.random.RandomState(0).randn(2)[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("let f(a) = 1 + ▸f(a)", "calls itself"),
        ("let huber(a) = ▸huber(a, 1)", "another name"),
        ("let f(a) = ▸g(a)\nlet g(a) = f(a)", "before it is defined"),
        ("let f(a, ▸a) = a", "two parameters named `a`"),
        ("let f(a) = a\nlet ▸f(b) = b", "defined twice"),
        ("let f(a, b) = a\nlet v = ▸f(1)", "`f(a, b)`"),
        ("let f(a) = a + ▸b", "not declared"),
        ("let f(a) = a\nlet v = ▸a", "not declared"),
        ("let f(a) = a\nshow ▸f", "is a function"),
        ("let f(▸) = 1", "needs a parameter"),
        ("let f(a▸[3]) = 1", "plain names"),
        ("▸f(a) = a^2", "let f(a, b)"),
        ("let f(k) = c[k]\nlet v = f(▸x)", "must be known before solving"),
        ("let f(a) = a - a\nlet v = f(▸randn(2))", "name the random numbers"),
        ("let f(a) = a + a + a\nlet g(a) = " + "f(" * 20 + "a" + ")" * 20 + "\nlet v = ▸g(1)", "too large"),
        (
            "let f0(a) = a\n"
            + "".join(f"let f{k + 1}(a) = f{k}(a)\n" for k in range(300))
            + "let v = ▸f300(1)",
            "too deeply",
        ),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(text, words):
    assert_refused(bound, f"{OPENING}{text}\nminimize x[1]", words)


@pytest.mark.parametrize("body", ["x + [1, a]", "x[a]", "log(-a) * x", "-abs(x - a)"])
def test_an_error_names_the_function_and_the_call(body):
    with pytest.raises(modeler.ModelError) as refusal:
        modeler.solve(f"{OPENING}let f(a) = {body}\n\nminimize sum(f(9))")
    assert "line 3" in str(refusal.value) and "line 5" in str(refusal.value)


def test_it_is_shown_as_written():
    text = f"{OPENING}let abs(t) = t^2\nminimize sum(abs(conv(c, x))) + sumsq(vstack(x, 1))"
    latex = program_to_latex(checked(text))
    assert r"\left(t\right) = t^{2}" in latex and r"\left(c \ast x\right)" in latex and "lvert" not in latex
    assert r"\begin{bmatrix} x \\ 1 \end{bmatrix}" in latex
    assert "abs(t) = t^2" in str(modeler.explain(text))

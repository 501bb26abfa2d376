"""A fix must parse and mean what was meant: it is put in place of the marked text, and solved."""

import math
import re

import numpy as np
import pytest

import modeler
from modeler.syntax.habits import HABITS
from modeler.syntax.parser import parse_text

OPENING = "param c[2] = [1, 2], A = [[2, 0], [0, 4]], m = 3, n = 2\nvar x, y, v[2]\n"
X, Y, V = 0.7, 1.9, np.array([3.0, 5.0])


def mended(text):
    """The model with each of the offered spellings."""
    with pytest.raises(modeler.ModelError) as refusal:
        modeler.parse(text).bind()
    error = refusal.value
    offers = re.findall(r"(?:write|or) `([^`]*)`", error.fix)
    assert offers, error.fix
    return [text[: error.span.start] + offer + text[error.span.end :] for offer in offers]


@pytest.mark.parametrize(
    ("objective", "meanings"),
    [
        ("$500 * x", [500 * X]),
        ("x * $1,200.50", [1200.5 * X]),
        ("x * 1.250,75 €", [1250.75 * X]),
        ("£ 5 + x", [5 + X]),
        ("10 000 * x", [1e4 * X]),
        ("x + 1\u202f250\u202f000.5", [X + 1250000.5]),
        ("x + 1'000", [X + 1000]),
        ("x + 1.000.000", [X + 1e6]),
        ("x + 2.5k", [X + 2500]),
        ("x + 40 hours", [X + 40]),
        ("f(x) = x^2 + 1", [X**2 + 1]),
        ("f(x, y) = x * y subject to x >= 0", [X * Y]),
        ("sin^2(x) + y", [math.sin(X) ** 2 + Y]),
        ("y + |x - 1|", [Y + abs(X - 1)]),
        ("||v - c||_1", [5]),
        ("‖v - c‖^2", [13]),
        ("(x - 1,200)^2", [(X - 1200) ** 2, (X - 1.2) ** 2]),
        ("(x - 0,5)^2", [(X - 0.5) ** 2]),
        ("e^2x", [math.exp(2 * X), math.e**2 * X]),
        ("y + e^-2x", [Y + math.exp(-2 * X), Y + math.e**-2 * X]),
        ("(x + 1)^2y", [(X + 1) ** (2 * Y), (X + 1) ** 2 * Y]),
        ("1/2x", [1 / (2 * X), X / 2]),
        ("1 / 2 x^2", [1 / (2 * X**2), X**2 / 2]),
        ("e^(2x)", [math.exp(2 * X)]),
        ("2x^2 + y", [2 * X**2 + Y]),
        ("3(x + 1)^2", [3 * (X + 1) ** 2]),
        ("2 sin(x)", [2 * math.sin(X)]),
        ("4v[2]", [20]),
        ("log x + 1", [math.log(X) + 1]),
        ("sin 2x", [math.sin(2 * X)]),
        ("100*[y - x^2]^2 + (1 - x)^2", [100 * (Y - X**2) ** 2 + (1 - X) ** 2]),
        ("100[y - x^2]^2", [100 * (Y - X**2) ** 2]),
        ("[x + 1] * [v[1] + 1]", [(X + 1) * 4]),
        ("x³ + y", [X**3 + Y]),
        ("y⁻¹ * x", [X / Y]),
        ("v.dot(c)", [13]),
        ("c^T v", [13]),
        ("sum(A^-1 @ v)", [2.75]),
    ],
)
def test_formulas(objective, meanings):
    point = {"x": X, "y": Y, "v": V}
    values = [modeler.parse(text).bind().value(point) for text in mended(f"{OPENING}minimize {objective}")]
    assert values == pytest.approx(meanings)


@pytest.mark.parametrize(
    ("declarations", "best"),
    [
        ("var z in R^3", [-5] * 3),
        ("var z ∈ ℝ³", [-5] * 3),
        ("var z in R^n_+", [0] * 2),
        ("var z in R^{m x n}", [[-5] * 2] * 3),
        ("var z in R^(3x2), w", [[-5] * 2] * 3),
        ("var z in R", -5),
        ("var z[2] in [-1, 1]", [-1] * 2),
        ("var -9 <= z <= -7", -7),
        ("var z[2] nonneg", [0] * 2),
        ("set S = {a, b}\nvar z{i in S} >= 1", [1] * 2),
        ("var z[i in 0..n, j in 1..2] >= 1", [[1] * 2] * 3),
        ("set S := a b new-york;\nvar z[S]", [-5] * 3),
        ("set S = {'a', 'b c'}\nvar z[S]", [-5] * 2),
        ("set S = {a, b}\nparam u[S] = [-7, -8]\nvar z[i in S] >= -9, <= u[i]", [-7, -8]),
        ("set S = {a, b}\nvar z[S]\ns.t. floor{i in S}: z[i] >= 1", [1, 1]),
        ("var z[2]\ns.t. floor[i]: z[i] >= i for i in 1..2", [1, 2]),
        ("param p = 1, 2, 3\nvar z[3] >= p", [1, 2, 3]),
        ("param p = {1, 2}\nvar z[2] >= p", [1, 2]),
    ],
)
def test_declarations(declarations, best):
    [text] = mended(f"param m = 3, n = 2\n{declarations}\nminimize sumsq(z + 5)")
    found = modeler.solve(text)["z"]
    assert np.shape(found) == np.shape(best)
    np.testing.assert_allclose(found, best, atol=1e-6)


def test_the_objective_of_a_textbook():
    [text] = mended("var x <= 2\nMax z = 2x + 0.5(x + 1e-1) - 5e-2 + 0.5 x")
    assert modeler.solve(text).objective == pytest.approx(6)


def test_both_readings_of_a_shared_bound():
    with pytest.raises(modeler.ModelError) as refusal:
        parse_text("var x[2], y >= 0, <= 1")
    offers = re.findall(r"write `([^`]*)`", refusal.value.fix)
    values = [modeler.solve(f"{offer}\nminimize sumsq(x + 1) + (y + 1)^2").objective for offer in offers]
    assert values == pytest.approx([3, 1])


@pytest.mark.parametrize("habit", HABITS, ids=lambda habit: habit.cause[:30])
def test_the_examples_of_a_habit_parse(habit):
    """Each example of more than one word, as a statement, a constraint, a formula or the end of one."""
    frames = (
        "{}",
        "s.t. {}",
        "minimize {}",
        "s.t. x <= 1 {}",
        "param p {}",
        "s.t. {} >= 0",
        "minimize sum(1 for i in v if {})",
        "set S = {}",
        "minimize ifelse({}, 1, 0)",
    )
    for example in (each for each in habit.fix.split("`")[1::2] if " " in each):
        text = re.sub(r"\\\d", "var" if example.startswith("\\1") else "x", example).replace("...", "1")
        if text not in ("( )", "[ ]", "from 1"):
            assert any(_parses(frame.format(text)) for frame in frames), example


def _parses(text):
    try:
        parse_text(text)
    except modeler.ModelError:
        return False
    return True

"""Every mistake in one run, and no echo. Each model marks its faulty lines with a `#` for each mistake."""

import random
from pathlib import Path

import pytest

import modeler
from modeler.api.checking import MOST_MISTAKES, check_text
from modeler.cli import main

FROM_MEMORY = """var x1, x2
max 3*x1 + 5*x2 #
st #
  x1 < 4 #
  2x2 <= 12 #
  3*x1 + 2*x3 <= 18 #
  x1 => 0 #
"""
MARKED = {
    "from memory": FROM_MEMORY,
    "a textbook's objective": "var x1, x2\nmax z = 3x1 + 5x2 ###\ns.t. 0 <= x1, x2 <= 4 #",
    "several on a line": "var x, y\nmax z = 3x + 5y ###\nsubject to x + y < u ##",
    "every stage": """% diet #
        param c = [1 2 3] #
        param A = [1 2 3; 4 5 6] #
        b = [1, 2] #
        var x[3] integer #
        minimise cost: c' x ##
        such that #
          A @ x >= b
          sum(x <= 10 #
          x[0] >= 1 #
          c' @ y + foo(x) <= y ##
        option toll = 1 #""",
    "one wrong size": """param A = [[1, 2, 3], [4, 5, 6]], c = [1, 2, 3]
        var x[2]
        minimize c' @ x #
        subject to A @ x <= 1; c' @ x >= 0
          A @ A <= 1 #""",
    "a forgotten size": "var x\nminimize x[1] + x[2] #\nsubject to x[1] >= 0\nx[3] <= 1",
    "two wrong indices": "var x[2]\nminimize x[0] #\nsubject to x[3] >= 0 #",
    "a name that is often used": "var x\nminimize x + y #\nsubject to y >= 0\ny <= 1",
    "data that is lacking": """param A[m, n], b[m], c = [1, 2]
        var x[n], y[3]
        minimize sumsq(A @ x - b)
        subject to c' @ y <= 1 #
          a: y >= 0
          a: y[4] <= 1 ##""",
    "declarations that cannot be read": """var x(3) #
        let r = x - [1, 2 #
        param = 4 #
        minimize sumsq(r) + k
        x >= 0 #
        sum(x) = w #""",
    "data at fault": """param a[2] = [1, 2, 3] #
        param b[2, 2] = [1, 2, 3] #
        var x[2]
        minimize dot(a, x) + sum(b @ x)
        option tol = -1 #
        option max_iter = -1 #""",
    "a second declaration": "var x\nvar x[2] #\nminimize x[2]\nminimize x #\n// that is all #",
    "a lost opening": 'var x\nminimize x\nsubject " #\nx >= 0',
    "an open bracket": "var x\nminimize (x + 1 #\nsubject to\n(x >= 0 #\nx < 1 #",
    "no unknowns": "minimize 3 #",
}


@pytest.mark.parametrize("text", MARKED.values(), ids=MARKED)
def test_each_mistake_is_listed_once(text):
    expected = [number for number, line in enumerate(text.split("\n"), 1) for _ in range(line.count("#"))]
    checked = check_text(text)
    assert [error.line for error in checked.errors] == expected, [error.cause for error in checked.errors]
    assert checked.problem is None and all(error.fix for error in checked.errors)


def test_places_are_those_of_the_text_as_typed():
    errors = check_text(text := "var x\nmin 2x + 3x + wrong").errors
    assert [error.span.text for error in errors] == ["min", "2x", "3x", "wrong"]
    assert all(error.span.source.text == text for error in errors)


def test_a_sound_model_is_bound_or_says_what_it_lacks():
    text = "param c[n]\nvar x[n]\nminimize sumsq(x - c)"
    assert check_text(text)[:3] == ([], ["c"], None)
    assert check_text(text, data={"c": [1, 2]}).problem.solve()["x"] == pytest.approx([1, 2])
    assert len(check_text(text, data={"c": [1, 2], "d": 1, "x": 2}).errors) == 2


def test_the_list_has_an_end():
    checked = check_text("var x\nminimize x\nsubject to\n" + "x < 1\n" * 200)
    assert len(checked.errors) == MOST_MISTAKES and checked.is_cut_short


def test_it_finds_a_mistake_exactly_where_binding_does():
    rng, folder = random.Random(0), Path(__file__).parents[1] / "examples"
    texts = [path.read_text() for path in sorted(folder.glob("*.opt")) if " from " not in path.read_text()]
    for _ in range(150):
        text = "\n".join(line for line in rng.choice(texts[:3]).split("\n") if not line.startswith("#"))
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice(["", *'()[],=<:;"$\n', " for "]) + text[at + rng.randrange(3) :]
        try:
            modeler.parse(text).bind()
            is_sound = True
        except modeler.ModelError as error:
            is_sound = "no data is given" in error.cause
        assert is_sound == (not check_text(text).errors), text


def test_the_command_prints_them_all(tmp_path, capsys):
    (tmp_path / "lp.opt").write_text(FROM_MEMORY)
    assert main(["check", str(tmp_path / "lp.opt")]) == 2
    said = capsys.readouterr().err
    assert said.count("error:") == said.count("help:") == 6 and said.endswith("6 mistakes\n")


@pytest.mark.parametrize(
    ("lines", "advice"),
    [
        ("max z = x + y", "`maximize x + y`"),
        ("min 3x + y", "`minimize`"),
        ("minimize x\ns.t. 0 <= x, y <= 1", "`x, y >= 0; x, y <= 1`"),
        ("minimize x\noption tolerance = 1e-3", "did you mean `tol`?"),
    ],
)
def test_the_help_says_what_was_meant(lines, advice):
    assert advice in check_text(f"var x, y\n{lines}").errors[0].fix

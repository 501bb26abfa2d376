import pickle
import shutil
import subprocess

import numpy as np
import pytest

import modeler
from tests.explaining.pasting import pasted_values

LEAST_SQUARES = """
param A[2, 2] = [[3, 0], [0, 1]]
var x[2]
minimize sumsq(A @ x - 1) / 2
subject to x in simplex
"""
CHAIN = """
param n = 30
var x[n]
minimize sum(100 * (x[i + 1] - x[i]^2)^2 + (1 - x[i])^2 + cos(x[i] * x[i + 1]) for i in 1..n - 1)
subject to -2 <= x[i] <= 2 for i in 1..n
"""
INFEASIBLE = "var x[3]\nminimize sumsq(x)\nsubject to\n budget: sum(x) == 1\n floor: x >= 0.4"
ODD_LABEL = r"<b>$\input{x}%&#_^~'`é"


def words(source, **options):
    return " ".join(str(modeler.explain(source, **options)).split())


def odd_names(folder):
    (folder / "c.csv").write_text(f"name,c\n{ODD_LABEL},1\nB,2\n", encoding="utf-8")
    text = f'param c_1_2[n] from "c.csv"\nvar σ[n], 重\nminimize sin(σ["{ODD_LABEL}"]) + abs(重)'
    (folder / "m.opt").write_text(text, encoding="utf-8")
    return folder / "m.opt"


def written_out(count):
    terms = " + ".join(f"{k + 1} * (x[{k + 1}] - x[{(7 * k + 3) % count + 1}] - 1)^2" for k in range(count))
    bounds = "\n".join(f"x[{k + 1}] >= 0" for k in range(20))
    return f"var x[{count}]\nminimize {terms}\nsubject to\n{bounds}"


def test_the_fields():
    explanation = modeler.explain(LEAST_SQUARES)
    assert explanation.gradient == {"x": "A' @ (A @ x - 1)"}
    assert (explanation.lipschitz, explanation.lipschitz_kind) == (pytest.approx(9), "bound")
    assert (explanation.convex, explanation.sets) == (True, ["simplex"])
    assert explanation.method == modeler.solve(LEAST_SQUARES).method
    assert explanation.reason in words(LEAST_SQUARES)


def test_the_text_has_every_step():
    text = words(LEAST_SQUARES)
    steps = ["f = sumsq(A @ x - 1) / 2", "df/dx = A' @ (A @ x - 1)", "L = 9, a proved bound", "is convex"]
    places = [text.index(step) for step in [*steps, "`x`: simplex", "O(n log n)", "Why:", "Guarantee:"]]
    assert places == sorted(places)


@pytest.mark.parametrize(
    ("source", "phrase"),
    [
        ("var x\nminimize exp(x) + (x^2 - 1)^2", "The proof stops at `(x^2 - 1)^2` on line 2"),
        ("var x\nminimize exp(x)", "The rate needs a Lipschitz constant"),
        ("var x\nmaximize log(x) - x", "`log(x)` holds a concave function of linear terms"),
        ("var x\nminimize x^2 + abs(x - 1)", "Reductions `abs(x - 1)`"),
        ("param f = 2\nvar x\nminimize f * x^2", "dF/dx = 2 * f * x"),
        ("var x\nstart x = -1\nminimize x - log(x)", "No method can start"),
        (written_out(30), "Not shown: 8 more constraints"),
    ],
)
def test_what_is_said(source, phrase):
    assert phrase in words(source)


def test_a_kink_has_no_lipschitz_constant():
    explanation = modeler.explain("var x\nminimize x^2 + abs(x - 1)")
    assert (explanation.lipschitz, explanation.lipschitz_kind) == (None, None)


def test_an_infeasible_model_is_explained():
    explanation = modeler.explain(INFEASIBLE)
    assert (explanation.method, explanation.gradient) == ("none", {"x": "2 * x"})
    assert "`budget` (line 4) and `floor` (line 5)" in explanation.reason


def test_options_are_followed_or_refused():
    assert modeler.explain(LEAST_SQUARES, method="sgp").method == "sgp"
    with pytest.raises(modeler.ModelError, match="bounded"):
        modeler.explain("var x\nminimize x^2", method="cgrm")


def test_costly_parts_wait_until_they_are_asked_for():
    problem = modeler.parse(LEAST_SQUARES).bind()
    explanation = problem.explain()
    assert "lipschitz" not in vars(problem._prepared) and "_gradient" not in vars(explanation)


def test_it_survives_pickling():
    explanation = modeler.explain(CHAIN, callback=lambda step: None)
    early, text = pickle.dumps(explanation), str(explanation)
    for copy in map(pickle.loads, [early, pickle.dumps(explanation)]):
        assert (str(copy), copy.gradient) == (text, explanation.gradient)


def test_a_wrapped_formula_still_parses():
    lines = str(modeler.explain(CHAIN)).split("df/dx =")[1].split("\n\n")[0]
    assert "\n" in lines and max(map(len, lines.split("\n"))) <= 100
    point = {"x": np.linspace(0, 1, 30)}
    exact = modeler.parse(CHAIN).bind().gradient(point)["x"]
    np.testing.assert_allclose(pasted_values(CHAIN, {"x": lines}, point)["x"], exact)


def test_a_long_model_is_cut_short_only_in_the_text():
    explanation = modeler.explain(written_out(300))
    assert len(str(explanation)) < 6000 and "more characters" in str(explanation)
    assert explanation.gradient["x"].count(",") == 299


def test_a_notebook_gets_mathematics_and_no_markup_from_the_model(tmp_path):
    explanation = modeler.explain(LEAST_SQUARES)
    for shown in (explanation._repr_markdown_(), explanation._repr_latex_()):
        assert r"\nabla_{x} f & {} = A^{\top} \, \left(A \, x - 1\right)" in shown
    shown = modeler.explain(odd_names(tmp_path))._repr_markdown_()
    assert "<b>" not in shown and r"\input" not in shown and "&#60;b&#62;" in shown


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(
    "source", [LEAST_SQUARES, CHAIN, INFEASIBLE, written_out(60), odd_names], ids=range(5)
)
def test_pdflatex_compiles_the_document(source, tmp_path):
    document = modeler.explain(source(tmp_path) if callable(source) else source).latex()
    (tmp_path / "a.tex").write_text(document, encoding="ascii")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout


BOWL = "var x[2]\nminimize sumsq([1, 2] .* x - 1)\nsubject to x >= 0"


@pytest.mark.parametrize(
    ("text", "options", "said", "unsaid"),
    [
        (BOWL, {}, "The chosen method does not use it", "Guarantee: Every iterate is feasible, and every"),
        (BOWL, {}, "theory of PGMM does not cover this run", "step is"),
        (BOWL, {"polish": False}, "Guarantee: Every iterate is feasible, and every", "does not cover"),
        (BOWL, {"method": "projected-gradient"}, "uses it: its step is 0.9999 / L", "does not cover"),
        (BOWL + "; x <= 9", {"step": "constant", "gamma": 0.25}, "its step is 0.5 / L", "does not use"),
        (BOWL, {"scaling": "none", "polish": False}, "1/k", "does not cover"),
        (BOWL, {"scaling": "diagonal", "polish": False}, "every limit point", "1/k"),
        (BOWL + "\nthen minimize sumsq(x)", {}, "With `literal = true` it does", "polish"),
        ("var x\nminimize x - log(x)", {"method": "projected-gradient"}, "needs one", "L is about"),
        ("var x, y\nminimize (y - x^2)^2\nsubject to x^2 + y^2 <= 1", {}, "derivatives of", "derivative of"),
    ],
)
def test_it_speaks_of_the_run_that_would_be_made(text, options, said, unsaid):
    told = " ".join(str(modeler.explain(text, **options)).split())
    assert said in told and unsaid not in told


@pytest.mark.parametrize(
    ("text", "constant"),
    [("var x; minimize sqrt(1 + x^2)", 1), ("var x; minimize abs(x) + x^2; s.t. x >= 1", 2)],
)
def test_a_smooth_objective_is_not_said_to_have_a_kink(text, constant):
    told = modeler.explain(text)
    assert told.lipschitz == pytest.approx(constant) and "jumps" not in str(told)


@pytest.mark.parametrize("term", ["1 / (x + y)", "abs(x + y)", "norm([x, y])"])
def test_a_kink_or_a_pole_may_lie_outside_the_set(term):
    told = modeler.explain(f"var x, y; minimize {term}; s.t. x + y >= 1")
    assert told.lipschitz is None and "unless the constraints keep clear" in " ".join(str(told).split())


def test_a_guarantee_has_the_sense_of_the_objective():
    told = str(modeler.explain("var x, y; maximize log(x) + log(y); s.t. x + y == 1"))
    assert "maximiser" in told and "minimiser" not in told

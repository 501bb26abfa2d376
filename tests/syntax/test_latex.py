import re
import shutil
import subprocess

import pytest
from hypothesis import given, settings

from modeler.syntax.latex import program_to_latex, to_latex
from modeler.syntax.parser import parse_text
from tests.syntax.support import expression, expressions

FORMULAS = {
    "gamma / 2 * x' @ Σ @ x": r"\frac{\gamma}{2} \, x^{\top} \, \Sigma \, x",
    "norm(x - b, 1)^2": r"\left\lVert x - b \right\rVert_{1}^{2}",
    'norm(X, "fro")': r"\left\lVert X \right\rVert_{F}",
    "sum(x[i] + 1 for i in 1..n)": r"\sum_{i=1}^{n} \left(x_{i} + 1\right)",
    "sum(i for i in v if i != 2) * 3": r"\left(\sum_{\substack{i \in v \\ i \ne 2}} i\right) \cdot 3",
    "2 * (1 / 2)": r"2 \cdot \frac{1}{2}",
    "(a / b)^2 - -c": r"\left(\frac{a}{b}\right)^{2} - \left(-c\right)",
    "1e-9^2": r"\left(10^{-9}\right)^{2}",
    "A''": r"\left(A^{\top}\right)^{\top}",
    "w_max + x1[2] + x̄": r"w_{\mathrm{max}} + \left(x_{1}\right)_{2} + \bar{x}",
    "risk_free_rate + 重": r"\mathrm{risk\_free\_rate} + \text{[U+91CD]}",
    "[[1, 2], [3, 4]]": r"\begin{bmatrix} 1 & 2 \\ 3 & 4 \end{bmatrix}",
    r'x["\input{a}$%"]': r"x_{\backslash\text{input}\{\text{a}\}\$\%}",
}
MODEL = """
param mu[n]
var x[n], X[n, n] symmetric
let risk = x' @ x
maximize mu' @ x - risk
subject to
  budget: sum(x) == 1
  x[i] <= inf for i in 1..n
"""


@pytest.mark.parametrize(("text", "latex"), FORMULAS.items())
def test_formula(text, latex):
    assert to_latex(expression(text)) == latex


def test_model():
    assert program_to_latex(parse_text(MODEL)).splitlines() == [
        r"\begin{aligned}",
        r"\text{maximize} \quad & \mu^{\top} \, x - \mathrm{risk} \\",
        r"\text{subject to} \quad & \operatorname{sum}\left(x\right) = 1 \qquad \text{(budget)} \\",
        r"& x_{i} \le \infty, \quad i = 1, \dots, n \\",
        r"\text{where} \quad & \mathrm{risk} = x^{\top} \, x \\",
        r"\text{over} \quad & x \in \mathbb{R}^{n},\ X \in \mathbb{S}^{n}",
        r"\end{aligned}",
    ]


def test_long_sums_and_tables_show_their_ends():
    assert to_latex(expression(" + ".join(map(str, range(500))))).endswith(r"12 + \cdots + 499")
    assert r"0 & 1 & 2 & \cdots & 49 \\ \vdots" in to_latex(expression(str([list(range(50))] * 50)))


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(expressions)
def test_latex_is_ascii_with_special_characters_escaped_and_braces_paired(expr):
    latex = to_latex(expr)
    unescaped = re.sub(r"\\.", "", latex)
    assert latex.isascii()
    assert not set(unescaped) & set("#$%~")
    assert unescaped.count("{") == unescaped.count("}")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_compiles_it(tmp_path):
    blocks = [program_to_latex(parse_text(MODEL)), *(to_latex(expression(text)) for text in FORMULAS)]
    body = "\n".join(rf"\[{block}\]" for block in blocks)
    preamble = r"\documentclass{article}\usepackage{amsmath,amssymb}"
    (tmp_path / "a.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stdout

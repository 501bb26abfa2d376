"""An explanation as a LaTeX document, and as Markdown with mathematics for a notebook."""

from __future__ import annotations

import re

from modeler.explaining.account import MOST_LISTED, Account
from modeler.explaining.writing import NOWHERE
from modeler.syntax import tree
from modeler.syntax.latex import program_to_latex, to_latex
from modeler.syntax.latex_symbols import name_to_latex, text_to_latex

Rows = list[tuple[str, str]]  # a heading and a formula, both for math mode

_ONE_LINE = 220  # characters of LaTeX, past which a formula may need several lines
_LONGEST = 4000  # characters of LaTeX; a much longer formula could be wider than TeX can measure
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,amssymb}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6ex}
\newcommand{\row}[2]{{\raggedright\hangindent=8em\lineskip=0.8ex\lineskiplimit=0.8ex
  \makebox[7em][r]{$\displaystyle #1$}$\displaystyle #2$\par}\smallskip}
\begin{document}
\raggedright
\relpenalty=10000"""
_COST = re.compile(r"(\bO\([a-z0-9^/ ]+(?:\([a-z, ]+\))?\)|\b1/k\b|\bL\b|(?<=residual of )e\b)")


def as_document(account: Account) -> str:
    lines = [_PREAMBLE]
    for heading, rows, paragraphs in _parts(account):
        lines.append(rf"\subsection*{{{heading}}}")
        lines += [rf"\row{{{label}}}{{{_breakable(formula)}}}" for label, formula in rows]
        lines += [_latex_sentence(paragraph) + "\n" for paragraph in paragraphs]
    return "\n".join([*lines, r"\end{document}"])


def as_markdown(account: Account) -> str:
    blocks = []
    for heading, rows, paragraphs in _parts(account):
        blocks += [
            f"#### {heading}",
            *([_aligned(rows)] if rows else []),
            *map(_markdown_sentence, paragraphs),
        ]
    return "\n\n".join(blocks)


def as_mathematics(account: Account) -> str:
    """The model and its gradient, for a front end that shows no Markdown."""
    return _aligned([row for _, rows, _ in _parts(account) for row in rows])


def _aligned(rows: Rows) -> str:
    body = " \\\\\n".join(f"{label} & {formula}" for label, formula in rows)
    return f"$$\n\\begin{{aligned}}\n{body}\n\\end{{aligned}}\n$$"


def _parts(account: Account) -> list[tuple[str, Rows, list[str]]]:
    symbol = name_to_latex(account.symbol)
    formulas = account.gradient.written(account.unknowns, brackets=True)
    gradient = [row for name, formula in formulas.items() for row in _gradient_rows(symbol, name, formula)]
    notes = [
        "A condition in square brackets is 1 where it holds, and 0 elsewhere."
    ] * account.gradient.has_conditions
    return [
        ("Model", _shortened(_model_rows(account.program, symbol)), account.model_notes),
        ("Gradient", _shortened(gradient), notes + account.gradient.notes),
        *((heading, [], paragraphs) for heading, paragraphs in account.sections.items()),
    ]


def _model_rows(program: tree.Program, symbol: str) -> Rows:
    """The rows of the aligned block, which cannot break a long line or a page."""
    cells = [row.removesuffix(r" \\").partition("& ") for row in program_to_latex(program).split("\n")[1:-1]]
    rows = [(label, formula[1:-1] if formula.startswith("{-") else formula) for label, _, formula in cells]
    return [(label, formula if at else f"{symbol} = {formula}") for at, (label, formula) in enumerate(rows)]


def _gradient_rows(symbol: str, name: str, formula: tree.Expr) -> Rows:
    """An array that is given entry by entry is shown as partial derivatives."""

    def partial(*indices: tree.Expr) -> str:
        entry = tree.Index(NOWHERE, tree.Name(NOWHERE, name), indices)
        return rf"\partial {symbol} / \partial {to_latex(entry)}"

    if (
        isinstance(formula, tree.Comprehension)
        and formula.loops.condition is None
        and _counts_from_one(formula)
    ):
        return [(partial(*formula.loops.names), f"{{}} = {to_latex(formula.body)}")]
    is_list = isinstance(formula, tree.Bracket) and not isinstance(formula.items[0], tree.Bracket)
    if isinstance(formula, tree.Bracket) and is_list and len(formula.items) <= MOST_LISTED:
        entries = enumerate(formula.items, 1)
        return [(partial(tree.Number(NOWHERE, at)), f"{{}} = {to_latex(item)}") for at, item in entries]
    return [(rf"\nabla_{{{name_to_latex(name)}}} {symbol}", f"{{}} = {to_latex(formula)}")]


def _counts_from_one(formula: tree.Comprehension) -> bool:
    return all(isinstance(each, tree.Range) and to_latex(each.first) == "1" for each in formula.loops.ranges)


def _shortened(rows: Rows) -> Rows:
    too_long = r"\ \cdots \quad \text{(too long to typeset)}"
    return [(label, formula if len(formula) <= _LONGEST else too_long) for label, formula in rows]


def _breakable(formula: str) -> str:
    """TeX breaks no line between `\\left` and `\\right`, nor after a comma."""
    if len(formula) <= _ONE_LINE:
        return formula
    formula = re.sub(r"\\(left|right)(?=[(\[\])\\])", lambda found: rf"\big{found[1][0]}", formula)
    return re.sub(r"(?<!\\),(?=\\? )", r",\\allowbreak", formula)


def _latex_sentence(sentence: str) -> str:
    pieces = sentence.split("`")
    return "".join(_latex_code(piece) if at % 2 else _latex_words(piece) for at, piece in enumerate(pieces))


def _latex_code(code: str) -> str:
    def character(found: re.Match[str]) -> str:
        mark = found[0]
        if mark.isascii() and mark.isprintable():
            return rf"\symbol{{{13 if mark == chr(39) else ord(mark)}}}"  # 13 is the upright quote
        return f"${text_to_latex(mark)}$"

    return rf"\texttt{{{re.sub(r'[^A-Za-z0-9 .,:;()*+=@/-]', character, code)}}}"


def _latex_words(words: str) -> str:
    def escaped(plain: str) -> str:
        return re.sub(
            r"[^A-Za-z0-9 .,:;!?'()\[\]/*+=@-]+", lambda found: f"${text_to_latex(found[0])}$", plain
        )

    return "".join(_cost(piece) if at % 2 else escaped(piece) for at, piece in enumerate(_COST.split(words)))


def _cost(cost: str) -> str:
    return "$" + re.sub(r"\b(log|min|max)\b", r"\\\1", cost) + "$"


def _markdown_sentence(sentence: str) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"[^\w .,:;()=/'-]|_", lambda found: f"&#{ord(found[0])};", text)

    def words(text: str) -> str:
        return "".join(
            _cost(piece) if at % 2 else escaped(piece) for at, piece in enumerate(_COST.split(text))
        )

    pieces = sentence.split("`")
    return "".join(
        f"<code>{escaped(piece)}</code>" if at % 2 else words(piece) for at, piece in enumerate(pieces)
    )

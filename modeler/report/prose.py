"""Sentences and formulas for a terminal, LaTeX and Markdown. Model text stands between backticks."""

from __future__ import annotations

import re
import textwrap

from modeler.syntax.latex_symbols import text_to_latex

WIDTH = 96
_MOST_LINES = 16  # of one formula
_BREAKS = re.compile(r'"[^"]*"|[(\[]|[)\]]| (?:[-+]|for) |, | (?:\.?[*/]|@) ')
_ONE_LINE = 220  # characters of LaTeX, past which a formula may need several lines
PREAMBLE = r"""\documentclass{article}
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


def wrapped_paragraphs(paragraphs: list[str]) -> list[str]:
    """Quoted model text stays on one line."""
    wrapper = textwrap.TextWrapper(
        WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    glued = (re.sub("`[^`]*`", lambda code: code[0].replace(" ", "\0"), each) for each in paragraphs)
    return [line.replace("\0", " ") for each in glued for line in wrapper.wrap(each)]


def wrapped_formula(formula: str, width: int) -> list[str]:
    lines: list[str] = []
    while len(formula) > width and (cut := _best_cut(formula[: width + 3])):
        lines.append(formula[:cut].rstrip())
        formula = formula[cut:].lstrip()
        if len(lines) == _MOST_LINES:
            return [*lines, f"... and {len(formula):,} more characters"]
    return [*lines, formula]


def _best_cut(text: str) -> int:
    """Among the outermost brackets, and between terms rather than factors."""
    depth, cuts = 0, []
    for found in _BREAKS.finditer(text):
        mark = found[0].strip()
        depth += (mark in "([") - (mark in ")]")
        if " " in found[0] and mark[0] != '"':
            looseness = -depth - {"+": 0, "-": 0, "for": 0, ",": 0.5}.get(mark, 1.5)
            cuts.append((found.start() > len(text) // 6, looseness, found.start() + (mark == ",")))
    return max(cuts)[2] if cuts else 0


def breakable(formula: str) -> str:
    """TeX breaks no line between `\\left` and `\\right`, nor after a comma."""
    if len(formula) <= _ONE_LINE:
        return formula
    formula = re.sub(r"\\(left|right)(?=[(\[\])\\])", lambda found: rf"\big{found[1][0]}", formula)
    return re.sub(r"(?<!\\),(?=\\? )", r",\\allowbreak", formula)


def latex_sentence(sentence: str) -> str:
    pieces = sentence.split("`")
    return "".join(latex_code(piece) if at % 2 else _latex_words(piece) for at, piece in enumerate(pieces))


def latex_code(code: str) -> str:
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


def markdown_sentence(sentence: str) -> str:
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

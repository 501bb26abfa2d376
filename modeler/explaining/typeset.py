"""An explanation as a LaTeX document, and as Markdown with mathematics for a notebook."""

from __future__ import annotations

from modeler.explaining.account import MOST_LISTED, Account
from modeler.explaining.writing import NOWHERE
from modeler.report.prose import PREAMBLE, breakable, latex_sentence, markdown_sentence
from modeler.syntax import tree
from modeler.syntax.latex import program_to_latex, to_latex
from modeler.syntax.latex_symbols import name_to_latex

Rows = list[tuple[str, str]]  # a heading and a formula, both for math mode

_LONGEST = 4000  # characters of LaTeX; a much longer formula could be wider than TeX can measure


def as_document(account: Account) -> str:
    lines = [PREAMBLE]
    for heading, rows, paragraphs in parts_of(account):
        lines.append(rf"\subsection*{{{heading}}}")
        lines += [rf"\row{{{label}}}{{{breakable(formula)}}}" for label, formula in rows]
        lines += [latex_sentence(paragraph) + "\n" for paragraph in paragraphs]
    return "\n".join([*lines, r"\end{document}"])


def as_markdown(account: Account) -> str:
    blocks = []
    for heading, rows, paragraphs in parts_of(account):
        blocks += [
            f"#### {heading}",
            *([_aligned(rows)] if rows else []),
            *map(markdown_sentence, paragraphs),
        ]
    return "\n\n".join(blocks)


def as_mathematics(account: Account) -> str:
    """The model and its gradient, for a front end that shows no Markdown."""
    return _aligned([row for _, rows, _ in parts_of(account) for row in rows])


def _aligned(rows: Rows) -> str:
    body = " \\\\\n".join(f"{label} & {formula}" for label, formula in rows)
    return f"$$\n\\begin{{aligned}}\n{body}\n\\end{{aligned}}\n$$"


def parts_of(account: Account) -> list[tuple[str, Rows, list[str]]]:
    symbol = name_to_latex(account.symbol)
    formulas = account.gradient.written(account.unknowns, brackets=True)
    gradient = [row for name, formula in formulas.items() for row in _gradient_rows(symbol, name, formula)]
    notes = [
        "A condition in square brackets is 1 where it holds, and 0 elsewhere."
    ] * account.gradient.has_conditions
    return [
        ("Model", model_rows(account.program, f"{symbol} = "), account.model_notes),
        ("Gradient", _shortened(gradient), notes + account.gradient.notes),
        *((heading, [], paragraphs) for heading, paragraphs in account.sections.items()),
    ]


def model_rows(program: tree.Program, lead: str = "") -> Rows:
    """The rows of the aligned block, which cannot break a long line or a page. `lead` opens the first."""
    cells = [row.removesuffix(r" \\").partition("& ") for row in program_to_latex(program).split("\n")[1:-1]]
    rows = [(label, formula[1:-1] if formula.startswith("{-") else formula) for label, _, formula in cells]
    return _shortened(
        [(label, formula if at else lead + formula) for at, (label, formula) in enumerate(rows)]
    )


def _gradient_rows(symbol: str, name: str, formula: tree.Expr) -> Rows:
    """An array that is given entry by entry is shown as partial derivatives."""

    def partial(*indices: tree.Expr) -> str:
        entry = tree.Index(NOWHERE, tree.Name(NOWHERE, name), indices)
        return rf"\partial {symbol} / \partial {to_latex(entry)}"

    if (
        isinstance(formula, tree.Comprehension)
        and formula.loops.condition is None
        and _runs_over_axes(formula)
    ):
        return [(partial(*formula.loops.names), f"{{}} = {to_latex(formula.body)}")]
    is_list = isinstance(formula, tree.Bracket) and not isinstance(formula.items[0], tree.Bracket)
    if isinstance(formula, tree.Bracket) and is_list and len(formula.items) <= MOST_LISTED:
        entries = enumerate(formula.items, 1)
        return [(partial(tree.Number(NOWHERE, at)), f"{{}} = {to_latex(item)}") for at, item in entries]
    return [(rf"\nabla_{{{name_to_latex(name)}}} {symbol}", f"{{}} = {to_latex(formula)}")]


def _runs_over_axes(formula: tree.Comprehension) -> bool:
    return all(
        isinstance(each, tree.Name) or (isinstance(each, tree.Range) and to_latex(each.first) == "1")
        for each in formula.loops.ranges
    )


def _shortened(rows: Rows) -> Rows:
    too_long = r"\ \cdots \quad \text{(too long to typeset)}"
    return [(label, formula if len(formula) <= _LONGEST else too_long) for label, formula in rows]

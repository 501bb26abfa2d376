"""An explanation as plain text. A formula is broken only where the language lets it go on."""

from __future__ import annotations

import re
import textwrap

from modeler.explaining.account import Account
from modeler.syntax import tree
from modeler.syntax.printing import to_text

_WIDTH = 96
_MOST_LINES = 16  # of one formula
_BREAKS = re.compile(r'"[^"]*"|[(\[]|[)\]]| (?:[-+]|for) |, | (?:\.?[*/]|@) ')


def as_text(account: Account) -> str:
    formulas = account.gradient.written(account.unknowns)
    width = max(map(len, account.unknowns))
    gradient = [(f"d{account.symbol}/d{name:{width}} =", to_text(each)) for name, each in formulas.items()]
    parts = {
        "Model": _table(_model_rows(account.program, account.symbol), 2) + _paragraphs(account.model_notes),
        "Gradient": _table(gradient, 1) + _paragraphs(account.gradient.notes),
        **{heading: _paragraphs(paragraphs) for heading, paragraphs in account.sections.items()},
    }
    return "\n\n".join("\n  ".join([heading, *lines]) for heading, lines in parts.items())


def _paragraphs(paragraphs: list[str]) -> list[str]:
    """Quoted model text stays on one line."""
    wrapper = textwrap.TextWrapper(
        _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    glued = (re.sub("`[^`]*`", lambda code: code[0].replace(" ", "\0"), each) for each in paragraphs)
    return [line.replace("\0", " ") for each in glued for line in wrapper.wrap(each)]


def _model_rows(program: tree.Program, symbol: str) -> list[tuple[str, str]]:
    groups: dict[str, list[str]] = {
        each: [] for each in ("minimize", "maximize", "then minimize", "subject to", "where")
    }
    unknowns = []
    for statement in program.statements:
        match statement:
            case tree.Objective():
                groups["maximize" if statement.maximize else "minimize"].append(
                    f"{symbol} = {to_text(statement.value)}"
                )
            case tree.TieBreak():
                groups["then minimize"].append(to_text(statement.value))
            case tree.Constraint():
                groups["subject to"].append(_constraint(statement))
            case tree.Let():
                groups["where"].append(f"{statement.name.name} = {to_text(statement.value)}")
            case tree.Function():
                head = tree.Call(statement.span, statement.name.name, statement.parameters)
                groups["where"].append(f"{to_text(head)} = {to_text(statement.value)}")
            case tree.Var():
                sizes = f"[{', '.join(map(to_text, statement.shape))}]" if statement.shape else ""
                unknowns.append(statement.name.name + sizes + " symmetric" * statement.symmetric)
    groups["over"] = [", ".join(unknowns)]
    return [
        ("" if at else heading, line) for heading, lines in groups.items() for at, line in enumerate(lines)
    ]


def _constraint(constraint: tree.Constraint) -> str:
    text = to_text(constraint.relation)
    if constraint.loops:
        family = to_text(tree.Reduction(constraint.span, "", constraint.relation, constraint.loops))
        text = family.removeprefix("(").removesuffix(")")
    return f"{constraint.label.name}: {text}" if constraint.label else text


def _table(rows: list[tuple[str, str]], gap: int) -> list[str]:
    margin = max((len(heading) for heading, _ in rows), default=0) + gap
    lines = []
    for heading, formula in rows:
        first, *others = _wrapped(formula, max(_WIDTH - margin - 2, 40))
        lines += [heading.ljust(margin) + first, *(" " * (margin + 2) + line for line in others)]
    return lines


def _wrapped(formula: str, width: int) -> list[str]:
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

"""An explanation as plain text. A formula is broken only where the language lets it go on."""

from __future__ import annotations

from modeler.explaining.account import Account
from modeler.report.prose import WIDTH, wrapped_formula, wrapped_paragraphs
from modeler.syntax import tree
from modeler.syntax.printing import to_text


def as_text(account: Account) -> str:
    formulas = account.gradient.written(account.unknowns)
    width = max(map(len, account.unknowns))
    gradient = [(f"d{account.symbol}/d{name:{width}} =", to_text(each)) for name, each in formulas.items()]
    parts = {
        "Model": _table(_model_rows(account.program, account.symbol), 2)
        + wrapped_paragraphs(account.model_notes),
        "Gradient": _table(gradient, 1) + wrapped_paragraphs(account.gradient.notes),
        **{heading: wrapped_paragraphs(paragraphs) for heading, paragraphs in account.sections.items()},
    }
    return "\n\n".join("\n  ".join([heading, *lines]) for heading, lines in parts.items())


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
            case tree.IndexSet(default=tree.Expr() as members):
                groups["where"].append(f"{statement.name.name} = {to_text(members)}")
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
        first, *others = wrapped_formula(formula, max(WIDTH - margin - 2, 40))
        lines += [heading.ljust(margin) + first, *(" " * (margin + 2) + line for line in others)]
    return lines

"""A tree as model text, which parses back to the same tree."""

from __future__ import annotations

from collections.abc import Iterable

from modeler.syntax import tree
from modeler.syntax.precedence import Level, level, logic_operand_level, number_text


def to_text(expr: tree.Expr) -> str:
    """With no more parentheses than the tree's shape needs. Spans are not read."""
    match expr:
        case tree.Number():
            # Not `inf`, which is a name that a model may declare for itself.
            return number_text(expr.value).replace("inf", "∞")
        case tree.Text():
            return f'"{expr.value}"'
        case tree.Name():
            return expr.name
        case tree.Colon():
            return ":"
        case tree.Negate():
            return f"-{_within(expr.operand, Level.SIGN)}"
        case tree.Sum():
            terms = [_within(term, Level.PRODUCT) for term in expr.terms]
            return _chain(terms, ["+" if sign > 0 else "-" for sign in expr.signs[1:]])
        case tree.Binary() if level(expr) == Level.POWER:
            operator = "^" if expr.operator == "^" else " .^ "
            return f"{_within(expr.left, Level.OPERAND)}{operator}{_within(expr.right, Level.SIGN)}"
        case tree.Binary():
            return f"{_within(expr.left, Level.PRODUCT)} {expr.operator} {_within(expr.right, Level.SIGN)}"
        case tree.Transpose():
            return f"{_within(expr.operand, Level.OPERAND)}'"
        case tree.Range():
            return f"{_within(expr.first, Level.SUM)}..{_within(expr.last, Level.SUM)}"
        case tree.Index():
            return f"{_within(expr.base, Level.OPERAND)}[{_values(expr.indices)}]"
        case tree.Call():
            return f"{expr.function}({', '.join(map(to_text, expr.arguments))})"
        case tree.Bracket():
            return f"[{_values(expr.items)}]"
        case tree.Tuple():
            return f"({_values(expr.items)})"
        case tree.Braces():
            return f"{{{_values(expr.items)}}}"
        case tree.SetBuilder():
            return f"{{{_within(expr.body, Level.RANGE)} {_loops(expr.loops)}}}"
        case tree.Within():
            return f"{_within(expr.member, Level.RANGE)} in {to_text(expr.collection)}"
        case tree.Comprehension():
            return f"[{_within(expr.body, Level.RANGE)} {_loops(expr.loops)}]"
        case tree.Reduction():
            return f"{expr.function}({to_text(expr.body)} {_loops(expr.loops)})"
        case tree.Compare():
            return _chain([_within(operand, Level.RANGE) for operand in expr.operands], expr.operators)
        case tree.Logic():
            operands = [_within(operand, logic_operand_level(expr)) for operand in expr.operands]
            return f"not {operands[0]}" if expr.operator == "not" else f" {expr.operator} ".join(operands)
        case tree.Membership():
            return f"{_within(expr.member, Level.RANGE)} in {expr.set_name.name}"
    raise TypeError(f"no text for {type(expr).__name__}")


def _within(expr: tree.Expr, loosest: Level) -> str:
    return to_text(expr) if level(expr) >= loosest else f"({to_text(expr)})"


def _values(values: Iterable[tree.Expr]) -> str:
    return ", ".join([_within(value, Level.RANGE) for value in values])


def _chain(operands: list[str], operators: Iterable[str]) -> str:
    return " ".join([operands[0], *(f"{o} {text}" for o, text in zip(operators, operands[1:], strict=True))])


def _loops(loops: tree.Loops) -> str:
    pairs = zip(loops.targets, loops.ranges, strict=True)
    ranges = ", ".join([f"{to_text(target)} in {_within(values, Level.RANGE)}" for target, values in pairs])
    return f"for {ranges} if {to_text(loops.condition)}" if loops.condition else f"for {ranges}"

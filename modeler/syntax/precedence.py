"""How tightly each kind of expression binds, which tells a printer where parentheses are needed."""

from __future__ import annotations

import math
from enum import IntEnum

from modeler.syntax import tree


class Level(IntEnum):
    """From loosest to tightest."""

    OR = 0
    AND = 1
    NOT = 2
    COMPARISON = 3
    RANGE = 4
    SUM = 5
    PRODUCT = 6
    SIGN = 7
    POWER = 8
    OPERAND = 9


def level(node: tree.Expr) -> Level:
    match node:
        case tree.Logic():
            return Level[node.operator.upper()]
        case tree.Compare() | tree.Membership() | tree.Within():
            return Level.COMPARISON
        case tree.Range():
            return Level.RANGE
        case tree.Sum():
            return Level.SUM
        case tree.Binary():
            return Level.POWER if node.operator in ("^", ".^") else Level.PRODUCT
        case tree.Negate():
            return Level.SIGN
        case tree.Number() if node.value < 0:  # never parsed, but a computed tree may hold one
            return Level.SIGN
    return Level.OPERAND


def logic_operand_level(node: tree.Logic) -> Level:
    return Level.NOT if node.operator == "not" else Level(level(node) + 1)


def number_text(value: float) -> str:
    """The shortest digits that read back as the same number."""
    if math.isfinite(value) and value == int(value) and abs(value) < 1e15:
        return str(int(value))
    digits, _, exponent = repr(float(value)).partition("e")
    return f"{digits}e{int(exponent)}" if exponent else digits

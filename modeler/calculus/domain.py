"""Where an expression is defined."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from modeler.calculus.ranges import keeps_signs
from modeler.expressions import algebra
from modeler.expressions.functions import FUNCTIONS
from modeler.expressions.nodes import Apply, MatrixFunction, Node, Power, Unary, in_order


@dataclass(frozen=True, eq=False)
class DomainCondition:
    """The node is smooth where its operand is above `least`; or, if `either_side`, anywhere but there."""

    node: Unary
    name: str  # of the function, for messages
    least: float = 0.0
    either_side: bool = False

    def margins(self, operand: Array) -> Array:
        """Positive inside the domain, zero on its edge, negative outside."""
        if isinstance(self.node, MatrixFunction):
            matrix = operand.reshape(self.node.shape)
            if not np.isfinite(matrix).all():
                return np.full(1, np.nan)
            values = np.linalg.eigvalsh((matrix + matrix.T) / 2)
            return np.where(np.abs(values) <= 1e-13 * np.abs(values).max(), 0.0, values)
        return np.abs(operand) if self.either_side else operand - self.least


def domain_conditions(root: Node) -> list[DomainCondition]:
    """Innermost first."""
    found = []
    for node in in_order([root]):
        if isinstance(node, Apply) and (least := FUNCTIONS[node.function].least) > -np.inf:
            found.append(DomainCondition(node, "`log1p`" if node.function == "log1p" else "`log`", least))
        elif isinstance(node, Power) and node.exponent != round(node.exponent):
            if node.exponent > 0 and _is_made_of_squares(node.operand):
                continue
            found.append(DomainCondition(node, "`sqrt`" if node.exponent == 0.5 else "a fractional power"))
        elif isinstance(node, Power) and node.exponent < 0:
            found.append(DomainCondition(node, "a division", either_side=True))
        elif isinstance(node, MatrixFunction) and node.kind == "logdet":
            found.append(DomainCondition(node, "`logdet`"))
    return found


def _is_made_of_squares(node: Node) -> bool:
    """A norm is defined everywhere: its zero is a kink and not an edge."""
    for child, of in algebra.as_linear(node).terms.items():
        even = isinstance(child, Power) and child.exponent % 2 == 0
        of_size = isinstance(child, Power) and getattr(child.operand, "function", "") in ("abs", "pos")
        if not (even or of_size or getattr(child, "function", "") in ("abs", "pos")) or not keeps_signs(of):
            return False
    return bool(np.all(algebra.offset_of(node) >= 0))

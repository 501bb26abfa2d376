"""Where an expression is defined."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from modeler.calculus.ranges import Ranges, keeps_signs
from modeler.expressions import algebra
from modeler.expressions.nodes import Apply, Atomic, MatrixFunction, Node, Power, in_order


@dataclass(frozen=True, eq=False)
class DomainCondition:
    """The node is smooth where its operand lies strictly inside its atom's domain."""

    node: Atomic

    @property
    def name(self) -> str:
        return self.node.atom.described

    @property
    def least(self) -> float:
        return 0.0 if self.either_side or self.node.atom.domain.definite else self.node.atom.domain.lower

    @property
    def either_side(self) -> bool:
        """Whether the operand has only to keep off zero."""
        return 0.0 in self.node.atom.domain.poles

    def margins(self, operand: Array) -> Array:
        """Positive inside the domain, zero on its edge, negative outside."""
        domain = self.node.atom.domain
        if isinstance(self.node, MatrixFunction) and domain.definite:
            matrix = operand.reshape(self.node.shape)[: self.node.shape[1]]
            if not np.isfinite(matrix).all():
                return np.full(1, np.nan)
            values = np.linalg.eigvalsh((matrix + matrix.T) / 2)
            return np.where(np.abs(values) <= 1e-13 * np.abs(values).max(), 0.0, values)
        return (
            np.abs(operand) if self.either_side else np.fmin(operand - domain.lower, domain.upper - operand)
        )


def domain_conditions(*roots: Node) -> list[DomainCondition]:
    """Innermost first."""
    found = []
    for node in in_order(roots):
        if isinstance(node, Atomic):
            domain = node.atom.domain
            is_norm = isinstance(node, Power) and node.exponent > 0 and domain.has_ends
            if (domain.has_ends or domain.definite or 0.0 in domain.poles) and not (
                is_norm and _is_made_of_squares(node.operand)
            ):
                found.append(DomainCondition(node))
    return found


def pole_within(roots: Iterable[Node], ranges: Ranges) -> Node | None:
    """The innermost node whose operand may cross a pole."""
    for node in in_order(roots):
        if isinstance(node, Apply | Power) and node.atom.domain.poles:
            with np.errstate(all="ignore"):
                if node.atom.has_pole_in(ranges[node.operand]).any():
                    return node
    return None


def is_defined_throughout(roots: Collection[Node], ranges: Ranges) -> bool:
    """Whether the box keeps every argument within the closure of its function's domain."""
    for condition in domain_conditions(*roots):
        domain, (low, high) = condition.node.atom.domain, ranges[condition.node.operand]
        if domain.definite or np.any(low < domain.lower) or np.any(high > domain.upper):
            return False
    return pole_within(roots, ranges) is None


def _is_made_of_squares(node: Node) -> bool:
    """A norm is defined everywhere: its zero is a kink and not an edge."""
    for child, of in algebra.as_linear(node).terms.items():
        even = isinstance(child, Power) and child.exponent % 2 == 0
        base = child.operand if isinstance(child, Power) else child
        is_size = (
            isinstance(base, Apply) and base.atom.slopes and base.atom.slopes[0] <= 0 <= base.atom.slopes[1]
        )
        if not (even or is_size) or not keeps_signs(of):
            return False
    return bool(np.all(algebra.offset_of(node) >= 0))

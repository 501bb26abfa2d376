"""Each condition of a model beside the text that states it, with its numbers at a point."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backends.arrays import Array
from modeler.expressions import algebra
from modeler.expressions.bound import BoundConstraint, BoundModel, Comparison, MatrixCondition
from modeler.expressions.evaluation import evaluate
from modeler.expressions.magnitudes import magnitudes
from modeler.expressions.nodes import Node
from modeler.recognition.violation import row_violations, slack
from modeler.report.cells import printable
from modeler.syntax import tree
from modeler.syntax.printing import to_text


@dataclass(frozen=True, eq=False)
class Written:
    """One link of a chain, or one of the conditions that make up a named set."""

    model: BoundModel
    constraint: BoundConstraint
    condition: Comparison | MatrixCondition
    statement: tree.Constraint
    link: tree.Compare | None  # `None` where no comparison in the language says it
    point: Array

    @property
    def is_equation(self) -> bool:
        return isinstance(self.condition, Comparison) and self.condition.equal

    @property
    def price_sign(self) -> float:
        """Turns the multiplier of `smaller - larger <= 0` into the rate at which the optimum grows."""
        rises = self.condition.flipped == isinstance(self.condition, Comparison)
        return 1.0 if rises != self.model.maximize else -1.0

    @property
    def excess(self) -> Node:
        """What its multiplier weighs in the Lagrangian of the minimised objective."""
        if isinstance(self.condition, Comparison):
            return algebra.subtract(self.condition.left, self.condition.right)
        return algebra.scale(self.condition.matrices, -1.0)

    @cached_property
    def slack(self) -> Array:
        return slack(self.condition, self.point)

    @cached_property
    def violations(self) -> Array:
        return row_violations(list(self.model.unknowns.values()), self.condition, self.point)

    @cached_property
    def sizes(self) -> Array:
        """Of the terms of each row, or of each matrix. An entry at zero counts as its unknown's largest."""
        node, peaks = self.excess, np.abs(self.point)
        for unknown in self.model.unknowns.values():
            own = peaks[unknown.entries]
            own[own <= 1e-6 * own.max()] = own.max()
        sizes = magnitudes([node], evaluate([node], self.point), peaks)[node]
        return sizes.reshape(self.slack.size, -1).max(axis=1) if sizes.size else sizes

    def active(self, tol: float) -> Array:
        return (self.slack <= tol * self.sizes) & np.isfinite(self.slack)

    @property
    def sides(self) -> tuple[Node, Node]:
        """Of a comparison, in the order written."""
        assert isinstance(self.condition, Comparison)
        left, right = self.condition.left, self.condition.right
        return (right, left) if self.condition.flipped else (left, right)

    @cached_property
    def title(self) -> str:
        text, label = to_text(self.link or self.statement.relation), self.constraint.label
        if label and len(self.constraint.conditions) > 1:
            return f"{label}: {text}"
        return label or text

    def name(self, entry: int) -> str:
        """The label or the text, and which entry of it."""
        count, shape, labels = self.slack.size, self.constraint.shape, self.constraint.labels
        if count != math.prod(shape):
            shape, labels = (count,) * (count > 1), ()
        index = np.unravel_index(entry, shape)
        places = [
            printable(axis[i]) if axis else str(i + 1)
            for i, axis in zip(index, labels or [None] * len(shape), strict=True)
        ]
        if not places:
            return self.title
        at = f"[{', '.join(places)}]"
        if self.title == self.constraint.label:
            return self.title + at
        if self.link and not (self.constraint.label or self.statement.loops):
            arrays = [side for side in self.link.operands if self.model.shapes.get(side)]
            if arrays and all(isinstance(side, tree.Name) for side in arrays):
                left, right = (to_text(side) + at * (side in arrays) for side in self.link.operands)
                return f"{left} {self.link.operators[0]} {right}"
        return f"{self.title} {at}"


def written_conditions(program: tree.Program, model: BoundModel, point: Array) -> list[Written]:
    """In the order of a certificate's multipliers."""
    statements = [each for each in program.statements if isinstance(each, tree.Constraint)]
    found = []
    for statement, constraint in zip(statements, model.constraints, strict=True):
        links: list[tree.Compare | None] = [*_links(statement.relation)]
        if len(links) != len(constraint.conditions):
            links = [None] * len(constraint.conditions)
        pairs = zip(constraint.conditions, links, strict=True)
        found += [Written(model, constraint, condition, statement, link, point) for condition, link in pairs]
    return found


def _links(relation: tree.Compare | tree.Membership) -> list[tree.Compare]:
    span = relation.span

    def link(left: tree.Expr, operator: str, right: tree.Expr) -> tree.Compare:
        return tree.Compare(span, (operator,), (left, right))

    if isinstance(relation, tree.Compare):
        first, *others = relation.operands
        chains = [(each, *others) for each in (first.items if isinstance(first, tree.Tuple) else [first])]
        return [each for chain in chains for each in map(link, chain, relation.operators, chain[1:])]
    member, zero, one = relation.member, tree.Number(span, 0.0), tree.Number(span, 1.0)

    def unit(function: str) -> tree.Compare:
        return link(tree.Call(span, function, (member,)), "==", one)

    definite = link(member, ">>", zero)
    return {
        "simplex": [link(member, ">=", zero), unit("sum")],
        "psd": [definite],
        "spectrahedron": [definite, unit("trace")],
        "correlation": [definite, unit("diag")],
    }.get(relation.set_name.name, [])

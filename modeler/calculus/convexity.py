"""Proofs of convexity on a box: by composition, by factorising a quadratic, and by bounding the Hessian."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from backends.arrays import Array, largest
from modeler.calculus import intervals
from modeler.calculus.bending import bendings, pieces
from modeler.calculus.definiteness import is_psd
from modeler.calculus.domain import domain_conditions
from modeler.calculus.hessians import assemble, core_of, written_out
from modeler.calculus.known_forms import Signs, known_form
from modeler.calculus.quadratic import Split, point_size
from modeler.calculus.ranges import Ranges
from modeler.calculus.regions import Region
from modeler.calculus.symmetry import Symmetry
from modeler.expressions import algebra, composing
from modeler.expressions.evaluation import evaluate
from modeler.expressions.functions import FUNCTIONS
from modeler.expressions.maps import LinearMap
from modeler.expressions.nodes import Apply, Linear, MatrixFunction, Node, Point, Power, Reduce, in_order

_MOST_ENTRIES = 4e7  # of a Hessian that is written out to be factorised
_MOST_ROWS = 300  # of a vector whose entries are tried one by one


@dataclass(frozen=True)
class Proof:
    convex: bool | None  # `None` when neither proved nor disproved
    reason: str  # a clause, worded to hold for a concave objective that is maximised too
    blocker: Node | None = None  # the innermost part that the proof fails on


def prove_convex(node: Node, lower: Array, upper: Array) -> Proof:
    """Whether every entry of the node is convex on the box."""
    return Prover(Ranges(lower, upper), Symmetry()).prove(node)


class Prover:
    def __init__(self, ranges: Ranges, symmetry: Symmetry) -> None:
        self.ranges, self.symmetry = ranges, symmetry
        self._signs: dict[Node, Signs] = {}

    def is_convex(self, node: Node) -> bool:
        return self.prove(node).convex is True

    def prove(self, node: Node) -> Proof:
        if algebra.is_affine(node):
            return Proof(True, "it is linear")
        with np.errstate(all="ignore"):
            if node.size == 1:
                return self.prove_split(Split(node, point_size(node)))
            doubtful = np.flatnonzero(~self.signs(node)[0])
            if doubtful.size > _MOST_ROWS:
                return Proof(None, "no rule covers this part", self._blocker(node))
            proofs = (self.prove(algebra.pick(node, np.array([row]))) for row in doubtful)
            return next((proof for proof in proofs if not proof.convex), Proof(True, _BY_RULES))

    def prove_split(self, split: Split) -> Proof:
        squares = all(product.convex for product in split.products)
        quadratic = squares or self._is_psd(split.hessian)
        doubted = next((product.source for product in split.products if not product.convex), None)
        if split.rest is None:
            if squares:
                return Proof(
                    True, "it is made of squares of linear terms" if split.products else "it is linear"
                )
            if quadratic is None:
                return Proof(None, "its matrix is too large, or out of reach, to factorise", doubted)
            if quadratic:
                return Proof(
                    True, "it is quadratic, and its matrix is semidefinite by Cholesky factorisation"
                )
            return Proof(
                False, "it is quadratic, and its matrix has an eigenvalue of the wrong sign", doubted
            )
        with np.errstate(all="ignore"):
            by_rules = bool(self._by_terms(split.rest)[0][0])
            if quadratic and by_rules:
                return Proof(True, _BY_RULES)
            if self._bends_upward(split):
                return Proof(True, "interval bounds on its second derivatives keep the Hessian semidefinite")
            return Proof(None, "no rule covers this part", doubted if by_rules else self._blocker(split.rest))

    def _is_psd(self, hessian: LinearMap) -> bool | None:
        """On the unknowns that can move."""
        core = core_of(hessian)
        if core and is_psd(core[1] if core[0] > 0 else -core[1]):
            return True
        if (matrix := written_out(hessian, _MOST_ENTRIES)) is None:
            return None
        matrix = self.symmetry.restrict(matrix)
        moving = np.flatnonzero(self.ranges.box[0] < self.ranges.box[1])
        return is_psd(matrix if moving.size == hessian.rows else matrix[moving][:, moving])

    def _bends_upward(self, split: Split) -> bool:
        terms = (
            bendings(split.rest, self.ranges) if split.rest and self._has_convex_domain(split.rest) else None
        )
        if terms is None or any(term.low.min() == -np.inf for term in terms):
            return False
        if all(term.low.min() >= 0 for term in terms) and all(product.convex for product in split.products):
            return True
        pairings = [term.pairing(np.nan_to_num(term.low, posinf=0.0)) for term in terms]
        return self._is_psd(assemble(pairings + [p.pairing for p in split.products], split.size)) is True

    def _has_convex_domain(self, node: Node) -> bool:
        """A Hessian says nothing across a pole, or across a hole in the domain."""
        for condition in domain_conditions(node):
            low, high = self.ranges[condition.node.operand]
            if condition.either_side:
                if not np.all((low >= 0) | (high <= 0)):
                    return False
            elif not np.all((low >= condition.least) | self.signs(condition.node.operand)[1]):
                return False
        return True

    def _blocker(self, node: Node) -> Node:
        """Go down while some child is neither convex nor concave, or counts with the wrong sign."""
        while True:
            deeper = [c for c in node.children if not np.logical_or(*self.signs(c)).all()]
            if not deeper and isinstance(node, Linear):
                terms = node.terms.items()
                deeper = [c for c, of in terms if not self._by_terms(Linear(node.size, {c: of}))[0].all()]
            if not deeper:
                return node
            node = deeper[0]

    def signs(self, wanted: Node) -> Signs:
        """Which entries are proved convex, and which concave."""
        if wanted not in self._signs:
            for node in in_order([wanted]):
                # Products of affine nodes are mostly judged together, as one quadratic.
                put_off = node is not wanted and all(map(algebra.is_affine, node.children))
                if node not in self._signs and not put_off:
                    convex, concave = self._judge(node)
                    self._signs[node] = (
                        np.broadcast_to(convex, node.size),
                        np.broadcast_to(concave, node.size),
                    )
        return self._signs[wanted]

    def _judge(self, node: Node) -> tuple[Any, Any]:
        if algebra.is_affine(node):
            return True, True
        if isinstance(node, Linear):
            return self._as_quadratic(node) or self._by_terms(node)
        if isinstance(node, Reduce):
            return np.logical_and.reduceat(
                self.signs(node.operand)[0], np.cumsum(node.counts) - node.counts
            ), False
        if isinstance(node, MatrixFunction):
            affine = algebra.is_affine(node.operand)
            return (False, affine and self._is_symmetric(node)) if node.kind == "logdet" else (affine, False)
        convex, concave = self._composed(node) if isinstance(node, Apply | Power) else (False, False)
        if np.all(convex | concave):
            return convex, concave
        known = known_form(node, self.ranges, self.signs)
        return convex | known[0], concave | known[1]

    def _as_quadratic(self, node: Linear) -> tuple[Any, Any] | None:
        if node.size > 1:
            return None
        split = Split(node, point_size(node))
        if all(product.left is product.right for product in split.products):
            return None
        convex, concave = (rest[0] for rest in self._by_terms(split.rest or Linear(1, {})))
        opposite = composing.scaled(split.hessian, -1.0)
        return convex and bool(self._is_psd(split.hessian)), concave and bool(self._is_psd(opposite))

    def _by_terms(self, node: Linear) -> Signs:
        """Curvature passes through a linear map as an interval does: convex is `[0, inf]`."""
        convex, concave = np.ones(node.size, bool), np.ones(node.size, bool)
        for child, of in node.terms.items():
            if not isinstance(child, Point):
                up, down = self.signs(child)
                low, high = of.interval(np.where(up, 0.0, -np.inf), np.where(down, 0.0, np.inf))
                convex &= low >= 0
                concave &= high <= 0
        return convex, concave

    def _composed(self, node: Apply | Power) -> Signs:
        up, down = self.signs(node.operand)
        if (
            (up & down).all()
            and isinstance(node, Apply)
            and (curvature := FUNCTIONS[node.function].curvature)
        ):
            return np.array(curvature > 0), np.array(curvature < 0)
        if (up & down).all() and isinstance(node, Power) and node.exponent > 0 and node.exponent % 2 == 0:
            return np.array(True), np.array(False)
        bowl, cap = self._outer_curvature(node)
        rises, falls = trend_of(node, self.ranges)
        return (
            bowl & ((up & down) | (rises & up) | (falls & down)),
            cap & ((up & down) | (rises & down) | (falls & up)),
        )

    def _outer_curvature(self, node: Apply | Power) -> tuple[Any, Any]:
        low, high = self.ranges[node.operand]
        if isinstance(node, Power):
            exponent = node.exponent
            if exponent != round(exponent):
                return not 0 < exponent < 1, 0 < exponent < 1
            if exponent % 2 == 0:
                return (exponent > 0) | (low >= 0) | (high <= 0), False
            return low >= 0, high <= 0
        if curvature := FUNCTIONS[node.function].curvature:
            return curvature > 0, curvature < 0
        region = Region(node, set())
        least, most = region.formula.enclose(region.registers, [pieces((low, high))])[
            region.formula.bends[0, 0]
        ]
        # The ends of an interval such as `0..pi` are rounded, and so is the sign of the function there.
        slack = 4e-16 * np.nan_to_num(intervals.magnitude((least, most)).max(axis=0), posinf=0.0)
        return least.min(axis=0) >= -slack, most.max(axis=0) <= slack

    def _is_symmetric(self, node: MatrixFunction) -> bool:
        probe = self.symmetry.impose(np.random.RandomState(0).uniform(1.0, 2.0, point_size(node)))
        matrix = evaluate([node.operand], probe)[node.operand].reshape(node.shape)
        return largest(matrix - matrix.T) <= 1e-13 * largest(matrix)


_BY_RULES = "the rules of composition cover every term"


def trend_of(node: Apply | Power, ranges: Ranges) -> Signs:
    """Where the node never falls as its operand grows, and where it never rises.

    Beyond its domain a convex function counts as infinite, so it cannot be said to rise from there.
    """
    low, high = ranges[node.operand]
    if isinstance(node, Apply):
        function = FUNCTIONS[node.function]
        rises, falls = intervals.trend(function, (low, high))
        return rises & ((function.curvature < 0) | (low >= function.least)), falls
    always, never, exponent = np.ones(node.size, bool), np.zeros(node.size, bool), node.exponent
    if exponent != round(exponent):
        return (never, always) if exponent < 0 else (always if exponent < 1 else low >= 0, never)
    if exponent % 2 == 0:
        return (low >= 0, high <= 0) if exponent > 0 else (high <= 0, low >= 0)
    return (always, never) if exponent > 0 else (never, (low >= 0) | (high <= 0))

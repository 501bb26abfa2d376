"""Proofs of convexity on a box: by composition, by factorising a quadratic, and by bounding the Hessian."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backends.arrays import largest
from modeler.atoms.records import CONCAVE, CONVEX, Atom, Curvature, Entrywise
from modeler.calculus import intervals
from modeler.calculus.definiteness import ROUNDING, is_psd
from modeler.calculus.domain import domain_conditions
from modeler.calculus.hessian_bounds import hessian_bounds, pieces
from modeler.calculus.hessians import Pairing, assemble, core_of, softened, written_out
from modeler.calculus.known_forms import KnownForm, NormPower, Respelt, known_form
from modeler.calculus.monomials import Monomial
from modeler.calculus.perspectives import Perspective
from modeler.calculus.quadratic import Split
from modeler.calculus.ranges import Ranges
from modeler.calculus.symbolic import derive
from modeler.calculus.symmetry import Symmetry
from modeler.expressions import algebra, composing
from modeler.expressions.maps import Interval, LinearMap
from modeler.expressions.nodes import (
    Atomic,
    Linear,
    MatrixFunction,
    Node,
    Point,
    Reduce,
    Reported,
    in_order,
)

_MOST_ENTRIES = 4e7  # of a Hessian that is written out to be factorised
_CLEAR = 1e-12  # at unit diagonal, a least eigenvalue that rounding cannot have made positive
_SKEW = 1e-13  # an asymmetry this small beside a matrix's entries is rounding
_BY_RULES = "the rules of composition cover every term"
_MOST_ROWS = 300  # of a vector whose entries are tried one by one


@dataclass(frozen=True)
class Proof:
    convex: bool | None  # `None` when neither proved nor disproved
    reason: str  # a clause, worded to hold for a concave objective that is maximised too
    blocker: Node | None = None  # the innermost part that the proof fails on

    @property
    def is_by_rules(self) -> bool:
        return self.reason == _BY_RULES


class Prover:
    """The one pass over a graph: ranges, and from them each atom's domain, monotonicity and curvature."""

    def __init__(self, ranges: Ranges, symmetry: Symmetry) -> None:
        self.ranges, self.symmetry = ranges, symmetry
        self.size = len(ranges.box[0])
        self._curvatures: dict[Node, Curvature] = {}
        self._forms: dict[Node, KnownForm | None] = {}

    def is_convex(self, node: Node) -> bool:
        return self.prove(node).convex is True

    def prove(self, node: Node) -> Proof:
        if algebra.is_affine(node):
            return Proof(True, "it is linear")
        with np.errstate(all="ignore"):
            if node.size == 1:
                return self.prove_split(Split(node, self.size))
            doubtful = np.flatnonzero(~self.curvature(node)[0])
            if doubtful.size > _MOST_ROWS:
                return Proof(None, "no rule covers this part", self._blocker(node))
            proofs = (self.prove(algebra.pick(node, np.array([row]))) for row in doubtful)
            return next((proof for proof in proofs if not proof.convex), Proof(True, _BY_RULES))

    def prove_split(self, split: Split) -> Proof:
        squares = all(product.convex for product in split.products)
        quadratic = squares or self._is_psd(split.pairings, split.hessian)
        doubted = next((product.source for product in split.products if not product.convex), None)
        if split.rest is None:
            if squares:
                return Proof(
                    True, "it is made of squares of linear terms" if split.products else "it is linear"
                )
            if quadratic is None:
                return Proof(None, "its matrix is too large, or its terms too unequal, to factorise", doubted)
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
            if self._hessian_is_psd(split):
                return Proof(True, "interval bounds on its second derivatives keep the Hessian semidefinite")
            return Proof(None, "no rule covers this part", doubted if by_rules else self._blocker(split.rest))

    def _is_psd(self, pairings: Sequence[Pairing], hessian: LinearMap | None = None) -> bool | None:
        """Whether their sum, which is `hessian`, is semidefinite."""
        hessian = hessian or assemble(pairings, self.size)
        found = self._factorises(hessian, ROUNDING)
        if not found or (softer := softened(pairings)) is None:
            return found
        is_sure = self._factorises(assemble(softer, self.size), ROUNDING) or self._factorises(
            hessian, -_CLEAR
        )
        return is_sure or None

    def _factorises(self, hessian: LinearMap, rounding: float) -> bool | None:
        """On the unknowns that can move."""
        core = core_of(hessian)
        if core and is_psd(core[1] if core[0] > 0 else -core[1], rounding):
            return True
        if (matrix := written_out(hessian, _MOST_ENTRIES)) is None:
            return None
        matrix = self.symmetry.restrict(matrix)
        moving = np.flatnonzero(self.ranges.box[0] < self.ranges.box[1])
        return is_psd(matrix if moving.size == hessian.rows else matrix[moving][:, moving], rounding)

    def _hessian_is_psd(self, split: Split) -> bool:
        terms = (
            hessian_bounds(split.rest, self.ranges)
            if split.rest and self._has_convex_domain(split.rest)
            else None
        )
        if terms is None or any(term.low.min() == -np.inf for term in terms):
            return False
        if all(term.low.min() >= 0 for term in terms) and all(product.convex for product in split.products):
            return True
        pairings = [term.pairing(np.nan_to_num(term.low, posinf=0.0)) for term in terms]
        return self._is_psd(pairings + split.pairings) is True

    def _has_convex_domain(self, node: Node) -> bool:
        """A Hessian says nothing across a hole in the domain."""
        for condition in domain_conditions(node):
            operand, domain = condition.node.operand, condition.node.atom.domain
            if domain.has_ends:
                (low, high), (convex, concave) = self.ranges[operand], self.curvature(operand)
                if not np.all(((low >= domain.lower) | concave) & ((high <= domain.upper) | convex)):
                    return False
        return True

    def _blocker(self, node: Node) -> Node:
        """Go down while some child is neither convex nor concave, or counts with the wrong sign."""
        outer = None  # the last function on the way, which needs no particular sign of what is inside it
        while True:
            deeper = [c for c in node.children if not np.logical_or(*self.curvature(c)).all()]
            if not isinstance(node, Linear):
                outer = node
            elif not deeper and outer:
                return outer
            elif not deeper:
                terms = node.terms.items()
                deeper = [c for c, of in terms if not self._by_terms(Linear(node.size, {c: of}))[0].all()]
            if not deeper:
                return node
            node = deeper[0]

    def curvature(self, wanted: Node) -> Curvature:
        """Which entries are proved convex, and which concave."""
        if wanted not in self._curvatures:
            for node in in_order([wanted], known=self._curvatures):
                # Products of affine nodes are mostly judged together, as one quadratic.
                put_off = node is not wanted and all(map(algebra.is_affine, node.children))
                if not put_off:
                    convex, concave = self._derived(node)
                    self._curvatures[node] = Curvature(
                        np.broadcast_to(convex, node.size),
                        np.broadcast_to(concave, node.size),
                    )
        return self._curvatures[wanted]

    def _derived(self, node: Node) -> tuple[Any, Any]:
        if algebra.is_affine(node):
            return True, True
        if isinstance(node, Linear):
            return self._as_quadratic(node) or self._by_terms(node)
        convex, concave = self.composed(node) if isinstance(node, Atomic) else (False, False)
        if np.all(convex | concave) or (form := self.known_form(node)) is None:
            return convex, concave
        known = self.curvature_of(form)
        return convex | known.convex, concave | known.concave

    def known_form(self, node: Node) -> KnownForm | None:
        if node not in self._forms:
            self._forms[node] = known_form(node, self, self.symmetry)
        return self._forms[node]

    def curvature_of(self, form: KnownForm) -> Curvature:
        match form:
            case NormPower():
                return Curvature(form.order >= 1, form.order < 1)
            case Monomial():
                return Curvature(form.convex, form.concave)
            case Respelt():
                return self.curvature(form.node)
            case Perspective():
                body, prover = self.body_of(form)
                return prover.curvature(body)
        return Curvature(True, False)

    def body_of(self, form: Perspective) -> tuple[Node, Prover]:
        """The `g` of a perspective, and its prover. Of a curved ratio that knows only sign and curvature."""
        prover = Prover(Ranges(*form.ranges.box), Symmetry())
        if form.curved is None:
            return form.body, prover
        ratios = Reported(form.point.size, form.point, np.array)
        prover.ranges[ratios], prover._curvatures[ratios] = form.ranges.box, self.curvature(form.curved)
        return algebra.rewrite([form.body], lambda old, new: ratios if old is form.point else new)[0], prover

    def _as_quadratic(self, node: Linear) -> tuple[Any, Any] | None:
        if node.size > 1:
            return None
        split = Split(node, self.size)
        if all(product.left is product.right for product in split.products):
            return None
        convex, concave = (rest[0] for rest in self._by_terms(split.rest or Linear(1, {})))
        opposite = [replace(pairing, weights=-pairing.weights) for pairing in split.pairings]
        convex = convex and self._is_psd(split.pairings, split.hessian)
        concave = concave and self._is_psd(opposite, composing.scaled(split.hessian, -1.0))
        return bool(convex), bool(concave)

    def _by_terms(self, node: Linear) -> Curvature:
        """Curvature passes through a linear map as an interval does: convex is `[0, inf]`."""
        convex, concave = np.ones(node.size, bool), np.ones(node.size, bool)
        for child, of in node.terms.items():
            if not isinstance(child, Point):
                up, down = self.curvature(child)
                low, high = of.interval(np.where(up, 0.0, -np.inf), np.where(down, 0.0, np.inf))
                convex &= low >= 0
                concave &= high <= 0
        return Curvature(convex, concave)

    def composed(self, node: Atomic) -> tuple[Any, Any]:
        """The rule of composition: an atom keeps its curvature where it is monotone the right way."""
        atom, (convex, concave) = node.atom, self.curvature(node.operand)
        affine = convex & concave
        if isinstance(node, MatrixFunction):
            fits = algebra.is_affine(node.operand) and (not node.atom.symmetric or self.is_symmetric(node))
            return fits and atom.curvature == CONVEX, fits and atom.curvature == CONCAVE
        if atom.curvature and atom.smooth and affine.all():  # no range is needed
            return np.full(node.size, atom.curvature == CONVEX), np.full(node.size, atom.curvature == CONCAVE)
        argument = self.ranges[node.operand] if atom.curvature else self.ranges.signed(node.operand)
        outer = outer_curvature(atom, argument)
        increasing, decreasing = atom.monotonicity_on(argument)
        keeps_convex = affine | (increasing & convex) | (decreasing & concave)
        keeps_concave = affine | (increasing & concave) | (decreasing & convex)
        if isinstance(node, Reduce):
            keeps_convex = node.segments.reduce(np.logical_and, keeps_convex)
            keeps_concave = node.segments.reduce(np.logical_and, keeps_concave)
        return outer.convex & keeps_convex, outer.concave & keeps_concave

    def is_symmetric(self, node: MatrixFunction) -> bool:
        """Coefficient by coefficient, to rounding."""
        from scipy.sparse import csr_array

        order, size = node.shape[1], self.size
        if isinstance(node.operand, Point) and [each.shape for each in self.symmetry.unknowns] == [
            node.shape
        ]:
            return True
        operand = algebra.as_linear(algebra.pick(node.operand, np.arange(order**2)))
        mirror = np.arange(order**2).reshape(order, order).T.reshape(-1)
        [coefficients] = [of.sparse() for of in operand.terms.values()] or [csr_array((order**2, size))]
        coefficients = coefficients + coefficients[:, self.symmetry.mirror(np.arange(size))]
        offset, sizes = algebra.offset_of(operand), abs(coefficients).max(axis=0).toarray().reshape(-1)
        skew = abs(coefficients - coefficients[mirror]).tocoo()
        is_even = largest(offset - offset[mirror]) <= _SKEW * largest(offset)
        return is_even and bool(np.all(skew.data <= _SKEW * sizes[skew.col]))


def outer_curvature(atom: Atom, argument: Interval) -> Curvature:
    """An atom's curvature on an interval: as its record states it, or else from its second derivative."""
    if atom.curvature or type(atom) is not Entrywise or not atom.smooth:
        return atom.curvature_on(argument)
    formula = derive(("apply", atom, ("input", 0)), 1)
    least, most = formula.enclose(formula.preloaded(()), [pieces(atom.domain.clip(argument))])[
        formula.hessian[0, 0]
    ]
    # The ends of an interval such as `0..pi` are rounded, and so is the sign of the function there.
    slack = 4e-16 * np.nan_to_num(intervals.magnitude((least, most)).max(axis=0), posinf=0.0).clip(max=1.0)
    whole = ~atom.has_pole_in(argument)
    return Curvature(whole & (least.min(axis=0) >= -slack), whole & (most.max(axis=0) <= slack))

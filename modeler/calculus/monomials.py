"""Products of powers of nonnegative terms, however they are spelt: `sqrt(x * y)`, `exp(mean(log(x)))`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from backends.arrays import EPS, Array
from modeler.atoms.records import Curvature
from modeler.calculus.ranges import Ranges
from modeler.calculus.signs import can_write_out
from modeler.expressions import algebra, composing
from modeler.expressions.maps import Scale, Take
from modeler.expressions.nodes import Apply, Linear, Multiply, Node, Point, Power

_MOST_STEPS = 400  # each takes a whole vector of factors, so `prod` of a million needs 60
_MOST_FACTORS = 10_000_000


class Facts(Protocol):
    """What the prover knows of the parts."""

    ranges: Ranges

    def curvature(self, wanted: Node) -> Curvature: ...


class Factors(NamedTuple):
    """Some entries of a node, each raised to an exponent, as factors of the product's entries `owners`."""

    node: Node
    entries: Array
    owners: Array
    exponents: Array
    by_domain: bool = False  # they stand under a logarithm or a fractional power, and so are not negative

    def where(self, chosen: Array) -> Factors:
        return self._replace(
            entries=self.entries[chosen], owners=self.owners[chosen], exponents=self.exponents[chosen]
        )


@dataclass(frozen=True, eq=False)
class Monomial:
    """`weights` times the product of the factors, whose bases have the curvatures in `bases`."""

    weights: Array
    factors: list[Factors]
    bases: Curvature

    @cached_property
    def owners(self) -> Array:
        return np.concatenate([each.owners for each in self.factors])

    @cached_property
    def exponents(self) -> Array:
        return np.concatenate([each.exponents for each in self.factors])

    def _totals(self, values: Array) -> Array:
        return np.bincount(self.owners, values, len(self.weights))

    @property
    def degrees(self) -> Array:
        """Those that are 1 but for the rounding of their sum are exactly 1."""
        degrees, sizes = self._totals(self.exponents), self._totals(np.abs(self.exponents))
        rounding = EPS * sizes * (4 + self._totals(np.ones(len(self.owners))))
        return np.where(np.abs(degrees - 1) <= rounding, 1.0, degrees)

    @property
    def convex(self) -> Array:
        rising = self.exponents > 0
        fits = self._totals(~np.where(rising, *self.bases)) == 0
        count = self._totals(rising)
        return fits & ((count == 0) | ((count == 1) & (self.degrees >= 1)))

    @property
    def concave(self) -> Array:
        return (self._totals((self.exponents < 0) | ~self.bases.concave) == 0) & (self.degrees <= 1)

    def logarithm(self, like: Apply) -> Node:
        """As a sum of calls like the given one."""
        parts = []
        for node, entries, owners, exponents, _ in self.factors:
            call = replace(like, size=len(entries), operand=algebra.pick(node, entries))
            parts.append(algebra.place(algebra.scale(call, exponents), owners, like.size))
        return algebra.shift(algebra.add(parts), like.atom.value(self.weights))


def monomial(root: Node, facts: Facts) -> Monomial | None:
    every = np.arange(root.size)
    weights, pending = np.ones(root.size), [Factors(root, every, every, np.ones(root.size))]
    leaves: list[Factors] = []
    for _ in range(_MOST_STEPS):
        if not pending:
            break
        part, pending = _gathered(pending)
        if part.entries.size > _MOST_FACTORS + _MOST_STEPS * root.size:  # as repeated squaring would make
            return None
        inner, constants, leaf = _opened(part, facts)
        np.multiply.at(weights, part.owners, constants**part.exponents)
        pending += [each for each in inner if each.entries.size]
        if leaf and leaf.entries.size:
            is_signed = leaf.by_domain and algebra.is_affine(leaf.node)
            if leaf.node is root and root.size == leaf.entries.size:
                return None
            if not (is_signed or np.all(facts.ranges.signed(leaf.node)[0][leaf.entries] >= 0)):
                return None
            leaves.append(leaf)
    if pending or not leaves or not np.all((weights > 0) & (weights < np.inf)):
        return None
    each = [[side[leaf.entries] for side in facts.curvature(leaf.node)] for leaf in leaves]
    return Monomial(weights, leaves, Curvature(*map(np.concatenate, zip(*each, strict=True))))


def _gathered(pending: list[Factors]) -> tuple[Factors, list[Factors]]:
    """The first, joined with all others of its node, as both halves of a long product are; and the rest."""
    first = pending[0]
    alike = [each for each in pending if each.node is first.node and each.by_domain == first.by_domain]
    entries, owners, exponents = (np.concatenate([each[k] for each in alike]) for k in (1, 2, 3))
    rest = [each for each in pending if not any(each is other for other in alike)]
    return Factors(first.node, entries, owners, exponents, first.by_domain), rest


def _opened(part: Factors, facts: Facts) -> tuple[list[Factors], Array | float, Factors | None]:
    """The factors inside some factors, a constant for each, and those of them that have none inside."""
    node = part.node
    if isinstance(node, Multiply):
        return [part._replace(node=child, by_domain=False) for child in node.children], 1.0, None
    if isinstance(node, Power) and not _is_norm(node):
        base = node.operand
        if node.exponent % 2 == 0 and not np.all(facts.ranges.signed(base)[0][part.entries] >= 0):
            base = Apply(node.size, base, "abs", span=node.span)
        exponents, by_domain = part.exponents * node.exponent, node.atom.domain.has_ends
        return [Factors(base, part.entries, part.owners, exponents, by_domain)], 1.0, None
    if isinstance(node, Apply) and node.function == "exp":
        return _of_exponential(part, algebra.as_linear(node.operand))
    if isinstance(node, Linear) and not algebra.is_affine(node):
        return _of_multiples(part, node)
    if isinstance(node, Linear) and np.any(node.offset):
        reach = sum(of.interval(-np.ones(of.columns), np.ones(of.columns))[1] for of in node.terms.values())
        offset = algebra.offset_of(node)
        is_constant = ((reach == 0) & (offset > 0))[part.entries]
        return [], np.where(is_constant, offset[part.entries], 1.0), part.where(~is_constant)
    return [], 1.0, part


def _is_norm(root: Power) -> bool:
    """A root of a sum of squares counts as one convex factor."""
    inner = algebra.as_linear(root.operand).terms
    is_squares = all(isinstance(child, Power) and child.exponent == 2 for child in inner)
    return root.exponent == 0.5 and is_squares and all(of.columns > of.rows for of in inner.values())


def _of_exponential(part: Factors, exponent: Linear) -> tuple[list[Factors], Array | float, Factors | None]:
    are_logarithms = all(isinstance(child, Apply) and child.function == "log" for child in exponent.terms)
    if not (are_logarithms and can_write_out(exponent)):
        return [], 1.0, part
    inner = []
    for child, of in exponent.terms.items():
        rows = of.sparse()[part.entries].tocoo()
        exponents = part.exponents[rows.row] * rows.data
        inner.append(Factors(child.children[0], rows.col, part.owners[rows.row], exponents, True))
    return inner, np.exp(algebra.offset_of(exponent)[part.entries]), None


def _of_multiples(part: Factors, node: Linear) -> tuple[list[Factors], Array | float, Factors | None]:
    """An entry is opened if it is a constant, or a positive multiple of one entry of a nonlinear node."""
    offset, count = algebra.offset_of(node)[part.entries], len(part.entries)
    lengths, found = np.zeros(count), []
    for child, of in node.terms.items():
        weights, picking = composing.split_weights(of)
        if isinstance(picking, Scale | Take):
            columns = picking.selection.indices()[part.entries] if isinstance(picking, Take) else part.entries
            values = np.broadcast_to(weights * getattr(picking, "factor", 1.0), node.size)[part.entries]
            places = np.arange(count)
        elif of.opaque or of.cost > 8 * (of.rows + of.columns):
            return [], 1.0, part
        else:
            rows = of.sparse()[part.entries].tocoo()
            places, columns, values = rows.row, rows.col, rows.data
        lengths += np.bincount(places, np.where(values > 0, 1, 2), count)
        found.append((child, places, columns, values))
    is_single, is_constant = (lengths == 1) & (offset == 0), (lengths == 0) & (offset > 0)
    constants, inner = np.where(is_constant, offset, 1.0), []
    for child, places, columns, values in found:
        own = is_single[places] & (not isinstance(child, Point))
        is_single[places[~own]] = False
        constants[places[own]] = values[own]
        inner.append(part.where(places[own])._replace(node=child, entries=columns[own]))
    return inner, constants, part.where(~(is_single | is_constant))

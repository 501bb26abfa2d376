"""Convex quadratics as sums of squares, however they are spelt."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backends.arrays import EPS, Array, dense
from modeler.calculus.convexity import Prover
from modeler.calculus.definiteness import is_psd, psd_factor
from modeler.calculus.hessians import softened
from modeler.calculus.quadratic import Split, quadratic_form
from modeler.calculus.ranges import Ranges
from modeler.calculus.symmetry import Symmetry
from modeler.expressions import algebra
from modeler.expressions.nodes import Bilinear, Multiply, Node, Point, Power
from modeler.recognition.forms import Forms, anywhere, sums
from modeler.recognition.terms import Terms

_IN_RANGE = 1e-11  # what a square may leave of a linear term, relative to it, and still count as complete
_DENSE_ENTRIES = 25_000_000


@dataclass(frozen=True, eq=False)
class Squares:
    """Entry `k` is form `k` of `rest` plus the squares of the forms of `inner` in `group` `k`."""

    inner: Forms
    group: Array
    rest: Forms

    @staticmethod
    def gather(inners: list[Forms], groups: list[Array], rest: Forms) -> Squares:
        inner, group = Forms.stack(inners), np.concatenate([np.arange(0), *groups])
        if np.any(group[1:] < group[:-1]):
            order = np.argsort(group, kind="stable")
            inner, group = inner.pick(order), group[order]
        return Squares(inner, group, rest)


def squared_node(node: Node) -> Node | None:
    """What the node is the square of."""
    if isinstance(node, Power) and node.exponent == 2:
        return node.operand
    return node.left if isinstance(node, Multiply) and algebra.same(node.left, node.right) else None


def is_quadratic(node: Node) -> bool:
    is_product = isinstance(node, Bilinear) or (isinstance(node, Power) and node.exponent == 2)
    return is_product and all(map(algebra.is_affine, node.children))


def as_squares(terms: Terms, point: Point, symmetry: Symmetry) -> Squares | None:
    """For terms that are all quadratic; `None` unless every entry is convex."""
    plain = terms.made_of(lambda node: squared_node(node) is not None)
    places = np.flatnonzero(plain)
    inners, groups = [], []
    for child, weights in terms.pick(plain).weights.items():
        base = squared_node(child)
        assert base is not None
        inners.append(Terms.of(base).affine.pick(weights.column).scaled(np.sqrt(weights.value)))
        groups.append(places[weights.row])
    rests, others = [terms.affine.pick(plain)], np.flatnonzero(~plain)
    for place in others:
        factored = _factored(terms.pick(np.array([place])).node(point), symmetry)
        if factored is None:
            return None
        inners.append(factored[0])
        groups.append(np.full(factored[0].count, place))
        rests.append(factored[1])
    rest = Forms.stack(rests).pick(np.argsort(np.append(places, others))) if others.size else rests[0]
    return Squares.gather(inners, groups, rest)


def _factored(node: Node, symmetry: Symmetry) -> tuple[Forms, Forms] | None:
    """Forms whose squares add up to a scalar quadratic but for an affine rest, and that rest."""
    from scipy.sparse import csr_array

    quadratic = quadratic_form(node)
    if quadratic is None:
        return None
    hessian, split = quadratic.hessian, Split(node, quadratic.linear.size)
    if softened(split.pairings):  # rounding in the sum may hide a term's negative curvature
        everywhere = Ranges(np.full(split.size, -np.inf), np.full(split.size, np.inf))
        if not Prover(everywhere, symmetry).prove_split(split).convex:
            return None
    if symmetry.unknowns:
        size = hessian.shape[0]
        average = symmetry.even(Forms.entries(np.arange(size))).matrix(size)
        hessian = average @ csr_array(hessian) @ average
    rest = Forms.of_matrix(np.asarray(quadratic.linear)[None, :]).with_offset(float(quadratic.constant))
    columns = np.flatnonzero(abs(hessian).sum(axis=0))
    half = hessian[columns][:, columns] / 2
    diagonal = half.diagonal()
    if (half != 0).sum() == np.count_nonzero(diagonal):
        return (Forms.entries(columns).scaled(np.sqrt(diagonal)), rest) if np.all(diagonal >= 0) else None
    if not isinstance(half, np.ndarray) and half.nnz > 0.1 * len(columns) ** 2:
        half = dense(half)
    if not is_psd(half):
        return None
    factor = Forms.of_matrix(psd_factor(half))
    return factor.renumbered(columns[factor.column]), rest


def completed(squares: Squares) -> Squares:
    """The same quadratics with their linear terms inside the squares, wherever those can hold them."""
    inner, rest = squares.inner, squares.rest
    if not rest.value.size:
        return squares
    # Shifts `s` of the inner forms `F x + f` with `2 F' s` equal to the linear term.
    shifts, done = _diagonal_shifts(squares)
    for place in np.flatnonzero(~done):
        members = np.arange(*np.searchsorted(squares.group, [place, place + 1]))
        found = _shifts(inner.pick(members), rest.pick(np.array([place])))
        done[place] = found is not None
        shifts[members] = 0.0 if found is None else found
    gained = shifts * (shifts + 2 * inner.offset)
    constant = rest.offset - sums(squares.group, gained, rest.count)
    constant[np.abs(constant) <= 64 * EPS * sums(squares.group, np.abs(gained), rest.count)] = 0.0
    return Squares(inner.shifted(shifts), squares.group, rest.scaled(1.0 - done).with_offset(constant))


def _diagonal_shifts(squares: Squares) -> tuple[Array, Array]:
    """The shifts for all quadratics whose squares hold one entry each, and which those are."""
    inner, rest = squares.inner, squares.rest
    width = max(inner.column.max(initial=0), rest.column.max()) + 1
    keys, place = np.unique(squares.group[inner.row] * width + inner.column, return_inverse=True)
    wanted = rest.row * width + rest.column
    found = np.isin(wanted, keys)
    linear = np.zeros(len(keys))
    linear[np.searchsorted(keys, wanted[found])] = rest.value[found]
    share = linear / (2 * sums(place, inner.value**2, len(keys)))
    mixed = anywhere(squares.group, inner.lengths > 1, rest.count)
    done = (rest.lengths == 0) | ~(mixed | anywhere(rest.row, ~found, rest.count))
    return sums(inner.row, inner.value * share[place], inner.count) * done[squares.group], done


def _shifts(inner: Forms, linear: Forms) -> Array | None:
    columns = np.unique(inner.column)
    if not np.isin(linear.column, columns).all() or inner.count * len(columns) > _DENSE_ENTRIES:
        return None
    factor = inner.dense(columns)
    units = np.linalg.norm(factor, axis=0)
    factor, target = factor / units, linear.dense(columns)[0] / (2 * units)
    shifts = np.linalg.lstsq(factor.T, target)[0]
    return shifts if np.linalg.norm(shifts @ factor - target) <= _IN_RANGE * np.linalg.norm(target) else None


def under_root(squares: Squares) -> Squares | None:
    """With no rest at all, so that the root of each entry is a norm; `None` if one is not of that kind."""
    whole = completed(squares)
    if whole.rest.value.size or np.any(whole.rest.offset < 0):
        return None
    places = np.flatnonzero(whole.rest.offset)
    constants = Forms.constants(np.sqrt(whole.rest.offset[places]))
    return Squares.gather([whole.inner, constants], [whole.group, places], whole.rest.with_offset(0.0))

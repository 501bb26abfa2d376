"""An objective as a smooth convex part plus a penalty that has a prox."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backends.arrays import EPS, Array
from backends.proximal.penalty import Block, Groups, Penalty
from backends.sets.base import EmptySet
from backends.sets.box import Box, ordered_bounds
from backends.task import Task
from modeler.atoms.matrix import DUAL_NORMS
from modeler.calculus.compiled import Compiled
from modeler.calculus.convexity import Proof, Prover
from modeler.calculus.smooth_part import SmoothPart
from modeler.calculus.smoothness import exposed, is_nonsmooth, is_piecewise_linear, without_inactive_kinks
from modeler.expressions import algebra, composing
from modeler.expressions.maps import LinearMap, Scale, Take
from modeler.expressions.nodes import Apply, Linear, MatrixFunction, Node, Power
from modeler.recognition.normal import NormalForm, Whole
from modeler.reductions.kinks import quoted
from modeler.reductions.norms import is_norm, sole_root


@dataclass(frozen=True, eq=False)
class Composite:
    """Holds nothing that a solve changes."""

    _objective: Node
    _compiled: Compiled
    _prover: Prover
    _penalty: Penalty
    _terms: Sequence[Node]

    def parts(self) -> tuple[SmoothPart, Penalty]:
        """New ones, for one solve or one check."""
        return SmoothPart(self._compiled, self._prover.ranges), self._penalty.fresh()

    def task(self, start: Array) -> Task:
        smooth, penalty = self.parts()
        return Task(smooth, Box(penalty.lower, penalty.upper), penalty.clipped(start), penalty=penalty)

    @property
    def proof(self) -> Proof:
        return self._prover.prove(self._objective)

    @property
    def note(self) -> str:
        penalty = self._penalty
        acts = {
            "moves each entry toward its kink, and stops there": bool(np.any(penalty.left != penalty.right)),
            "clips to the bounds": bool(np.isfinite([penalty.lower, penalty.upper]).any()),
            "shortens each group": penalty.groups is not None,
            "shrinks the singular values": bool(penalty.blocks),
        }
        how = "; it ".join(act for act, applies in acts.items() if applies)
        return f"{quoted(self._terms)} is kept as a penalty, whose prox replaces the projection: it {how}."


def may_have_penalty(objective: Node) -> bool:
    return any(map(_is_candidate, algebra.as_linear(objective).terms))


def _is_candidate(node: Node) -> bool:
    if isinstance(node, MatrixFunction):
        return node.kind in DUAL_NORMS
    return is_piecewise_linear(node) or (isinstance(node, Power) and node.exponent == 0.5)


def as_composite(objective: Node, form: NormalForm, prover: Prover) -> Composite | None:
    """`None` unless the constraints are bounds, and what the penalty leaves is smooth, curved and convex."""
    if form.rows.count or form.norms.count or form.lifted:
        return None
    whole, terms = algebra.as_linear(objective), _Terms(form.size)
    taken = [
        node
        for node, of in whole.terms.items()
        if _is_candidate(node) and terms.take(node, composing.row_of(of))
    ]
    rest = Linear(1, {node: of for node, of in whole.terms.items() if node not in taken}, whole.offset)
    if not taken or algebra.is_affine(rest) or not all(_is_implied(each, rest) for each in form.wholes):
        return None
    if any(is_nonsmooth(n) or (is_norm(n, prover) and not _is_misfit(n, rest)) for n in exposed(rest)):
        return None
    if sole_root(rest, prover) and sole_root(without_inactive_kinks(objective, prover.ranges), prover):
        return None  # its square is minimised
    if (penalty := terms.penalty(form)) is None:
        return None
    compiled = Compiled(rest, form.size, prover.symmetry)
    return (
        Composite(objective, compiled, prover, penalty, taken)
        if prover.prove_split(compiled.split).convex
        else None
    )


def _is_implied(condition: Whole, smooth: Linear) -> bool:
    """`X >> 0` is, by the domain of a term `logdet(X)`."""
    if condition.kind != "above" or (condition.middle is not None and condition.middle.any()):
        return False
    entries = np.arange(condition.entries.start, condition.entries.stop)
    for node in smooth.terms:
        read = _read(node.operand) if isinstance(node, MatrixFunction) and node.atom.domain.definite else None
        if read and np.array_equal(read.entries, entries) and read.factors.min() == read.factors.max() > 0:
            return not read.middle.any()
    return False


def _is_misfit(norm: Node, smooth: Linear) -> bool:
    """One norm of residuals, as in the square-root lasso. Its kink is an exact fit, which is rare."""
    squares = norm.children[0].children
    has_data = any(algebra.offset_of(inner).any() for square in squares for inner in square.children)
    return norm.size == 1 and has_data and sum(map(_is_candidate, smooth.terms)) == 1


class _Read(NamedTuple):
    """Row `k` of an affine node is `factors[k] * (x[entries[k]] - middle[k])`."""

    entries: Array
    factors: Array
    middle: Array


def _single_entries(linear: LinearMap) -> tuple[Array, Array] | None:
    """The column and coefficient of each row, if none has two. An empty row has the coefficient zero."""
    factors, rest = composing.split_weights(linear)
    if isinstance(rest, Scale | Take):
        columns = rest.selection.indices() if isinstance(rest, Take) else np.arange(rest.rows)
        return columns, np.broadcast_to(factors, rest.rows)
    # Only diagonal data is worth reading in full.
    if linear.opaque or (linear.cost > 4 * linear.rows + linear.columns and linear.rows > linear.columns):
        return None
    if np.count_nonzero(linear.T.apply(np.eye(1, linear.rows)[0])) > 1:
        return None
    rows = linear.sparse()
    counts = np.diff(rows.indptr)
    if counts.max() > 1:
        return None
    columns, values = np.zeros(linear.rows, np.intp), np.zeros(linear.rows)
    columns[counts > 0], values[counts > 0] = rows.indices, rows.data
    return columns, values


def _read(node: Node) -> _Read | None:
    if not algebra.is_affine(node) or algebra.is_constant(node):
        return None
    [linear] = algebra.as_linear(node).terms.values()
    if (found := _single_entries(linear)) is None:
        return None
    (entries, factors), offset = found, algebra.offset_of(node)
    if not offset.any():
        return _Read(entries, factors, np.zeros(node.size))
    middle = np.where(offset == 0, 0.0, -offset / factors)
    return _Read(entries, factors, middle) if np.isfinite(middle).all() else None


class _Terms:
    """Collects the terms of a penalty. One that does not combine with those before it is not taken."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._left, self._right = np.zeros(size), np.zeros(size)
        self._middle, self._owners = np.full(size, np.nan), np.full(size, -1)
        self._weights: list[Array] = []
        self._count = 0
        self._blocks: list[Block] = []

    def take(self, node: Node, weights: float | Array) -> bool:
        each = np.broadcast_to(weights, node.size)
        if not (each.min() >= 0 and each.max() < np.inf):
            return False
        if isinstance(node, Apply):
            return self._take_kinks(node, each)
        if isinstance(node, MatrixFunction):
            return self._take_block(node, float(each[0]))
        return self._take_groups(algebra.as_linear(node.children[0]), each)

    def _centre(self, entries: Array, middle: Array) -> bool:
        """False if an entry would have kinks in two places."""
        before = self._middle[entries]
        self._middle[entries] = np.where(np.isnan(before), middle, before)
        if np.array_equal(self._middle[entries], middle):
            return True
        self._middle[entries] = before
        return False

    def _take_kinks(self, node: Apply, weights: Array) -> bool:
        read, slopes = _read(node.operand), node.atom.slopes
        if read is None or slopes is None or not slopes[0] <= 0 <= slopes[1]:
            return False
        rates = weights * read.factors
        used = np.flatnonzero(rates)
        entries, first, second = read.entries[used], slopes[0] * rates[used], slopes[1] * rates[used]
        if not self._centre(entries, read.middle[used]):
            return False
        self._left += np.bincount(entries, np.minimum(first, second), self._size)
        self._right += np.bincount(entries, np.maximum(first, second), self._size)
        return True

    def _take_block(self, node: MatrixFunction, weight: float) -> bool:
        read, atom = _read(node.operand), node.atom
        if read is None or np.ptp(read.factors) or not (weight := weight * abs(read.factors[0])):
            return False
        if np.bincount(read.entries).max() > 1 or not self._centre(read.entries, read.middle):
            return False
        assert atom.prox is not None
        entries = read.entries.reshape(node.shape)
        facts = atom.value, atom.prox, DUAL_NORMS[node.kind], node.kind == "nuclear"
        self._blocks.append(Block(entries, float(weight), *facts))
        return True

    def _take_groups(self, squared: Linear, weights: Array) -> bool:
        """Each row of `squared` must be one multiple of the squares of entries that are in no other group."""
        pieces = []
        for square, of in squared.terms.items():
            read = _read(square.operand) if isinstance(square, Power) and square.exponent == 2 else None
            if read is None or (summed := _single_entries(of.T)) is None:
                return False
            rates = summed[1] * read.factors**2
            used = (rates != 0) & (weights[summed[0]] > 0)
            pieces.append([each[used] for each in (read.entries, read.middle, summed[0], rates)])
        entries, middle, owners, rates = map(np.concatenate, zip(*pieces, strict=True))
        if np.any(squared.offset) or not entries.size or rates.min() < 0:
            return False
        common = np.zeros(squared.size)
        common[owners] = rates
        if np.any(np.abs(rates - common[owners]) > 4 * EPS * rates) or np.any(self._owners[entries] >= 0):
            return False
        if np.any(np.diff(np.sort(entries)) == 0) or not self._centre(entries, middle):
            return False
        present = common > 0
        self._owners[entries] = self._count + (np.cumsum(present) - 1)[owners]
        self._weights.append((weights * np.sqrt(common))[present])
        self._count += int(present.sum())
        return True

    def penalty(self, form: NormalForm) -> Penalty | None:
        """`None` if the terms and the bounds have no prox together."""
        try:
            lower, upper = ordered_bounds(np.array(form.lower), np.array(form.upper))
        except EmptySet:
            return None
        left, right, middle, grouped = self._left, self._right, self._middle, self._owners >= 0
        if form.symmetry.unknowns:
            images = form.symmetry.mirror(np.arange(self._size))
            coupled = [np.flatnonzero(grouped), *(block.entries for block in self._blocks)]
            if any(np.any(images[each] != each) for each in coupled) or np.any(middle > middle[images]):
                return None
            left, right, middle = (
                (left + left[images]) / 2,
                (right + right[images]) / 2,
                np.fmin(middle, middle[images]),
            )
        middle = np.where(np.isnan(middle), 0.0, middle)
        if self._count and np.any(
            grouped & ((np.isfinite(lower) & (lower != middle)) | (np.isfinite(upper) & (upper != middle)))
        ):
            return None
        if self._blocks:
            is_used = grouped | (left != right) | np.isfinite(lower) | np.isfinite(upper)
            for block in self._blocks:
                if is_used[block.entries].any():
                    return None
                is_used[block.entries] = True
        groups = None
        if self._count:
            groups = Groups(
                np.where(grouped, self._owners, self._count), np.concatenate([*self._weights, [0.0]])
            )
        return Penalty(left, right, middle, lower, upper, groups, tuple(self._blocks))

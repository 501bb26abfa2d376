"""Projections onto a spectrahedron from a few leading eigenpairs, certified by the gamma rule.

Aguiar, Ferreira and Prudente, "Inexact gradient projection method with relative error tolerance" (2023).
The point `W` is built from `p` pairs whose values are lowered by a common threshold. The rule holds when
no eigenvalue of `target - W` is above that threshold by more than the allowance over the trace. An
iterative eigensolver can only suggest this; a Cholesky factorisation proves it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from backends.arrays import EPS, Array, Matrix
from backends.deadline import check_deadline
from backends.projections.inexact import InexactProjector, as_gamma, can_square
from backends.projections.leading import LeadingSpace
from backends.projections.rules import GammaRule, Rule
from backends.sets.blocks import Blocks, sparse_symmetrised
from backends.sets.eigen import SMALL_ORDER, compose, diagonal, leading_pairs, symmetrised
from backends.sets.simplex import Simplex
from backends.sets.spectral import Spectral

Allowance = Callable[[Array], float]  # the rule's right-hand side at a point

_GUARD = 3  # pairs beyond the rank: the first estimates the test, the rest speed up convergence


def _is_below(matrix: Array, point: Array, level: float) -> bool:
    """Whether every eigenvalue of `matrix - point` is below `level`."""
    from scipy.linalg.lapack import dpotrf

    difference = point - matrix
    diagonal(difference)[:] += level
    return dpotrf(difference.T, lower=True, clean=False, overwrite_a=True)[1] == 0


class RankP(InexactProjector):
    """The rank and the eigenvectors carry over from one projection to the next."""

    name = "rank-p"
    rule = GammaRule

    def __init__(self, region: Spectral) -> None:
        super().__init__(region)
        self.order, self.trace, self.at_most = region.order, region.trace_upper, region.trace_lower <= 0
        self._vectors = np.empty((self.order, 0))
        self._rank = 1
        self._random = np.random.default_rng(0)

    def project(self, target: Array, anchor: Array, rule: Rule, metric: Array | None = None) -> Array:
        gamma = as_gamma(rule)

        def allowance(point: Array) -> float:
            step = _squared_distance(target, anchor) if gamma.of_step else 0.0
            distance = _squared_distance(point, target) if gamma.of_distance else 0.0
            return gamma.allowance(step, distance, _squared_distance(point, anchor))

        return self._project(target, None if gamma == GammaRule() else allowance)

    def exact(self, target: Array, metric: Array | None = None) -> Array:
        return self._project(target, None)

    def _project(self, target: Array, allowance: Allowance | None) -> Array:
        self.inner_iterations += 1
        sparse = sparse_symmetrised(target, self.order)
        if sparse is not None and (blocks := Blocks(sparse)).widest <= max(SMALL_ORDER, self.order // 4):
            weights = self._lowered(blocks.decompose())
            self.eigenpairs += blocks.coupled
            return blocks.compose(weights).ravel()
        matrix = symmetrised(target, self.order)
        if self.order < SMALL_ORDER or not can_square(matrix):
            self.eigenpairs += self.order
            return self.region.project(target)
        point = None
        if self._is_narrow(self._rank):
            point = self._iterate(matrix, matrix if sparse is None else sparse, allowance)
        return (self._directly(matrix, allowance) if point is None else point).ravel()

    def _is_narrow(self, rank: int) -> bool:
        """Whether iterating on a block beats LAPACK's partial decomposition, as measured on dense targets."""
        return rank + _GUARD <= max(8, self.order // 50)

    def _lowered(self, values: Array) -> Array:
        return Simplex(len(values), self.trace, self.at_most).project(values)

    def _remember(self, falling_vectors: Array, rank: int) -> None:
        self._rank = max(rank, 1)
        self._vectors = falling_vectors[:, : self._rank + _GUARD].copy()

    def _directly(self, matrix: Array, allowance: Allowance | None) -> Array:
        """By LAPACK, whose pairs need no proof; a few spare ones cost little there."""
        count = self._rank + self._rank // 2 + _GUARD
        while True:
            check_deadline()
            values, vectors = leading_pairs(matrix, count)
            self.eigenpairs += len(values)
            is_whole = len(values) == self.order
            # The last pair of a partial decomposition only serves the test.
            weights = self._lowered(values) if is_whole else np.append(0.0, self._lowered(values[1:]))
            point = compose(vectors, weights)
            excess = 0.0 if is_whole else self.trace * values[0] - weights @ (values - weights)
            if excess <= 0 or (allowance and excess <= allowance(point.ravel())):
                self._remember(vectors[:, ::-1], int(np.count_nonzero(weights)))
                return point
            count = self.order // 8 if 2 * count <= self.order // 8 else self.order

    def _fresh(self, count: int) -> Array:
        return self._random.standard_normal((self.order, count))

    def _iterate(self, matrix: Array, operator: Matrix, allowance: Allowance | None) -> Array | None:
        """The certified point, or `None` once a direct decomposition is the cheaper way."""
        rank = self._rank
        known = self._vectors[:, : rank + _GUARD - 1]
        space = LeadingSpace(operator, np.hstack([known, self._fresh(rank + _GUARD - known.shape[1])]))
        noise = 64 * EPS * max(float(np.linalg.norm(matrix)), self.trace)
        slack, point = np.inf if allowance else 0.0, None
        while space.products < self.order // 2:
            values, errors = space.values, np.linalg.norm(space.residuals, axis=0)
            weights = self._lowered(values[:rank])
            used = int(np.count_nonzero(weights))
            threshold = float(weights @ (values[:rank] - weights)) / self.trace
            error, room = float(np.linalg.norm(errors[:used])), threshold - values[used]
            # The top eigenvalue of a 2 by 2 model: the kept pairs, coupled by their residuals to the next.
            excess = np.hypot(room / 2, error) - room / 2
            is_exact = error <= noise and room >= -noise
            if (is_exact or (slack > noise and excess <= slack)) and errors[used] <= max(room + slack, noise):
                candidate = compose(space.vectors[:, :rank], weights)
                slack = allowance(candidate.ravel()) / self.trace if allowance else 0.0
                if is_exact or (slack > noise and excess <= slack and errors[used] <= room + slack):
                    if _is_below(matrix, candidate, threshold + max(slack, 4 * noise)):
                        point = candidate
                        break
                    if is_exact:
                        break  # the block missed an eigenvalue
                    slack = min(slack, excess) / 16
            if used == rank and -room > max(slack, noise):
                extra = 1 + rank // 2
                rank += extra
                if not self._is_narrow(rank):
                    break
                space.widen(self._fresh(extra))
            else:
                space.refine()
            self.inner_iterations += 1
        self.eigenpairs += space.width
        self._remember(space.vectors, rank if point is None else used)
        return point


def _squared_distance(first: Array, second: Array) -> float:
    """In pieces that stay in the cache."""
    pieces = (first[k : k + 65536] - second[k : k + 65536] for k in range(0, first.size, 65536))
    return float(sum(piece @ piece for piece in pieces))

"""Symmetric matrices with bounds on their eigenvalues and trace: the psd cone, the spectrahedron and kin."""

from __future__ import annotations

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.sets.base import ConvexSet, Cost, EmptySet, Face
from backends.sets.blocks import Blocks, sparse_symmetrised
from backends.sets.box import Box
from backends.sets.eigen import (
    asymmetry,
    compose,
    decompose,
    diagonal,
    eigenvalues,
    leading_pairs,
    positive_part,
    symmetrised,
)
from backends.sets.knapsack import Knapsack
from backends.sets.simplex import Simplex


class Spectral(ConvexSet):
    """Symmetric `X` where `X - shift` has its eigenvalues in `[least, most]` and its trace in a range."""

    cost = Cost.FACTORED

    def __init__(
        self,
        order: int,
        least: float = 0.0,
        most: float = np.inf,
        trace_lower: float = -np.inf,
        trace_upper: float = np.inf,
        shift: Array | None = None,
    ) -> None:
        if least > most or trace_lower > trace_upper:
            raise EmptySet("a lower bound on the eigenvalues or the trace is above the upper one")
        self.order, self.size = order, order * order
        self.least, self.most = float(least), float(most)
        self.trace_lower, self.trace_upper = float(trace_lower), float(trace_upper)
        self.shift = symmetrised(np.asarray(shift), order) if shift is not None and np.any(shift) else None
        self.accuracy = 8 * order * EPS

        lower, upper = np.full(order, self.least), np.full(order, self.most)
        is_cone = least == 0 and most == np.inf
        self.spectrum: ConvexSet  # the set that the vector of eigenvalues lies in
        if trace_lower <= order * least and trace_upper >= order * most:
            self.spectrum, name, step = Box(lower, upper), "psd" if is_cone else "", "clip the eigenvalues"
        elif (
            least == 0
            and 0 < trace_upper <= most
            and trace_upper < np.inf
            and not 0 < trace_lower < trace_upper
        ):
            self.spectrum = Simplex(order, self.trace_upper, at_most=trace_lower <= 0)
            name, step = "spectrahedron", "project the eigenvalues onto a simplex"
        else:
            self.spectrum = Knapsack(lower, upper, np.ones(order), self.trace_lower, self.trace_upper)
            name, step = "", "shift and clip the eigenvalues"
        self.name = name if name and self.shift is None else "intersection"
        self.bounded = self.spectrum.bounded
        self.oracle = f"decompose the matrix, {step} and rebuild it, O(n^3)"

    def _unshifted(self, point: Array) -> Array:
        return point if self.shift is None else point - self.shift.ravel()

    def _shifted(self, matrix: Array) -> Array:
        if self.shift is not None:
            matrix += self.shift
        return matrix.ravel()

    def project(self, point: Array, metric: Array | None = None) -> Array:
        matrix = symmetrised(self._unshifted(point), self.order)
        values, vectors = decompose(matrix)
        kept = self.spectrum.project(values)
        inside = (kept > self.least) & (kept < self.most)
        # Correcting the few clipped eigenvalues is quicker, but cancels badly on a target that is far away.
        if 2 * inside.sum() > self.order and largest(values) <= 4 * largest(kept):
            level = np.mean((kept - values)[inside])
            matrix += compose(vectors, np.where(inside, 0.0, kept - values - level))
            diagonal(matrix)[:] += level
            return self._shifted(matrix)
        return self._shifted(self._rebuild(vectors, kept))

    def _rebuild(self, vectors: Array, values: Array) -> Array:
        """Only the eigenvalues that differ from the commonest bound cost anything."""
        level = max((0.0, self.least, self.most), key=lambda bound: np.count_nonzero(values == bound))
        matrix = compose(vectors, values - level)
        diagonal(matrix)[:] += level
        return matrix

    def _eigenvalues(self, point: Array) -> Array:
        sparse = sparse_symmetrised(point, self.order)
        if sparse is not None and (blocks := Blocks(sparse)).widest <= self.order // 2:
            return blocks.decompose()
        return eigenvalues(symmetrised(point, self.order))

    def violation(self, point: Array) -> float:
        skew = asymmetry(point, self.order)
        if np.isnan(skew):
            return np.inf
        values = self._eigenvalues(self._unshifted(point))
        trace = values.sum()
        outside = self.least - values.min(), values.max() - self.most
        return float(max(skew, *outside, self.trace_lower - trace, trace - self.trace_upper))

    def center(self) -> Array:
        matrix = np.zeros((self.order, self.order))
        diagonal(matrix)[:] = self.spectrum.center().mean()
        return self._shifted(matrix)

    def bounding_box(self) -> tuple[Array, Array]:
        low, high = (ends[0] for ends in self.spectrum.bounding_box())
        shape = self.order, self.order
        lower, upper = np.full(shape, (low - high) / 2), np.full(shape, (high - low) / 2)
        diagonal(lower)[:], diagonal(upper)[:] = low, high
        return self._shifted(lower), self._shifted(upper)

    def minimize_linear(self, slope: Array) -> Array:
        if not self.bounded:
            return super().minimize_linear(slope)
        matrix = symmetrised(slope, self.order)
        if isinstance(self.spectrum, Simplex):
            values, vectors = leading_pairs(np.negative(matrix, out=matrix), 1)
            trace = self.trace_upper if values[-1] > 0 else max(self.trace_lower, 0.0)
            return self._shifted(compose(vectors[:, -1:], np.array([trace])))
        values, vectors = decompose(matrix)
        return self._shifted(self._rebuild(vectors, self.spectrum.minimize_linear(values)))

    def linear_gap(self, slope: Array, point: Array) -> float:
        if not self.bounded:
            return np.inf
        values = self._eigenvalues(slope)
        return float(slope @ self._unshifted(point) - values @ self.spectrum.minimize_linear(values))

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face | None:
        order = self.order
        values, vectors = decompose(symmetrised(self._unshifted(point), order))
        noise = 4 * self.accuracy * max(largest(values), largest(point))
        at_least, at_most = values <= self.least + noise, values >= self.most - noise
        free = ~(at_least | at_most)
        trace_held = not self.trace_lower + noise < values.sum() < self.trace_upper - noise
        if self.least == self.most or (trace_held and not free.any()):
            return None

        gradient = symmetrised(slope, order)
        # The normal of the trace's constraint within the face, of unit length.
        normal = compose(vectors, free / np.sqrt(free.sum())) if trace_held else None
        if normal is not None:
            diagonal(gradient)[:] -= np.vdot(gradient, normal) / np.sqrt(free.sum())
        # For each active bound: the projector onto its eigenspace, its multiplier, and its slack's inverse.
        walls = []
        for held, bound, sign in ((at_least, self.least, 1.0), (at_most, self.most, -1.0)):
            if held.any():
                projector = compose(vectors, 1.0 * held)
                multiplier = positive_part(sign * projector @ gradient @ projector)
                inverse = compose(vectors[:, ~held], sign / (values[~held] - bound))
                walls.append((projector, multiplier, inverse))

        def tangent(direction: Array) -> Array:
            matrix = symmetrised(direction, order)
            for projector, _, _ in walls:
                matrix -= projector @ matrix @ projector
            if normal is not None:
                matrix -= np.vdot(matrix, normal) * normal
            return symmetrised(matrix, order).ravel()

        def bending(direction: Array) -> Array:
            matrix = direction.reshape(order, order)
            half = np.sum([multiplier @ matrix @ inverse for _, multiplier, inverse in walls], axis=0)
            return (half + half.T).ravel()

        return Face(tangent, bending if walls else None)

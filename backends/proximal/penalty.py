"""A convex penalty with bounds, and its prox.

It is a sum of three kinds of term in `x - middle`: a kink in each entry, the lengths of disjoint groups, and
norms of whole blocks. A group may hold kinks, and bounds that lie at `middle`: those are positively
homogeneous, so the two proxes compose. A block holds neither.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backends.arrays import Array
from backends.proximal.low_rank import shrunk, shrunk_near

_MANY = 1500  # entries, from which a product sums rows sooner than a count does


@dataclass(frozen=True, eq=False)
class Groups:
    """`weights[k]` times the length of the entries whose owner is `k`. Other entries have the last owner."""

    owners: Array
    weights: Array  # the last is zero

    def sums(self, values: Array) -> Array:
        if (width := self._width) and values.dtype == float:
            return np.append(values.reshape(-1, width) @ np.ones(width), 0.0)
        return np.bincount(self.owners, values, self.weights.size)

    @cached_property
    def _width(self) -> int:
        """Of the rows that the groups are, if they are that and all there is; else 0."""
        width, extra = divmod(self.owners.size, self.weights.size - 1)
        is_plain = not extra and np.array_equal(self.owners, np.arange(self.weights.size - 1).repeat(width))
        return width if is_plain and self.owners.size > _MANY else 0

    def lengths(self, values: Array) -> Array:
        return np.sqrt(self.sums(values * values))

    def shrunk(self, values: Array, amounts: Array) -> Array:
        """Each group shortened by its amount, at most to zero."""
        factors = np.fmax(1 - amounts / self.lengths(values), 0.0)
        factors[-1] = 1.0
        return values * factors.take(self.owners)

    @cached_property
    def members(self) -> Array:
        return self.owners < self.weights.size - 1

    @cached_property
    def counts(self) -> Array:
        return np.maximum(np.bincount(self.owners, minlength=self.weights.size), 1)


@dataclass(frozen=True, eq=False)
class Block:
    """`weight` times a norm of some entries, laid out as a matrix."""

    entries: Array  # of the matrix's shape
    weight: float
    norm: Callable[[Array], float]
    prox: Callable[[Array, float], Array]
    dual_norm: Callable[[Array], float]
    is_nuclear: bool = False


class Piece(NamedTuple):
    """Where the penalty is smooth around a point: `entries` may move between `lower` and `upper`."""

    entries: Array
    slope: Array
    lower: Array
    upper: Array
    groups: Groups | None  # of those entries
    arms: Array  # their distances from `middle`


@dataclass(eq=False)
class Penalty:
    """It keeps its latest values and singular vectors, so it serves one solve at a time."""

    left: Array  # the slope of each entry below `middle`; never positive
    right: Array  # and above it; never negative
    middle: Array
    lower: Array
    upper: Array
    groups: Groups | None = None
    blocks: tuple[Block, ...] = ()
    _latest: list[tuple[Array, float]] = field(default_factory=list, init=False)
    _bases: dict[Block, Array] = field(default_factory=dict, init=False)
    _proxed: Array | None = field(default=None, init=False)
    _may_narrow: bool = field(default=False, init=False)

    @cached_property
    def _is_bounded(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @cached_property
    def _is_kinked(self) -> bool:
        return bool(self.left.any() or self.right.any())

    @cached_property
    def _is_shifted(self) -> bool:
        return bool(self.middle.any())

    @cached_property
    def _is_single(self) -> Array:
        """The entries in no group and no block."""
        single = np.ones(self.middle.size, bool) if self.groups is None else ~self.groups.members
        for block in self.blocks:
            single[block.entries] = False
        return single

    @cached_property
    def _singles(self) -> Array:
        return np.flatnonzero(self._is_single)

    @cached_property
    def unpenalized(self) -> Array:
        return self._is_single & (self.left == self.right)

    @property
    def rest(self) -> Array:
        """A point where the penalty is least."""
        return self.clipped(self.middle.copy())

    def clipped(self, point: Array) -> Array:
        return np.minimum(np.maximum(point, self.lower), self.upper) if self._is_bounded else point

    def _arms(self, point: Array) -> Array:
        return point - self.middle if self._is_shifted else point

    def value(self, point: Array) -> float:
        """Within the bounds."""
        for known, value in self._latest:
            if known is point:
                return value
        arms = self._arms(point)
        return self._kept(point, sum(each.weight * each.norm(arms[each.entries]) for each in self.blocks))

    def _of_kinks(self, arms: Array) -> float:
        return float(self.right @ np.maximum(arms, 0.0) + self.left @ np.minimum(arms, 0.0))

    def _kept(self, point: Array, of_blocks: float) -> float:
        arms, value = self._arms(point), of_blocks
        if self._is_kinked:
            value += self._of_kinks(arms)
        if self.groups is not None:
            value += self.groups.weights @ self.groups.lengths(arms)
        self._latest[:] = [(point, float(value)), *self._latest[:2]]
        return float(value)

    def evened(self, metric: Array) -> Array:
        """The nearest metric that the prox takes: one that is constant on each group and block."""
        if (groups := self.groups) is not None:
            metric = np.where(groups.members, (groups.sums(metric) / groups.counts)[groups.owners], metric)
        for block in self.blocks:
            metric = metric.copy()
            metric[block.entries] = metric[block.entries].mean()
        return metric

    def step_from(self, point: Array) -> None:
        """The next prox is for a step from here, so it may keep near to the point's singular vectors."""
        self._may_narrow = point is self._proxed
        if self.blocks and self._proxed is None:
            at_zero = [block for block in self.blocks if not self._arms(point)[block.entries].any()]
            self._bases, self._may_narrow = dict.fromkeys(at_zero, np.zeros(0)), True

    def prox(self, target: Array, step: float | Array) -> Array:
        """The least of the penalty plus `sum((z - target)**2 / step) / 2`. Steps must be `evened`."""
        point = target
        if self._is_kinked:
            point = np.minimum(np.maximum(self.middle, target - step * self.right), target - step * self.left)
        point = self.clipped(point)
        is_even = isinstance(step, float)
        if (groups := self.groups) is not None:
            arms = groups.shrunk(
                self._arms(point),
                groups.weights * (step if is_even else groups.sums(step) / groups.counts),  # type: ignore[arg-type]
            )
            point = np.where(groups.members, arms + self.middle, point) if self._is_shifted else arms
        if point is target:
            point = target.copy()
        of_blocks = 0.0
        for block in self.blocks:
            length = float(step if is_even else step[block.entries.flat[0]])  # type: ignore[index]
            before = self._arms(target)[block.entries]
            if block.is_nuclear:
                basis = self._bases.get(block) if self._may_narrow else None
                amount = length * block.weight
                found = shrunk(before, amount) if basis is None else shrunk_near(before, amount, basis)
                after, norm, self._bases[block] = found
            else:
                norm = block.norm(after := block.prox(before, length * block.weight))
            point[block.entries] = after + self.middle[block.entries] if self._is_shifted else after
            of_blocks += block.weight * norm
        self._proxed, self._may_narrow = point, False
        self._kept(point, of_blocks)
        return point

    def slopes(self, point: Array) -> tuple[Array, Array]:
        """The derivatives from the left and the right, leaving out bounds, blocks and groups at zero."""
        arms = self._arms(point)
        low, high = np.where(arms > 0, self.right, self.left), np.where(arms < 0, self.left, self.right)
        if (groups := self.groups) is not None:
            lengths = groups.lengths(arms)
            radial = arms * np.where(lengths > 0, groups.weights / lengths, 0.0)[groups.owners]
            low, high = low + radial, high + radial
        return low, high

    def residual(self, point: Array, gradient: Array) -> Array:
        """The shortest sum of `gradient` and a subgradient. It leaves out the blocks' subgradients."""
        low, high = self.slopes(point)
        if self._is_bounded:
            low[point <= self.lower], high[point >= self.upper] = -np.inf, np.inf
        residual = np.minimum(np.maximum(gradient + low, 0.0), gradient + high)
        if (groups := self.groups) is not None:
            at_zero = groups.lengths(self._arms(point)) == 0
            if at_zero[:-1].any():
                return np.where(at_zero[groups.owners], groups.shrunk(residual, groups.weights), residual)
        return residual

    def piece(self, point: Array) -> Piece:
        arms, groups = self._arms(point), self.groups
        kinked = self.left != self.right
        moving = ~(kinked & (arms == 0)) & (point > self.lower) & (point < self.upper)
        if groups is not None:
            moving &= ~groups.members | (groups.lengths(arms) > 0)[groups.owners]
        for block in self.blocks:
            moving[block.entries] = False
        entries = np.flatnonzero(moving)
        arms, kinked, middle = arms[entries], kinked[entries], self.middle[entries]
        lower = np.maximum(self.lower[entries], np.where(kinked & (arms > 0), middle, -np.inf))
        upper = np.minimum(self.upper[entries], np.where(kinked & (arms < 0), middle, np.inf))
        return Piece(entries, self.slopes(point)[1][entries], lower, upper, self._groups_of(entries), arms)

    def _groups_of(self, entries: Array) -> Groups | None:
        if self.groups is None:
            return None
        owners, used = self.groups.owners[entries], np.zeros(self.groups.weights.size, bool)
        used[owners] = used[-1] = True
        return Groups((np.cumsum(used) - 1)[owners], self.groups.weights[used]) if used[:-1].any() else None

    def restricted(self, entries: Array) -> Penalty:
        """Of some entries, among which each group lies whole or not at all. There must be no blocks."""
        parts = (each[entries] for each in (self.left, self.right, self.middle, self.lower, self.upper))
        return Penalty(*parts, self._groups_of(entries))  # type: ignore[call-arg, arg-type]

    def fresh(self) -> Penalty:
        return replace(self)

    def _held(self, point: Array, force: Array) -> Array:
        """The part of a force that the kinks, and the bounds that the point is on, can balance."""
        high, low = self.right, self.left
        # A bound that the point is not on gives a finite conjugate too, but a far larger one.
        if self._is_bounded:
            high, low = np.where(point < self.upper, high, np.inf), np.where(point > self.lower, low, -np.inf)
        return np.minimum(np.maximum(force, low), high) if self._is_bounded or self._is_kinked else 0 * force

    def pressures(self, point: Array, force: Array) -> Array:
        """On each of the `units`, over what it can bear at rest. Past 1 it would move."""
        singles, held = self._singles, self._held(point, force)
        of_singles = force[singles] / np.where(force[singles] > 0, self.right[singles], self.left[singles])
        is_bound = (
            np.where(force > 0, point >= self.upper, point <= self.lower)[singles]
            if self._is_bounded
            else False
        )
        of_singles = np.where(is_bound, 0.0, np.abs(of_singles))
        if (groups := self.groups) is None:
            return of_singles
        return np.concatenate([groups.lengths(force - held)[:-1] / groups.weights[:-1], of_singles])

    @cached_property
    def units(self) -> Array:
        """For each entry, its place among the groups and then the single entries. There must be no blocks."""
        if self.groups is None:
            return self._singles
        units = self.groups.owners.copy()
        units[self._singles] += np.arange(self._singles.size)
        return units

    def dual(self, point: Array, force: Array) -> Dual:
        """Makes a dual point of `force`, which is minus the gradient at `point`."""
        held = self._held(point, force)
        over = np.flatnonzero((force != held) & self._is_single) if self._singles.size else self._singles
        is_unheld = held[over] == 0
        ratio = float(np.max(force[over[~is_unheld]] / held[over[~is_unheld]], initial=1.0))
        if (groups := self.groups) is not None:
            ratio = max(ratio, float(np.max(groups.lengths(force - held)[:-1] / groups.weights[:-1])))
        for block in self.blocks:
            ratio = max(ratio, block.dual_norm(force[block.entries]) / block.weight)
        unheld = over[is_unheld]
        ends = np.where(force[unheld] > 0, self.upper[unheld], self.lower[unheld])
        loose = unheld[np.isinf(ends)]
        if not (self._is_bounded or self._is_shifted):
            return Dual(
                1 / ratio, float(force[loose] @ (point[loose] * self.unpenalized[loose])) / ratio, loose
            )
        # The conjugate is attained where the penalty is least, or at the bound that the force leads to.
        scaled, places = force / ratio, self.rest
        is_pressed = ((scaled > self.right) & (point >= self.upper)) | (
            (scaled < self.left) & (point <= self.lower)
        )
        places[is_pressed] = point[is_pressed]
        inside = np.where(self.unpenalized[unheld], point[unheld], places[unheld])
        places[unheld] = np.where(np.isinf(ends), inside, ends)
        return Dual(1 / ratio, float(scaled @ places) - self._of_kinks(self._arms(places)), loose)


class Dual(NamedTuple):
    """`share` of a force is in the domain of the penalty's conjugate, but for the `loose` entries.

    Nothing holds those against the force, so no share will do. `conjugate` takes them as fixed.
    """

    share: float
    conjugate: float
    loose: Array

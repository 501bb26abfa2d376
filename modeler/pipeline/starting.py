"""Starting points: in the feasible set, and inside the objective's domain."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backends.arrays import Array, largest
from backends.driver import run
from backends.sets.base import ConvexSet
from backends.settings import Settings
from backends.task import Task
from modeler.calculus.compiled import Compiled
from modeler.calculus.domain import DomainCondition
from modeler.calculus.objective import ModelObjective
from modeler.calculus.ranges import Ranges
from modeler.calculus.symmetry import Symmetry
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.expressions.bound import BoundModel, GivenStart
from modeler.expressions.evaluation import evaluate
from modeler.expressions.nodes import Apply, MatrixFunction, Node, Power

_NUDGE = 0.03  # of each unknown's natural size: enough to leave a saddle, too little to lose the centre
_INWARD = 0.01  # of the way from the domain's edge to the default start


@dataclass(eq=False)
class Starter:
    model: BoundModel
    region: ConvexSet
    ranges: Ranges
    domain: list[DomainCondition]
    is_usable: Callable[[Array], bool]  # whether the value and the gradient are finite at a point
    seed: int

    def start(self, given: Mapping[str, GivenStart], nudge: bool, scatter: bool) -> Array:
        with np.errstate(all="ignore"):
            if scatter:
                return self._toward_default(self.region.project(self._scattered(given)))
            if given.keys() < self.model.unknowns.keys():
                point = self._off_plateau(self.region.project(self._nudged())) if nudge else self._default
                if not given:
                    return point
                point = point.copy()
            else:
                point = np.empty(self.region.size)
            return self._from_given(self._overwritten(point, given), given)

    def _off_plateau(self, point: Array) -> Array:
        """A product is flat where several factors are zero, so a nudge must not end on such a face."""
        objective = self.model.objective
        is_flat = np.count_nonzero(self._default[point == 0]) > 1 and (
            evaluate([objective], point)[objective][0] == algebra.offset_of(objective)[0]
        )
        return self._toward_default(point, 0.5 * is_flat)

    def _overwritten(self, point: Array, given: Mapping[str, GivenStart]) -> Array:
        for name, start in given.items():
            point[self.model.unknowns[name].entries] = start.values
        return point

    def _from_given(self, raw: Array, given: Mapping[str, GivenStart]) -> Array:
        point = self.region.project(raw)
        if self._is_inside(point):
            return point
        span = next((start.span for start in given.values() if start.span), None)
        outside = [condition for condition, margins in self._margins(point) if np.any(margins < 0)]
        if outside and any(np.any(margins < 0) for _, margins in self._margins(raw)):
            node = outside[0].node
            raise ModelError(
                f"the start is outside the domain of {outside[0].name}",
                span or node.span,
                "start where the objective is defined, or give no start and one will be found",
                f"`{node.span.excerpt}` on line {node.span.line} is not defined there" if node.span else "",
            )
        if all(np.all(margins > 0) for _, margins in self._margins(point)):
            raise ModelError(
                "the objective or its gradient overflows or is undefined at the start",
                span or self.model.objective_span,
                "start nearer to the answer, or rescale the data",
            )
        return self._toward_default(point, _INWARD)

    def _margins(self, point: Array) -> list[tuple[DomainCondition, Array]]:
        values = evaluate([condition.node.operand for condition in self.domain], point)
        return [(condition, condition.margins(values[condition.node.operand])) for condition in self.domain]

    def _is_inside(self, point: Array) -> bool:
        return all(np.all(margins > 0) for _, margins in self._margins(point)) and self.is_usable(point)

    def _toward_default(self, point: Array, share: float = 0.0) -> Array:
        """The first point inside the domain on the way from a feasible one to the default start."""
        for step in (share, 0.1, 0.5, 0.9):
            blend = point + step * (self._default - point) if step else point
            if self._is_inside(blend):
                return blend
        return self._default

    @cached_property
    def _random(self) -> np.random.RandomState:
        return np.random.RandomState(self.seed % 2**32)

    def _sizes(self, point: Array) -> Array:
        """A natural size for each entry: the width of its range, or else that of its unknown."""
        sizes = np.empty(point.size)
        for unknown in self.model.unknowns.values():
            sizes[unknown.entries] = largest(point[unknown.entries]) or 1.0
        widths = self.ranges.box[1] - self.ranges.box[0]
        return np.where(np.isfinite(widths), widths, sizes)

    def _nudged(self) -> Array:
        sizes = self._sizes(self._default)
        if self.region.bounded:  # on a simplex of many entries, each is far smaller than its range
            sizes = np.minimum(sizes, 10 * largest(self._default) or np.inf)
        return self._default + _NUDGE * sizes * self._random.uniform(-1.0, 1.0, sizes.size)

    def _scattered(self, given: Mapping[str, GivenStart]) -> Array:
        middle = self._overwritten(self._default.copy(), given)
        lower, upper = self.ranges.box
        spread = middle + 2 * self._sizes(middle) * self._random.standard_normal(middle.size)
        return np.where(
            np.isfinite(upper - lower), lower + (upper - lower) * self._random.rand(middle.size), spread
        )

    @cached_property
    def _default(self) -> Array:
        centre, on_edge = self.region.center(), None
        for point in self._candidates(centre):
            if self._is_inside(point):
                return point
            if on_edge is None and self.domain and self.is_usable(point):
                on_edge = point
        if on_edge is not None:  # the constraints hold some argument on the edge, where it does no harm
            return on_edge
        for condition, margins in self._margins(centre):
            if not np.all(margins > 0):
                raise ModelError(
                    f"no feasible point was found inside the domain of {condition.name}",
                    condition.node.span or self.model.objective_span,
                    "check that the constraints let its argument be positive, or give a `start` where it is",
                )
        raise ModelError(
            "the objective or its gradient overflows or is undefined at every start that was tried",
            self.model.objective_span,
            "give a `start` where it is finite, or rescale the data",
        )

    def _candidates(self, centre: Array) -> Iterator[Array]:
        yield centre
        unit = np.ones(centre.size)
        for unknown in self.model.unknowns.values():
            square = len(unknown.shape) == 2 and unknown.shape[0] == unknown.shape[1]
            if square and any(isinstance(condition.node, MatrixFunction) for condition in self.domain):
                unit[unknown.entries] = np.eye(unknown.shape[0]).reshape(-1)
        for target in (unit, np.zeros(centre.size), unit * self._random.uniform(0.5, 1.5, centre.size)):
            point = self.region.project(target)
            yield (centre + point) / 2
            yield point
        point = centre
        for depth in (1.0, 1e-2, 1e-4, 1e-6, 1e-9, 1e-12) if self.domain else ():
            point = self._pushed_inside(point, depth)
            yield point

    def _pushed_inside(self, point: Array, depth: float) -> Array:
        """Minimise how far the arguments are from lying `depth` times their size inside their domains."""
        values = evaluate([condition.node.operand for condition in self.domain], point)
        shortfalls = [
            _shortfall(condition, depth * (largest(values[condition.node.operand]) or 1.0))
            for condition in self.domain
            if np.isfinite(values[condition.node.operand]).all()
        ]
        if not shortfalls:
            return point
        symmetry = Symmetry(self.model.unknowns.values())
        objective = ModelObjective(Compiled(algebra.add(shortfalls), point.size, symmetry), self.ranges)
        if not np.isfinite(objective.at(point).gradient).all():
            return point
        return run(Task(objective, self.region, point), Settings.from_options({"max_iter": 300})).point


def _shortfall(condition: DomainCondition, margin: float) -> Node:
    node = condition.node
    if isinstance(node, MatrixFunction):
        identity = np.eye(node.shape[1]).reshape(-1)  # any rows below the square matrix are free
        short = algebra.shift(algebra.pick(node.operand, np.arange(identity.size)), -margin * identity)
    else:
        below = algebra.shift(algebra.scale(node.operand, -1.0), condition.least + margin)
        short = Apply(below.size, below, "pos")
    return algebra.scale(algebra.total(Power(short.size, short, 2.0)), margin**-2)

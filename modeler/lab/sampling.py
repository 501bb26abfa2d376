"""A model in two unknowns on a grid of points, all at once, and the part of the plane worth showing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from backends.arrays import Array
from modeler.expressions.bound import BoundModel, Comparison, sides
from modeler.expressions.evaluation import value_of
from modeler.expressions.nodes import Apply, Linear, Multiply, Node, Power, Reduce, in_order
from modeler.recognition.violation import matrix_margins

ASPECT = 0.8

_MOST_ENTRIES = 4_000_000  # of all the nodes, at the points that are taken together
_MOST_BOUNDARIES = 24  # more inequalities are drawn as one
_SEARCHED = (3, 12, 50)  # half-widths, in sizes of the path, of the squares in which the set is sought
_SEARCH_GRID = 61


@dataclass(frozen=True)
class View:
    centre: tuple[float, float]
    reach: tuple[float, float]  # half its width and height

    def fractions(self, points: Array) -> Array:
        """From (0, 0) at the lower left to (1, 1)."""
        return (points - self.centre) / self.reach / 2 + 0.5

    def at(self, fractions: Array) -> Array:
        return (2 * fractions - 1) * self.reach + self.centre

    def holds(self, points: Array) -> bool:
        return bool((np.abs(self.fractions(points) - 0.5) <= 0.5).all())

    def zoomed(self, factor: float, about: Array) -> View:
        centre = about + factor * (self.centre - about)
        return View((centre[0], centre[1]), (factor * self.reach[0], factor * self.reach[1]))

    def grid(self, across: int, up: int) -> Array:
        """Of shape (up, across, 2)."""
        return self.at(np.stack(np.meshgrid(np.linspace(0, 1, across), np.linspace(0, 1, up)), axis=-1))


class Boundary(NamedTuple):
    """One row of a constraint. It holds where `excess` is zero, or below zero for an inequality."""

    excess: Array
    equal: bool
    text: str


def objective_on(model: BoundModel, grid: Array) -> Array:
    return values_at([model.objective], grid.reshape(-1, 2))[0].reshape(grid.shape[:-1])


def boundaries_on(model: BoundModel, grid: Array) -> list[Boundary]:
    values = iter(values_at(sides(model.constraints), grid.reshape(-1, 2)))
    found = []
    for constraint in model.constraints:
        for condition in constraint.conditions:
            if isinstance(condition, Comparison):
                rows, equal = next(values) - next(values), condition.equal
            else:
                stack = np.nan_to_num(next(values)).reshape(-1, condition.order, condition.order)
                margins = matrix_margins(condition.kind, (stack + stack.mT) / 2)[0]
                rows, equal = -margins.reshape(grid.size // 2, -1), False
            text = constraint.span.excerpt if constraint.span else ""
            found += [Boundary(row.reshape(grid.shape[:-1]), equal, text) for row in rows.T]
    equations, inequalities = ([each for each in found if each.equal == kind] for kind in (True, False))
    if len(inequalities) > _MOST_BOUNDARIES:
        inequalities = [
            Boundary(np.max([each.excess for each in inequalities], axis=0), False, "constraints")
        ]
    return inequalities + equations[:_MOST_BOUNDARIES]


def values_at(roots: Sequence[Node], points: Array) -> list[Array]:
    """Each root with a row for each point. One point at a time would take longer than a slider may."""
    nodes = in_order(roots)
    count = max(1, _MOST_ENTRIES // max(1, sum(node.size for node in nodes)))
    parts = []
    with np.errstate(all="ignore"):
        for first in range(0, len(points), count):
            values: dict[Node, Array] = {}
            for node in nodes:
                values[node] = _batched(node, values, points[first : first + count])
            parts.append([values[root] for root in roots])
    return [np.concatenate(part) for part in zip(*parts, strict=True)]


def _batched(node: Node, values: dict[Node, Array], points: Array) -> Array:
    count = len(points)
    if isinstance(node, Linear):
        terms = ((of.matrix() @ values[child].T).T for child, of in node.terms.items())
        return sum(terms, np.zeros((count, node.size)) + node.offset)
    if not node.children:
        return points
    if isinstance(node, Apply | Power | Multiply | Reduce):  # to these, many points are one long vector
        whole = replace(node, counts=np.tile(node.counts, count)) if isinstance(node, Reduce) else node
        return value_of(whole, {c: values[c].reshape(-1) for c in node.children}).reshape(count, -1)
    return np.array([value_of(node, {c: values[c][k] for c in node.children}) for k in range(count)])


def fitting_view(model: BoundModel, visited: Array) -> View:
    """It takes in the points, and the feasible set if that is near; of an unbounded set, the corners."""
    sizes = np.maximum(np.ptp(visited, axis=0), np.abs(visited).max(axis=0) / 4)
    if not _unlike(sizes):
        sizes = np.full(2, sizes.max() if sizes.max() > 1e-8 else 1.0)
    points = np.vstack([visited, _landmarks(model, visited[-1], sizes)])
    low, high = points.min(axis=0), points.max(axis=0)
    reach = np.maximum((high - low) / 2, sizes / 2)
    if not _unlike(reach):  # equal scales keep right angles, and so projections, looking right
        reach = max(reach[0], reach[1] / ASPECT) * np.array([1, ASPECT])
    return View(tuple((low + high) / 2), tuple(1.25 * reach))


def _unlike(sizes: Array) -> bool:
    """Whether the two unknowns seem to be in different units."""
    return bool(1e-6 * sizes.max() < sizes.min() <= sizes.max() / 20)


def _landmarks(model: BoundModel, centre: Array, sizes: Array) -> Array:
    corners = np.zeros((0, 2))
    for scale in _SEARCHED if model.constraints else ():
        grid = View(tuple(centre), tuple(scale * sizes)).grid(_SEARCH_GRID, _SEARCH_GRID)
        feasible, crossed = np.ones(grid.shape[:2], bool), []
        for boundary in boundaries_on(model, grid):
            inside = boundary.excess <= 0
            crossed.append(_beside(inside) & _beside(~inside))
            feasible &= crossed[-1] if boundary.equal else _beside(inside)
        if feasible.any() and feasible.sum() == feasible[1:-1, 1:-1].sum():
            return grid[feasible]
        if len(corners) and scale == _SEARCHED[-1]:
            continue
        if feasible.any():
            meeting = feasible & (np.sum(crossed, axis=0) > 1)
            corners = grid[meeting] if meeting.sum() == meeting[1:-1, 1:-1].sum() else corners
        else:  # the nearest point of each boundary shows the conflict
            distances = np.abs((grid - centre) / sizes).sum(axis=-1)
            nearest = [grid[each][distances[each].argmin()] for each in crossed if each.any()]
            corners = np.reshape(nearest, (-1, 2)) if len(nearest) > 1 else corners
    return corners


def _beside(marked: Array) -> Array:
    """The marked points of a grid and their neighbours."""
    padded = np.pad(marked, 1)
    return marked | padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]

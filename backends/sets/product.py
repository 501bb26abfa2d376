"""Independent sets on separate entries of the point."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from backends.arrays import Array
from backends.sets.base import ConvexSet, Cost, Face


def _as_slice(index: Array | slice) -> Array | slice:
    """A slice for evenly spaced rising indices, since a slice takes no copy."""
    if isinstance(index, slice):
        return index
    index = np.asarray(index).ravel()
    step = int(index[1] - index[0]) if index.size > 1 else 1
    if index.size and step > 0 and np.all(np.diff(index) == step):
        return slice(int(index[0]), int(index[-1]) + 1, step)
    return index


class Product(ConvexSet):
    """Each part is a set for the entries at its index; the indices are disjoint and cover the point."""

    def __init__(self, size: int, parts: Sequence[tuple[Array | slice, ConvexSet]]) -> None:
        self.size = size
        self.parts = tuple(parts)
        self._parts = [(_as_slice(index), part) for index, part in parts]
        sets = [part for _, part in parts]
        self.name = " x ".join(dict.fromkeys(part.name for part in sets))
        self.oracle = "; ".join(dict.fromkeys(f"{part.name}: {part.oracle}" for part in sets))
        self.cost = max((part.cost for part in sets), default=Cost.LINEAR)
        self.takes_metric = all(part.takes_metric for part in sets)
        self.accuracy = max((part.accuracy for part in sets), default=0.0)
        self.reach = min((part.reach for part in sets), default=np.inf)

    @property
    def bounded(self) -> bool:  # type: ignore[override]
        """Asked of the parts only when needed, since some must work to find out."""
        return all(part.bounded for _, part in self._parts)

    def _joined(self, values: Iterable[Array | float], dtype: type = float) -> Array:
        whole: Array = np.empty(self.size, dtype)
        for (index, _), value in zip(self._parts, values, strict=True):
            whole[index] = value
        return whole

    def project(self, point: Array, metric: Array | None = None) -> Array:
        nearest = np.empty(self.size)
        for index, part in self._parts:
            nearest[index] = part.project(point[index], None if metric is None else metric[index])
        return nearest

    def violation(self, point: Array) -> float:
        return float(np.max([part.violation(point[index]) for index, part in self._parts], initial=0.0))

    def center(self) -> Array:
        return self._joined(part.center() for _, part in self._parts)

    def bounding_box(self) -> tuple[Array, Array]:
        boxes = [part.bounding_box() for _, part in self._parts]
        return self._joined(box[0] for box in boxes), self._joined(box[1] for box in boxes)

    def minimize_linear(self, slope: Array) -> Array:
        return self._joined(part.minimize_linear(slope[index]) for index, part in self._parts)

    def linear_gap(self, slope: Array, point: Array) -> float:
        gap = 0.0
        for index, part in sorted(self._parts, key=lambda pair: pair[1].cost):
            if gap < np.inf and slope[index].any():
                gap += part.linear_gap(slope[index], point[index])
        return gap

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face | None:
        faces = []
        for index, part in self._parts:
            face = part.face(point[index], slope[index], None if metric is None else metric[index])
            if face is None:
                return None
            faces.append(face)
        bendings = [face.bending for face in faces]
        moving = self._joined((True if face.moving is None else face.moving for face in faces), bool)
        return Face(
            self._by_parts([face.tangent for face in faces]),
            self._by_parts(bendings) if any(bendings) else None,
            None if moving.all() else moving,
        )

    def _by_parts(self, maps: Sequence[Callable[[Array], Array] | None]) -> Callable[[Array], Array]:
        pairs = [(index, apply) for (index, _), apply in zip(self._parts, maps, strict=True)]
        return lambda vector: self._joined(apply(vector[index]) if apply else 0.0 for index, apply in pairs)

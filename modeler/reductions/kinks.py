"""The smooth problems that stand in for one with kinks, and the ways between the two."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from backends.arrays import Array
from modeler.expressions import algebra
from modeler.expressions.bound import BoundConstraint, Comparison, Unknown, sides, with_sides
from modeler.expressions.evaluation import evaluate
from modeler.expressions.maps import Interval
from modeler.expressions.nodes import Apply, Node, Point, Power
from modeler.expressions.selection import Selection
from modeler.recognition.states import with_auxiliary


class SmoothForm:
    """What the methods minimise; as it stands, the model. `x` is the model's point, and `z` this form's."""

    note = ""  # a sentence on the rewriting, for `explain`
    # Where this form's multipliers are not the model's: the objective in `x` to which they are fitted.
    original: Node | None = None

    def __init__(self, point: Point, objective: Node, tie_break: Node | None) -> None:
        self.point, self.objective, self.tie_break = point, objective, tie_break
        self.model_size = point.size

    def extend(self, x: Array) -> Array:
        return x

    def restore(self, z: Array, direction: bool = False) -> Array:
        return z[: self.model_size]

    def model_value(self, value: float) -> float:
        """The model's minimised objective, from this form's."""
        return value

    def constraints(self, written: Sequence[BoundConstraint]) -> list[BoundConstraint]:
        return list(written)

    def unknowns(self, declared: Sequence[Unknown]) -> list[Unknown]:
        return with_auxiliary(declared, self.point.size)


class Squared(SmoothForm):
    """A norm that is the whole objective has the minimisers of its square."""

    def __init__(self, inner: SmoothForm, weight: float, root: Power) -> None:
        super().__init__(inner.point, root.operand, inner.tie_break)
        self.original = inner.objective
        self._weight, self._constant = weight, float(algebra.offset_of(inner.objective)[0])
        self.note = (
            f"{quoted([root])} is minimised through its square, which is smooth and has the same minimisers."
        )

    def model_value(self, value: float) -> float:
        return self._constant + self._weight * math.sqrt(max(value, 0.0))


class SplitSigns(SmoothForm):
    """`x = middle + p - q` with `p, q >= 0` at some entries, so that `|x - middle|` is `p + q` over a box."""

    def __init__(
        self, inner: SmoothForm, kinks: dict[Node, tuple[Array, Array]], middle: Array, box: Interval
    ):
        """Each kink's argument is `slopes * (x - middle)` at `entries`, its value in `kinks`."""
        size = inner.point.size
        self._split = np.unique(np.concatenate([entries for entries, _ in kinks.values()]))
        self._middle, self._box = middle, box
        point = Point(size + self._split.size)
        above = algebra.pick(point, Selection.run(0, size))
        below = algebra.place(algebra.pick(point, Selection.run(size, self._split.size)), self._split, size)

        def rule(old: Node, new: Node) -> Node:
            if isinstance(old, Apply) and old in kinks:
                entries, slopes = kinks[old]
                halves = ((above, slopes), (below, -slopes))
                rate = old.atom.value
                return algebra.add(
                    [algebra.scale(algebra.pick(side, entries), rate(s)) for side, s in halves]
                )
            return algebra.shift(algebra.subtract(above, below), middle) if isinstance(old, Point) else new

        objective, *tie_break = algebra.rewrite([inner.objective, *filter(None, [inner.tie_break])], rule)
        super().__init__(point, objective, tie_break[0] if tie_break else None)
        self.model_size, self.original = size, inner.objective
        self.note = (
            f"{quoted(list(kinks))} is made linear by splitting each entry into its two signs, over a box."
        )

    def extend(self, x: Array) -> Array:
        above = x - self._middle
        below = np.maximum(-above[self._split], 0.0)
        above[self._split] = np.maximum(above[self._split], 0.0)
        return np.concatenate([above, below])

    def restore(self, z: Array, direction: bool = False) -> Array:
        x = z[: self.model_size].copy()
        x[self._split] -= z[self.model_size :]
        return x if direction else np.clip(x + self._middle, *self._box)

    def constraints(self, written: Sequence[BoundConstraint]) -> list[BoundConstraint]:
        ends = [self.extend(end) for end in self._box]
        lower, upper = algebra.constant(np.minimum(*ends)), algebra.constant(np.maximum(*ends))
        return [BoundConstraint((Comparison(lower, self.point), Comparison(self.point, upper)), None, None)]


class Epigraph(SmoothForm):
    """Each kink becomes new unknowns that must lie above it. The objective presses them down onto it."""

    def __init__(self, inner: SmoothForm, kinks: Sequence[Node]) -> None:
        size = inner.point.size
        point = Point(size + sum(kink.size for kink in kinks))
        starts = size + np.cumsum([0] + [kink.size for kink in kinks])
        self._declared = algebra.pick(point, Selection.run(0, size))
        self._above = {
            k: algebra.pick(point, Selection.run(int(at), k.size))
            for k, at in zip(kinks, starts, strict=False)
        }
        [objective] = algebra.rewrite(
            [inner.objective], lambda old, new: self._above.get(old) or self._moved(old, new)
        )
        super().__init__(point, objective, self._move([inner.tie_break])[0] if inner.tie_break else None)
        self.model_size = size
        count = point.size - size
        added = "one auxiliary variable that lies" if count == 1 else f"{count} auxiliary variables that lie"
        self.note = f"{quoted(kinks)} is replaced by {added} above it, which leaves a smooth objective."

    def _moved(self, old: Node, new: Node) -> Node:
        return self._declared if isinstance(old, Point) else new

    def _move(self, nodes: Sequence[Node]) -> list[Node]:
        return algebra.rewrite(nodes, self._moved)

    def extend(self, x: Array) -> Array:
        values = evaluate(list(self._above), x)
        return np.concatenate([x, *(values[kink] for kink in self._above)])

    def constraints(self, written: Sequence[BoundConstraint]) -> list[BoundConstraint]:
        moved = with_sides(written, self._move(sides(written)))
        for kink, above in self._above.items():
            moved.append(BoundConstraint((Comparison(self._move([kink])[0], above),), None, kink.span))
        return moved


def quoted(nodes: Sequence[Node]) -> str:
    texts = list(dict.fromkeys(f"`{node.span.excerpt}`" for node in nodes if node.span))
    if len(texts) <= 1:
        return texts[0] if texts else "A kink"
    return "Each of " + ", ".join(texts[:3]) + (" and others" if len(texts) > 3 else "")

"""Long chains of `let`s, in time and memory that grow linearly.

A `let` takes over the linear parts of those that it uses, so a chain would fill a triangle of coefficients.
Past a budget the chain is cut now and then by a *state*, an identity node that later `let`s refer to. Once
all is bound, the linear states of the objective and the constraints become one sparse `Recurrence`.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from modeler.atoms.records import Atom
from modeler.expressions import algebra, composing
from modeler.expressions.maps import Chain, LinearMap, Scale, Times
from modeler.expressions.nodes import Apply, Linear, Node, Point, Power, in_order, is_state
from modeler.expressions.recurrence import Recurrence
from modeler.expressions.selection import Selection

_BUDGET = 50_000  # coefficients of chained `let`s, up to which a triangle costs no time that shows
_TERM = 100  # coefficients that take as long as one more term
_SHORT = 32  # a chain of no more `let`s than this is never cut
_STRIDE, _MOST_TERMS = 16, 3  # `let`s from one state to the next, and terms that they may gather
_MOST_WRITTEN = 2_000_000  # coefficients of the rows that read a recurrence, for them to be written out
_FEW_READERS = 16  # more nodes than this share one solve of the recurrence


class Chains:
    """Follows the `let`s as they are bound."""

    def __init__(self) -> None:
        self._lengths: dict[str, tuple[int, int]] = {}  # of the chain to each, in all and since a state
        self._spent = 0.0
        self.has_states = False

    def cut(self, name: str, used: Iterable[str], node: Node) -> Node:
        """The node of a `let`, or a state for it."""
        earlier = [(0, 0), *(self._lengths[each] for each in used if each in self._lengths)]
        length, stretch = (1 + max(part) for part in zip(*earlier, strict=True))
        maps = list(node.terms.values()) if isinstance(node, Linear) else []
        if length > _SHORT:
            self._spent += sum(_TERM + of.cost for of in maps)
        is_due = length > _SHORT and self._spent > _BUDGET and (stretch > _STRIDE or len(maps) > _MOST_TERMS)
        if is_due and maps and not any(of.opaque for of in maps):
            node, self.has_states = Apply(node.size, node, "identity"), True
        self._lengths[name] = length, stretch if isinstance(node, Linear) else 0
        return node


def resolved(point: Point, goals: Sequence[Node], sides: Sequence[Node]) -> list[Node]:
    """The objectives and then the sides of the constraints, with as few states as stay sparse."""
    nodes = in_order([*goals, *sides])
    uses = Counter([*goals, *sides, *(child for node in nodes for child in node.children)])
    linear: dict[Node, None] = {}
    for node in filter(is_state, nodes):
        if all(child is point or child in linear for child in node.children[0].children):
            linear[node] = None
    totals = {node for node in filter(is_state, nodes) if uses[node] == 1 and node not in linear}
    goals, sides = ([_batched(_spliced(root, totals)) for root in roots] for roots in (goals, sides))
    return _without_linear_states(point, goals, sides, list(linear))


def _without_linear_states(
    point: Point, goals: Sequence[Node], sides: Sequence[Node], linear: Sequence[Node]
) -> list[Node]:
    starts: dict[Node, int] = {}
    count = 0
    for node in linear:
        starts[node], count = count, count + node.size
    if not starts:
        return [*goals, *sides]
    states, steps = Point(count), dict[Node, Linear]()

    def marked(old: Node, new: Node) -> Node:
        if old not in starts:
            return new
        steps[old] = algebra.as_linear(new.children[0])
        return algebra.pick(states, Selection.run(starts[old], old.size))

    roots = algebra.rewrite([*linear, *goals, *sides], marked)[len(linear) :]
    solved = _solution(point, states, [steps[node] for node in linear])
    readers = _readers(roots, states)
    if sum(node.size for node in readers) * max(point.size, count) <= _MOST_WRITTEN:

        def written(old: Node, new: Node) -> Node:
            return solved if old is states else _written_out(new) if old in readers else new

        return algebra.rewrite(roots, written)
    is_shared = len(_readers(roots[: len(goals)], states)) > _FEW_READERS
    shared = Apply(count, solved, "identity") if is_shared else solved
    return [
        *algebra.rewrite(roots[: len(goals)], lambda old, new: shared if old is states else new),
        *algebra.rewrite(roots[len(goals) :], lambda old, new: solved if old is states else new),
    ]


def _readers(roots: Sequence[Node], states: Point) -> set[Node]:
    return {node for node in in_order(roots) if isinstance(node, Linear) and states in node.terms}


def _solution(point: Point, states: Point, steps: Sequence[Linear]) -> Node:
    """The states as an affine function of the point, where each step is in the point and earlier states."""
    from scipy.sparse import csr_array, vstack

    inputs, feedback = (
        vstack(
            [s.terms[of].sparse() if of in s.terms else csr_array((s.size, of.size)) for s in steps], "csr"
        )
        for of in (point, states)
    )
    recurrence = Recurrence(feedback)
    offset = recurrence.apply(np.concatenate([algebra.offset_of(step) for step in steps]))
    return Linear(states.size, {point: Chain(recurrence, Times(inputs))}, offset)


def _written_out(node: Node) -> Node:
    whole = algebra.as_linear(node)
    terms = {
        child: composing.times(np.array([of.T.apply(unit) for unit in np.eye(of.rows)])) if of.opaque else of
        for child, of in whole.terms.items()
    }
    return algebra.linear(node.size, terms, whole.offset)


def _spliced(root: Node, totals: set[Node]) -> Node:
    """A running total that nothing else reads is one sum again, in which quadratic terms are recognised."""
    if totals.isdisjoint(algebra.as_linear(root).terms):
        return root
    parts: list[Node] = []
    pending: list[tuple[LinearMap, Node]] = [(Scale(root.size), root)]
    while pending:
        outer, node = pending.pop()
        whole = algebra.as_linear(node)
        parts.append(algebra.transform(outer, Linear(whole.size, {}, whole.offset)))
        for child, of in whole.terms.items():
            composed = composing.compose(outer, of)
            if child in totals and (node is root or isinstance(of, Scale)):
                pending.append((composed, child.children[0]))
            else:
                parts.append(Linear(root.size, {child: composed}))
    return algebra.add(parts[::-1])


def _batched(root: Node) -> Node:
    """A sum in which the many terms of one entrywise atom are a single array operation."""
    if not isinstance(root, Linear) or root.size != 1:
        return root
    groups: dict[Atom, list[Apply | Power]] = {}
    for child in root.terms:
        if isinstance(child, Apply | Power) and not is_state(child):
            groups.setdefault(child.atom, []).append(child)
    terms = dict(root.terms)
    for members in groups.values():
        if len(members) > _FEW_READERS:
            operand = algebra.concatenate([member.operand for member in members])
            weights = np.concatenate([terms.pop(member).T.apply(np.ones(1)) for member in members])
            terms[replace(members[0], size=operand.size, operand=operand)] = Times(weights[None, :])
    return algebra.linear(1, terms, root.offset)

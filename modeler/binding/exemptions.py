"""`sum(abs(X)) - sum(abs(diag(X)))` as one weighted sum of kinks, whose convexity shows."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from backends.arrays import Array
from modeler.expressions import algebra, composing
from modeler.expressions.maps import Scale
from modeler.expressions.nodes import Apply, Linear, Node

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_KINKS = 20  # every pair is tried


def with_exemptions(objective: Node) -> Node:
    """Kinks that are taken away from a sum of the same ones lower their weights in it."""
    if not isinstance(objective, Linear):
        return objective
    kinks = [node for node in objective.terms if isinstance(node, Apply) and node.atom.slopes]
    if not 1 < len(kinks) <= _MOST_KINKS:
        return objective
    terms = dict(objective.terms)
    for whole, part in product(kinks, kinks):
        if whole is part or whole.atom is not part.atom or whole not in terms or part not in terms:
            continue
        weights, taken = (np.broadcast_to(composing.row_of(terms[n]), n.size) for n in (whole, part))
        sign = np.sign(weights.sum())
        if np.all(sign * taken >= 0) or (places := _places(part.operand, whole.operand)) is None:
            continue
        weights = weights + np.bincount(places, taken, whole.size)
        if np.all(sign * weights >= 0):
            terms[whole] = composing.compose(composing.total(whole.size), Scale(whole.size, weights))
            del terms[part]
    is_same = len(terms) == len(objective.terms)
    return objective if is_same else algebra.linear(1, terms, objective.offset)


def _places(part: Node, whole: Node) -> Array | None:
    """For each row of one affine node, an equal row of the other."""
    if part.size > whole.size or not (algebra.is_affine(part) and algebra.is_affine(whole)):
        return None
    maps = [of for node in (part, whole) for of in algebra.as_linear(node).terms.values()]
    if len(maps) != 2 or any(of.opaque for of in maps):
        return None
    wanted, offered = (
        _rows(of.sparse(), algebra.offset_of(n)) for of, n in zip(maps, (part, whole), strict=True)
    )
    known = {row: place for place, row in enumerate(offered)}
    return np.array([known[row] for row in wanted]) if all(row in known for row in wanted) else None


def _rows(matrix: csr_array, offset: Array) -> list[tuple[bytes, bytes, float]]:
    matrix = matrix.sorted_indices()
    columns = matrix.indices.astype(np.intp)
    return [
        (columns[start:end].tobytes(), matrix.data[start:end].tobytes(), shift)
        for start, end, shift in zip(matrix.indptr[:-1], matrix.indptr[1:], offset.tolist(), strict=True)
    ]

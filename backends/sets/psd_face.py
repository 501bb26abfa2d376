"""Directions that every semidefinite matrix within some bounds must annihilate.

Where there are such directions, as when a correlation is fixed at 1, the multipliers of a projection are
infinite. Working in the subspace that remains makes them finite again (facial reduction).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backends.arrays import EPS, Array
from backends.sets.eigen import compose, decompose


def _fixed_blocks(lower: Array, upper: Array) -> Iterator[Array]:
    """Indices of principal blocks that are wholly fixed: a row's fixed entries, or a pair at its limit."""
    has_diagonal = lower.diagonal() == upper.diagonal()
    fixed = (lower == upper) & has_diagonal & has_diagonal[:, None]
    for pattern in np.unique(fixed[fixed.sum(axis=1) > 2], axis=0):
        if fixed[pattern][:, pattern].all():
            yield np.flatnonzero(pattern)
    roots = np.sqrt(np.where(has_diagonal, np.abs(lower.diagonal()), 0.0))
    yield from np.argwhere(np.triu(fixed & (np.abs(lower) >= (1 - 8 * EPS) * np.outer(roots, roots)), 1))


def room_left(lower: Array, upper: Array, barred: Array) -> Array | None:
    """An orthonormal basis of the subspace that the matrices live in, or `None` if that is everything.

    `lower` and `upper` bound the entries, and the range of the semidefinite `barred` is known to be excluded.
    """
    barred = barred + np.diag(upper.diagonal() <= 0)
    for block in _fixed_blocks(lower, upper):
        # On the scale of its own diagonal, so that a small variance is not mistaken for none.
        roots = np.sqrt(lower.diagonal()[block])
        if roots.all():
            values, vectors = decompose(lower[np.ix_(block, block)] / np.outer(roots, roots))
            null = vectors[:, np.abs(values) <= 8 * len(block) * EPS * values[-1]] / roots[:, None]
            barred[np.ix_(block, block)] += compose(np.linalg.qr(null)[0], np.ones(null.shape[1]))
    if not barred.any():
        return None
    values, vectors = decompose(barred)
    return vectors[:, values <= 1e-13 * values[-1]]

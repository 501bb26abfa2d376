"""Coordinates for data in raw units, such as years: orthogonal columns, and an origin amid the data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from backends.arrays import Array, Matrix
from backends.direct.equilibration import NO_LIMIT
from backends.direct.normal_equations import solve_normal
from backends.direct.program import Answer, ConicProgram

_QR_ENTRIES = 2e7
_ILL_CONDITIONED = 1e3
_DISTANT = 100.0  # the factor by which a new origin must shrink the limits to be worth a solve


def distant_centre(program: ConicProgram) -> Array | None:
    """The least-squares solution of all the limits as equations, if they are much smaller about it."""
    from scipy import sparse

    ends = np.array(
        [np.append(program.row_lower, program.lower), np.append(program.row_upper, program.upper)]
    )
    finite = np.abs(ends) < NO_LIMIT
    middles = np.where(finite, ends, 0.0).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)
    rows, bounded = program.rows, finite.any(axis=0)[program.rows :]
    matrix = sparse.vstack([program.matrix, sparse.eye_array(program.size, format="csr")[bounded]], "csr")
    targets = np.concatenate([middles[:rows], -program.offset[rows:], middles[rows:][bounded]])
    centre, nothing = np.zeros(program.size), sparse.csr_array((program.size, program.size))
    try:
        for _ in range(2):
            centre += solve_normal(nothing, matrix, (targets - matrix @ centre) @ matrix)
    except np.linalg.LinAlgError:
        return None
    return centre if _DISTANT * np.linalg.norm(targets - matrix @ centre) < np.linalg.norm(targets) else None


@dataclass(frozen=True, eq=False)
class Orthogonalised:
    """`program` is in `u`, where `z = basis @ u`. Bounds on the unknowns that mix are its first rows."""

    program: ConicProgram
    basis: Matrix
    added_rows: int

    def restore(self, answer: Answer) -> Answer:
        return replace(answer, point=self.basis @ answer.point, dual=answer.dual[self.added_rows :])


def orthogonalised(program: ConicProgram) -> Orthogonalised | None:
    """Makes dense columns orthonormal by QR, if they are nearly dependent, as in a fit to calendar years."""
    from scipy import linalg, sparse

    counts = np.bincount(program.matrix.indices, minlength=program.size)
    long = np.flatnonzero(counts >= max(counts.max(initial=0) / 4, 2))
    if not 1 < len(long) <= len(program.offset) or len(long) * len(program.offset) > _QR_ENTRIES:
        return None
    columns = program.matrix[:, long].toarray()
    if np.count_nonzero(columns) < 0.3 * columns.any(axis=1).sum() * len(long):
        return None
    lengths = np.linalg.norm(columns, axis=0)
    triangle, order = linalg.qr(columns / lengths, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    rank = int(np.sum(pivots > 64 * np.finfo(float).eps * pivots[0]))
    if pivots[0] < _ILL_CONDITIONED * pivots[rank - 1]:
        return None
    mixed = long[order[:rank]]
    inverse = linalg.solve_triangular(triangle[:rank, :rank], np.eye(rank)) / lengths[order[:rank], None]
    kept = np.ones(program.size)
    kept[mixed] = 0.0
    places = np.repeat(mixed, rank), np.tile(mixed, rank)
    shape = program.size, program.size
    basis = sparse.csr_array(sparse.diags_array(kept) + sparse.csr_array((inverse.ravel(), places), shape))
    bounded = mixed[np.isfinite(program.lower[mixed]) | np.isfinite(program.upper[mixed])]
    changed = ConicProgram(
        program.cost @ basis,
        None if program.hessian is None else sparse.csr_array(basis.T @ program.hessian @ basis),
        program.constant,
        np.where(kept, program.lower, -np.inf),
        np.where(kept, program.upper, np.inf),
        sparse.vstack([basis[bounded], program.matrix @ basis], "csr"),
        np.append(np.zeros(len(bounded)), program.offset),
        np.append(program.lower[bounded], program.row_lower),
        np.append(program.upper[bounded], program.row_upper),
        tuple(replace(block, start=block.start + len(bounded)) for block in program.blocks),
    )
    return Orthogonalised(changed, basis, len(bounded))

"""The duals of a program's cones: moving a vector into them, and moving within them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backends.arrays import Array, Matrix
from backends.conic.standard import Block
from backends.direct.program import ConicProgram
from backends.sets.pieces import ratio


def square_matrices(block: Block) -> Iterator[tuple[slice, int]]:
    """The place and the order of each matrix of a semidefinite block."""
    for head, size in zip(block.heads, block.sizes, strict=True):
        yield slice(block.start + head, block.start + head + size), round(size**0.5)


def over_cones(program: ConicProgram, values: Array) -> Array:
    """For each entry, the greatest of the values in its cone; a linear row is a cone of its own."""
    pooled = values.copy()
    for block in program.blocks:
        pooled[block.span] = np.repeat(np.maximum.reduceat(values[block.span], block.heads), block.sizes)
    return pooled


def _tail_norms(values: Array, block: Block) -> Array:
    squares = values * values
    squares[block.heads] = 0.0
    return np.sqrt(np.add.reduceat(squares, block.heads))


def into_dual_cones(program: ConicProgram, dual: Array) -> Array:
    """A nearby vector with the signs that the rows allow, and in the dual of each cone."""
    dual = np.nan_to_num(dual, posinf=0.0, neginf=0.0)
    rows = dual[: program.rows]
    rows[np.isinf(np.where(rows > 0, program.row_lower, program.row_upper))] = 0.0
    for block in program.blocks:
        own = dual[block.span]
        if block.kind == "second_order":
            own[block.heads] = np.maximum(own[block.heads], _tail_norms(own, block))
        elif block.kind == "psd":
            for span, order in square_matrices(block):
                dual[span] = _semidefinite(dual[span].reshape(order, order)).ravel()
        elif block.exponents is None:
            # The dual cone is `v >= u + u log(w / -u)` for `u < 0 < w`, with its edge at `u = 0`.
            u, v, w = own.reshape(-1, 3).T
            inner = (u < 0) & (w > 0)
            u[~inner], w[:] = 0.0, np.maximum(w, 0.0)
            v[:] = np.maximum(v, np.where(inner, u + u * np.log(w / -u), 0.0))
        else:
            (u, v, w), p = own.reshape(-1, 3).T, block.exponents
            u[:], v[:] = np.maximum(u, 0.0), np.maximum(v, 0.0)
            reach = (u / p) ** p * (v / (1 - p)) ** (1 - p)
            w[:] = np.clip(w, -reach, reach)
    return dual


def _semidefinite(matrix: Array) -> Array:
    """Judged with a unit diagonal, so that no row's units hide a negative eigenvalue."""
    roots = np.sqrt(np.maximum(matrix.diagonal(), 0.0))
    units = np.outer(roots, roots)
    values, vectors = np.linalg.eigh(ratio((matrix + matrix.T) / 2, units))
    negative = vectors[:, values < 0]
    kept = np.where(units > 0, (matrix + matrix.T) / 2, 0.0)
    return kept - (negative * values[values < 0]) @ negative.T * units


def tangent_moves(program: ConicProgram, dual: Array) -> Matrix:
    """A symmetric matrix of norm about 1, whose columns leave the dual cones only to second order.

    On a symmetric cone it is the Jordan product with the dual, which vanishes along the boundary's normal.
    """
    from scipy import sparse

    parts: list[Matrix] = [sparse.eye_array(program.rows)]
    unit = ratio(dual, over_cones(program, np.abs(dual)))
    for block in program.blocks:
        own, count = unit[block.span], int(block.sizes.sum())
        if block.kind == "second_order":
            heads, places = np.repeat(block.heads, block.sizes), np.arange(count)
            side = sparse.csr_array((own * (heads != places), (heads, places)), shape=(count, count))
            parts.append(side + side.T + sparse.diags_array(own[heads]))
        elif block.kind == "psd":
            for span, order in square_matrices(block):
                half = sparse.csr_array(unit[span].reshape(order, order) / 2)
                parts.append(sparse.kronsum(half, half))
        else:
            normal = _dual_normals(own.reshape(-1, 3), block.exponents)
            squares = np.eye(3) - normal[:, :, None] * normal[:, None, :]
            places = np.arange(len(normal) + 1)
            parts.append(sparse.bsr_array((squares, places[:-1], places), shape=(count, count)))
    return sparse.csr_array(sparse.block_diag(parts, format="csr"))


def _dual_normals(dual: Array, p: Array | None) -> Array:
    """Unit normals of the three-dimensional dual cones; zero on their edges, and well inside them."""
    u, v, w = dual.T
    if p is None:
        level = np.log(w / -u)
        normal, depth = np.column_stack([-level, np.ones(len(u)), -u / w]), v - u - u * level
    else:
        reach = (u / p) ** p * (v / (1 - p)) ** (1 - p)
        normal, depth = np.column_stack([p * reach / u, (1 - p) * reach / v, -np.sign(w)]), reach - np.abs(w)
    length = np.linalg.norm(normal, axis=1)
    return np.nan_to_num(normal / length[:, None]) * ~(depth / length > 1e-3)[:, None]

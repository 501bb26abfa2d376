"""The duals of a program's cones: moving a vector into them, and moving within them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backends.arrays import Array, Matrix
from backends.conic.standard import Block, unrotation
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
        elif block.kind == "rotated":  # the dual cone is `4 u v >= |w|^2`
            ends = np.maximum(own[[block.heads, block.heads + 1]], 0.0)
            own[block.heads + 1] = 0.0
            own *= np.repeat(
                np.fmin(2 * np.sqrt(ends[0] * ends[1]) / _tail_norms(own, block), 1.0), block.sizes
            )
            own[[block.heads, block.heads + 1]] = ends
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


def entry_sizes(program: ConicProgram, dual: Array) -> Array:
    """The size that its cone gives each entry of a dual point, even one that happens to be zero."""
    sizes = np.abs(dual)
    for block in program.blocks:
        own, heads = sizes[block.span], block.heads
        if block.kind == "second_order":
            own[:] = np.repeat(own[heads], block.sizes)
        elif block.kind == "rotated":
            ends = own[[heads, heads + 1]]
            own[:] = np.repeat(2 * np.sqrt(ends[0] * ends[1]), block.sizes)
            own[[heads, heads + 1]] = ends
        elif block.kind == "psd":
            for span, order in square_matrices(block):
                roots = np.sqrt(sizes[span][:: order + 1])
                sizes[span] = np.outer(roots, roots).ravel()
        elif block.exponents is None:
            own[1::3] = np.maximum(own[1::3], own[::3])
        else:
            own[2::3] = (own[::3] / block.exponents) ** block.exponents * (
                own[1::3] / (1 - block.exponents)
            ) ** (1 - block.exponents)
    return sizes


def tangent_moves(program: ConicProgram, dual: Array, sizes: Array) -> Matrix:
    """Rows that, in units of `sizes`, are moves of the dual point that leave the cones only to second order.

    On a symmetric cone they are its Jordan products, which have no part along the boundary's normal.
    """
    from scipy import sparse

    parts: list[Matrix] = [sparse.eye_array(program.rows)] if program.rows else []
    unit = ratio(dual, sizes)
    for block in program.blocks:
        own, count = unit[block.span], int(block.sizes.sum())
        heads, places = np.repeat(block.heads, block.sizes), np.arange(count)
        if block.kind in ("second_order", "rotated"):
            is_rotated = block.kind == "rotated"
            tails = np.flatnonzero(places > heads + is_rotated)
            entries = np.concatenate([own[tails], own[tails], np.ones(count)])
            ends = np.append(heads[tails], tails), np.append(tails, heads[tails])
            arrow = sparse.csr_array((entries, [np.append(each, places) for each in ends]), (count, count))
            if is_rotated:  # from `(u + v) / 2` and `(u - v) / 2`, which is zero in these units
                arrow = arrow @ unrotation(block.heads, count)
            parts.append(arrow)
        elif block.kind == "psd":
            for span, order in square_matrices(block):
                half = sparse.csr_array(unit[span].reshape(order, order) / 2)
                parts.append(sparse.kronsum(half, half))
        else:
            normal = _dual_normals(
                dual[block.span].reshape(-1, 3), sizes[block.span].reshape(-1, 3), block.exponents
            )
            squares = np.eye(3) - normal[:, :, None] * normal[:, None, :]
            places = np.arange(len(normal) + 1)
            parts.append(sparse.bsr_array((squares, places[:-1], places), shape=(count, count)))
    return sparse.csr_array(parts[0] if len(parts) == 1 else sparse.block_diag(parts, format="csr"))


def _dual_normals(dual: Array, sizes: Array, p: Array | None) -> Array:
    """Unit normals of the three-dimensional dual cones; zero on their edges, and well inside them."""
    u, v, w = dual.T
    if p is None:
        level = np.log(w / -u)
        normal, depth = np.column_stack([-level, np.ones(len(u)), -u / w]), v - u - u * level
    else:
        reach = sizes[:, 2]
        normal, depth = np.column_stack([p * reach / u, (1 - p) * reach / v, -np.sign(w)]), reach - np.abs(w)
    normal *= sizes
    length = np.linalg.norm(normal, axis=1)
    return np.nan_to_num(normal / length[:, None]) * ~(depth / length > 1e-3)[:, None]

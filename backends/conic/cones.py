"""The geometry of the cones: where a slack touches the boundary, and how the boundary bends there."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from backends.arrays import Array, Matrix
from backends.conic.standard import Block, Standard
from backends.sets.pieces import ratio

Entries = tuple[Array, Array, Array]  # values, rows and columns of a sparse matrix


@dataclass
class Contact:
    """A slack in the cones and a dual in their duals, exactly at right angles, and the boundary there.

    Nearby, the boundary is where the `held` entries and the products with `normals` stay zero. `curvature` is
    its second derivative, weighted by the dual.
    """

    slack: Array
    dual: Array
    held: Array
    _normal_count: int = 0
    _normals: list[Entries] = field(default_factory=list)
    _curvature: list[Entries] = field(default_factory=list)

    def add_normals(self, count: int, values: Array, rows: Array, columns: Array) -> None:
        if count:
            self._normals.append(_entries(values, rows + self._normal_count, columns))
            self._normal_count += count

    def add_curvature(self, values: Array, rows: Array, columns: Array) -> None:
        self._curvature.append(_entries(values, rows, columns))

    def curved(self) -> tuple[Matrix, Matrix] | None:
        """The orthonormal normals and the curvature; `None` where the boundary is flat."""
        if not self._normal_count:
            return None
        size = len(self.slack)
        return _assemble(self._normals, (self._normal_count, size)), _assemble(self._curvature, (size, size))


def _entries(values: Array, rows: Array, columns: Array) -> Entries:
    values, rows, columns = np.broadcast_arrays(values, rows, columns)
    return values.ravel(), rows.ravel(), columns.ravel()


def _assemble(parts: list[Entries], shape: tuple[int, int]) -> Matrix:
    from scipy import sparse

    values, rows, columns = (np.concatenate(part) for part in zip(*parts, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def find_contact(standard: Standard, slack: Array, dual: Array, shape: bool = True) -> Contact:
    """A complementary pair near the given one, which is itself if it is complementary.

    Without `shape`, the normals and the curvature may be left out.
    """
    difference = slack - dual
    contact = Contact(np.maximum(difference, 0.0), np.maximum(-difference, 0.0), difference < 0)
    for block in standard.blocks:
        span = block.span
        if block.kind == "zero":
            contact.slack[span], contact.dual[span], contact.held[span] = 0.0, dual[span], True
        elif block.kind == "second_order":
            _second_order(contact, block, difference[span])
        elif block.kind == "psd":
            _semidefinite(contact, block, difference[span], shape)
        elif not block.flat:
            with np.errstate(all="ignore"):
                _three_dimensional(contact, block, slack[span].reshape(-1, 3), dual[span].reshape(-1, 3))
    return contact


def outside(standard: Standard, slack: Array) -> Array:
    """For each entry of a slack, how far it must move for the slack to be in the cones."""
    return np.abs(slack - find_contact(standard, slack, np.zeros(len(slack)), shape=False).slack)


def inward(standard: Standard) -> Array:
    """A direction of the slack that leads from the boundary into the cones."""
    direction = np.zeros(len(standard.rhs))
    for block in standard.blocks:
        own = direction[block.span]
        if block.kind in ("nonnegative", "second_order"):
            own[block.heads] = 1.0
        elif block.kind == "exponential":
            own[::3] = -1.0
        elif block.kind == "power":
            own[::3] = own[1::3] = 1.0
        elif block.kind == "psd":
            for head, size in zip(block.heads, block.sizes, strict=True):
                own[head : head + size] = np.equal(*np.tril_indices(matrix_order(size)))
    return direction


def matrix_order(triangle_size: int) -> int:
    return int((2 * triangle_size) ** 0.5)


def _second_order(contact: Contact, block: Block, difference: Array) -> None:
    heads, sizes, span = block.heads, block.sizes, block.span
    height, axis = difference[heads], difference.copy()
    axis[heads] = 0.0
    radius = np.sqrt(np.add.reduceat(axis * axis, heads))
    inside, apex = height >= radius, height < -radius
    touching = ~(inside | apex)
    along, across = (radius + height) / 2, (radius - height) / 2
    ray = ratio(axis, np.repeat(radius, sizes))
    ray[heads] = 1.0
    mirror = np.ones(len(ray))
    mirror[heads] = -1.0
    on_side = np.repeat(touching, sizes)
    contact.held[span] = np.repeat(apex, sizes)
    contact.slack[span] = np.where(
        on_side, np.repeat(along, sizes) * ray, difference * np.repeat(inside, sizes)
    )
    contact.dual[span] = np.where(
        on_side, -np.repeat(across, sizes) * ray * mirror, -difference * contact.held[span]
    )
    entries, counts = block.start + np.flatnonzero(on_side), sizes[touching]
    owners = np.repeat(np.arange(len(counts)), counts)
    contact.add_normals(len(counts), -(0.5**0.5) * (ray * mirror)[on_side], owners, entries)
    # The Hessian of |u|^2 - t^2 is diagonal, and agrees along the boundary with the dense one of |u| - t.
    contact.add_curvature(ratio(across, along)[touching][owners] * mirror[on_side], entries, entries)


def _semidefinite(contact: Contact, block: Block, difference: Array, shape: bool) -> None:
    contact.held[block.span] = False
    for head, size in zip(block.heads, block.sizes, strict=True):
        order = matrix_order(size)
        row, column = np.tril_indices(order)
        packing = np.where(row == column, 1.0, 2**0.5)
        matrix = np.zeros((order, order))
        matrix[row, column] = difference[head : head + size] / packing
        values, vectors = np.linalg.eigh(matrix)
        entries = block.start + head + np.arange(size)
        for side, kept in ((contact.slack, values), (contact.dual, -values)):
            side[entries] = ((vectors * np.maximum(kept, 0.0)) @ vectors.T)[row, column] * packing
        if not shape or values[0] >= 0:
            continue
        # Packed symmetric products of two eigenvectors, the second of which has no slack.
        pairs = values[column] < 0
        first, second = vectors.T[row[pairs]], vectors.T[column[pairs]]
        basis = first[:, row] * second[:, column] + first[:, column] * second[:, row]
        basis *= packing * packing[pairs, None] / 2
        null = values[row[pairs]] < 0
        contact.add_normals(int(null.sum()), basis[null], np.arange(null.sum())[:, None], entries)
        weights = ratio(-values[column[pairs]], values[row[pairs]])[~null]
        contact.add_curvature((basis[~null].T * weights) @ basis[~null], entries[:, None], entries)


def _three_dimensional(contact: Contact, block: Block, slack: Array, dual: Array) -> None:
    """Exponential and power cones, whose boundary gives one entry as a smooth function of the other two."""
    a, b, c = slack.T
    zero, one = np.zeros(len(a)), np.ones(len(a))
    if block.exponents is None:
        level = np.log(c / b)
        boundary = np.column_stack([b * level, b, c])
        normal = np.column_stack([-one, level - 1, b / c])
        bend = np.column_stack([zero, one, -b / c]) / np.sqrt(b)[:, None]
        edge = np.column_stack([np.minimum(a, 0.0), zero, np.maximum(c, 0.0)])
        smooth = (b > 0) & (c > 0)
    else:
        p = block.exponents
        mean, sign = a**p * b ** (1 - p), np.copysign(1.0, c)
        boundary = np.column_stack([a, b, sign * mean])
        normal = np.column_stack([p * mean / a, (1 - p) * mean / b, -sign])
        bend = np.column_stack([1 / a, -1 / b, zero]) * np.sqrt(p * (1 - p) * mean)[:, None]
        edge = np.column_stack([np.maximum(a, 0.0), np.maximum(b, 0.0), zero])
        smooth = (a > 0) & (b > 0)
    length = np.linalg.norm(normal, axis=1)
    normal /= length[:, None]
    force, depth = (normal * dual).sum(axis=1), (normal * slack).sum(axis=1)
    smooth &= np.isfinite(force + depth + bend.sum(axis=1))
    touching = smooth & (np.maximum(force, 0.0) > depth)
    # Near an edge the boundary is steep, and the edge itself may be far closer.
    smooth &= ~touching | (np.abs(slack - boundary).sum(axis=1) <= np.abs(slack - edge).sum(axis=1))
    touching &= smooth
    force = np.maximum(force, 0.0)
    nearest = np.where(touching[:, None], boundary, np.where(smooth[:, None], slack, edge))
    contact.slack[block.span] = nearest.ravel()
    contact.dual[block.span] = np.where(touching[:, None], force[:, None] * normal, 0.0).ravel()
    contact.held[block.span] = False
    entries = block.start + 3 * np.flatnonzero(touching)[:, None] + np.arange(3)
    contact.add_normals(len(entries), normal[touching], np.arange(len(entries))[:, None], entries)
    bend = (bend * np.sqrt(force / length)[:, None])[touching]
    contact.add_curvature(bend[:, :, None] * bend[:, None, :], entries[:, :, None], entries[:, None, :])

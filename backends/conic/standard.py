"""A `ConicForm` as the solver wants it: the slack `rhs - matrix @ z` lies in a product of cones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from backends.arrays import Array, Matrix
from backends.conic_form import Cones, ConicForm
from backends.sets.pieces import ROUNDING


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive entries of the slack that hold cones of one kind: "zero", "nonnegative" or a curved one."""

    kind: str
    start: int
    sizes: Array
    exponents: Array | None = None

    @cached_property
    def span(self) -> slice:
        return slice(self.start, self.start + int(self.sizes.sum()))

    @cached_property
    def heads(self) -> Array:
        """Where each cone starts, within the block."""
        return self.sizes.cumsum() - self.sizes

    @property
    def flat(self) -> bool:
        return self.kind in ("zero", "nonnegative")


@dataclass(frozen=True, eq=False)
class Standard:
    """Everything in a form but its smooth inequalities."""

    matrix: Matrix
    rhs: Array
    blocks: tuple[Block, ...]
    lower: Array
    upper: Array

    @cached_property
    def sizes(self) -> Array:
        """The size of every cone; each linear row is one."""
        return np.concatenate([block.sizes for block in self.blocks])

    def over_cones(self, values: Array) -> Array:
        """For each row, the greatest of the values in its cone."""
        if len(self.sizes) == len(values):
            return values
        return np.repeat(np.maximum.reduceat(values, self.sizes.cumsum() - self.sizes), self.sizes)

    def with_rows(self, rows: Matrix, limits: Array) -> Standard:
        """The same, with `rows @ z <= limits` at the end."""
        from scipy import sparse

        return replace(
            self,
            matrix=sparse.vstack([self.matrix, sparse.csr_array(rows)], format="csr"),
            rhs=np.concatenate([self.rhs, limits]),
            blocks=(*self.blocks, Block("nonnegative", len(self.rhs), np.ones(len(limits), int))),
        )


def standardize(form: ConicForm) -> tuple[Standard, Matrix]:
    """The standard form, and the map from the form's entries, rows and cone entries to the slack."""
    from scipy import sparse

    width = len(form.lower)
    stack = [_picks(np.arange(width), width), form.rows, *(cones.matrix for cones in form.cones)]
    values = _stacked([sparse.csr_array(part) if isinstance(part, np.ndarray) else part for part in stack])
    lower, upper = np.concatenate([form.lower, form.row_lower]), np.concatenate([form.upper, form.row_upper])
    offsets = np.concatenate([np.zeros(len(lower)), *(cones.offset for cones in form.cones)])
    count = len(offsets)

    with np.errstate(invalid="ignore"):
        equal = np.isfinite(upper) & (np.abs(lower - upper) <= ROUNDING * np.abs(upper))
    fixed, above, below = (
        np.flatnonzero(mask) for mask in (equal, ~equal & (lower > -np.inf), ~equal & (upper < np.inf))
    )
    equations, curved, sizes = [], [], []
    start = len(lower)
    for cones in form.cones:
        own = _picks(np.arange(start, start + len(cones.offset)), count)
        start += len(cones.offset)
        if cones.kind == "psd":
            mean, difference, triangle_sizes = _triangles(cones)
            equations.append(difference @ own)
            own = mean @ own
        elif cones.kind == "rotated":
            heads, factors = np.cumsum(cones.sizes) - cones.sizes, np.full(len(cones.offset), 2.0)
            factors[[heads, heads + 1]] = 1.0
            own = sparse.diags_array(factors) @ unrotation(heads, len(factors)) @ own
        curved.append(own)
        sizes.append(triangle_sizes if cones.kind == "psd" else np.asarray(cones.sizes, int))

    equation_count, side_count = sum(part.shape[0] for part in equations), len(above) + len(below)
    equation_count += len(fixed)
    blocks = [
        Block("zero", 0, np.ones(equation_count, int)),
        Block("nonnegative", equation_count, np.ones(side_count, int)),
    ]
    for cones, cone_sizes in zip(form.cones, sizes, strict=True):
        if len(cone_sizes):
            blocks.append(
                Block(
                    "second_order" if cones.kind == "rotated" else cones.kind,
                    blocks[-1].span.stop,
                    cone_sizes,
                    cones.exponents,
                )
            )
    linear = _picks(np.concatenate([fixed, above, below]), count)
    linear.data[len(fixed) + len(above) :] = -1.0
    ordered = [linear[: len(fixed)], *equations, linear[len(fixed) :]] if equations else [linear]
    selector = _stacked([*ordered, *curved])
    rhs = selector @ offsets
    rhs[: len(fixed)] = -lower[fixed]
    rhs[blocks[1].span] = np.concatenate([-lower[above], upper[below]])
    matrix = selector @ values
    matrix.data *= -1.0
    matrix.eliminate_zeros()
    return Standard(matrix, rhs, tuple(blocks), form.lower, form.upper), selector


def _picks(places: Array, width: int) -> Matrix:
    """Those rows of the identity."""
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(places)), places, np.arange(len(places) + 1)), shape=(len(places), width))


def _stacked(parts: list[Matrix]) -> Matrix:
    from scipy.sparse import vstack

    return parts[0] if len(parts) == 1 else vstack(parts, format="csr", dtype=float)


def unrotation(heads: Array, count: int) -> Matrix:
    """The symmetric map that replaces `u` and `v`, at and after each head, by `u + v` and `u - v`."""
    from scipy import sparse

    diagonal = np.ones(count)
    diagonal[heads + 1] = -1.0
    across = sparse.csr_array((np.ones(len(heads)), (heads, heads + 1)), shape=(count, count))
    return sparse.csr_array(sparse.diags_array(diagonal) + across + across.T)


def _triangles(cones: Cones) -> tuple[Matrix, Matrix, Array]:
    """Maps from whole matrices to their packed triangles, and to the asymmetries that must vanish."""
    from scipy import sparse

    below, above, sizes = [], [], []
    start = 0
    for size in cones.sizes:
        order = round(size**0.5)
        row, column = np.tril_indices(order)
        below.append(start + row * order + column)
        above.append(start + column * order + row)
        sizes.append(len(row))
        start += int(size)
    pick = sparse.eye_array(start, format="csr")
    first, second = (np.concatenate([np.zeros(0, int), *side]) for side in (below, above))
    total, difference = pick[first] + pick[second], pick[first] - pick[second]
    data = sparse.hstack([sparse.csr_array(cones.matrix), sparse.csr_array(cones.offset[:, None])], "csr")
    uneven = abs(difference @ data).sum(axis=1) > ROUNDING * (total @ abs(data)).sum(axis=1)
    mean = sparse.diags_array(np.where(first == second, 0.5, 0.5**0.5)) @ total
    return mean, difference[np.flatnonzero(uneven)], np.array(sizes, int)

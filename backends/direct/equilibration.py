"""Changes of variables, and maps of the cones onto themselves, that leave a program's numbers near 1."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from backends.arrays import Array, Matrix, largest
from backends.conic.scaling import power_of_two, rescaled
from backends.direct.dual_cones import square_matrices
from backends.direct.program import Answer, ConicProgram
from backends.sets.pieces import ratio

NO_LIMIT = 1e19  # data files write such numbers for infinity
MILD = 8.0  # in powers of two: the solvers' own scaling copes with this, so the model's units can stay
_OUTLIER = 3.0  # in powers of two: a number farther than this from the fit weighs less, as in Huber's loss
_NEGLIGIBLE = 4e-12  # a limit below this is more often a rounding error than a sign of the units


class ConeScaling:
    """The factors on a program's rows that map each cone onto itself."""

    def __init__(self, program: ConicProgram) -> None:
        self.program, count = program, len(program.offset)
        # A row's factor is a weighted geometric mean of two free ones, each named by a row.
        self.first, self.second, self.weight = np.arange(count), np.arange(count), np.ones(count)
        for block in program.blocks:
            span, heads = block.span, block.start + block.heads
            if block.kind == "second_order":
                self.first[span] = self.second[span] = np.repeat(heads, block.sizes)
            elif block.kind == "rotated":
                self.first[span], self.weight[span] = np.repeat(heads, block.sizes), 0.5
                self.second[span] = self.first[span] + 1
                self.weight[heads], self.weight[heads + 1] = 1.0, 0.0
            elif block.kind == "psd":
                for place, order in square_matrices(block):
                    diagonal = place.start + np.arange(order) * (order + 1)
                    self.first[place], self.second[place] = (
                        np.repeat(diagonal, order),
                        np.tile(diagonal, order),
                    )
                    self.weight[place] = np.where(np.eye(order), 1.0, 0.5).ravel()
            elif block.exponents is None:
                self.first[heads] = heads + 1
            else:
                self.first[heads + 2], self.second[heads + 2] = heads, heads + 1
                self.weight[heads + 2] = block.exponents

    def shared(self, free: Array) -> Array:
        return self.weight * free[self.first] + (1 - self.weight) * free[self.second]

    def gathered(self, values: Array) -> Array:
        """The transpose of `shared`."""
        count = len(values)
        own = np.bincount(self.first, self.weight * values, count)
        return own + np.bincount(self.second, (1 - self.weight) * values, count)

    def factors(self, sizes: Array) -> Array:
        """Those that bring rows of these sizes to about 1, and none far above it."""
        logs = np.log2(sizes)
        free = np.full(len(sizes), -np.inf)
        own = (self.weight == 1) | (self.weight == 0)
        np.maximum.at(free, np.where(self.weight == 0, self.second, self.first)[own], logs[own])
        free = np.where(np.isfinite(free), np.round(free), 0.0)
        if not own.all():
            excess, raised = np.ceil(np.maximum(logs - self.shared(free) - 1, 0.0)), np.zeros(len(sizes))
            for owner in (self.first, self.second):
                np.maximum.at(raised, owner[~own], excess[~own])
            free += raised
        return np.exp2(-self.shared(free))

    def row_map(self, factors: Array) -> Matrix:
        from scipy import sparse

        mapped = sparse.diags_array(factors, format="csr")
        for block in self.program.blocks:
            if block.kind == "exponential":  # `c` grows by a factor if `a` grows by its logarithm times `b`
                a = block.start + block.heads
                shear = factors[a] * np.log(factors[a + 2] / factors[a])
                mapped = mapped + sparse.csr_array((shear, (a, a + 1)), shape=mapped.shape)
        return sparse.csr_array(mapped)


def is_well_scaled(program: ConicProgram) -> bool:
    """Whether every number of a linear program is zero, infinite or near enough to 1 as it stands."""
    limits = program.lower, program.upper, program.row_lower, program.row_upper
    sizes = np.abs(np.concatenate([program.matrix.data, program.cost, *limits]))
    return not ((sizes > 0) & (sizes < 2**-MILD) | (sizes > 2**MILD) & (sizes < np.inf)).any()


def column_units(program: ConicProgram, tolerated: float = MILD) -> Array:
    """A size for each unknown, from the data alone. Rescaling a row or an unknown rescales these alike."""
    if tolerated not in program.units:
        units = np.exp2(np.round(_fitted_logs(ConeScaling(program), tolerated)))
        program.units[tolerated] = units * power_of_two(
            np.maximum(_least_size(program, units) / 2 ** (tolerated - 5), 1.0)
        )
    return program.units[tolerated]


def _least_size(program: ConicProgram, units: Array) -> float:
    """How many units some unknown must be from zero, since zero breaks a row or a bound."""
    reach = program.terms(units)[: program.rows]
    of_rows = ratio(np.maximum(program.row_lower, -program.row_upper).clip(0.0), reach)
    return max(largest(of_rows), largest(np.maximum(program.lower, -program.upper).clip(0.0) / units))


def _typical(sizes: Array) -> float:
    """The median of those that are not zero, unless that would leave the largest out of a solver's range."""
    sizes = sizes[sizes > 0]
    return (
        max(float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2]), 1e-5 * sizes.max())
        if sizes.size
        else 1.0
    )


def _limit_sizes(lower: Array, upper: Array) -> Array:
    ends = np.abs([lower, upper])
    return np.where((ends < NO_LIMIT) & (ends > _NEGLIGIBLE), ends, 0.0).max(axis=0)


def _constants(program: ConicProgram) -> Array:
    sizes = np.abs(program.offset)
    sizes[: program.rows] = _limit_sizes(program.row_lower, program.row_upper)
    return sizes


def _fitted_logs(cones: ConeScaling, tolerated: float) -> Array:
    """Curtis and Reid's scaling: the logarithms of the scaled numbers are fitted to zero, here robustly.

    The limits are one more column, of unit 1; bounds, cost and the Hessian's diagonal are more rows.
    """
    program = cones.program
    size, count, columns = program.size, len(program.offset), np.arange(program.size)
    curvature = np.zeros(size) if program.hessian is None else np.sqrt(program.hessian.diagonal())
    parts = [
        (program.entry_rows, program.matrix.indices, program.matrix.data),
        (np.arange(count), np.full(count, size), _constants(program)),
        (np.full(size, count), columns, program.cost),
        (np.full(size, count + 1), columns, curvature),
        (np.full(size, count + 2), columns, 1 / _limit_sizes(program.lower, program.upper)),
    ]
    row, column, logs = (np.concatenate(part) for part in zip(*parts, strict=True))
    logs = np.log2(np.abs(logs))
    row, column, logs = (part[np.isfinite(logs)] for part in (row, column, logs))
    if not logs.size or np.count_nonzero(np.abs(logs) > tolerated) <= logs.size // 100:
        return np.zeros(size)

    def spread(free: Array) -> Array:
        of_rows = np.concatenate([cones.shared(free[:count]), free[count : count + 2], [0.0]])
        return of_rows[row] + np.append(free[count + 2 :], 0.0)[column]

    def collect(values: Array) -> Array:
        of_rows = np.bincount(row, values, count + 3)
        return np.concatenate(
            [cones.gathered(of_rows[:count]), of_rows[count:-1], np.bincount(column, values, size + 1)[:size]]
        )

    free, weights = np.zeros(count + 2 + size), np.ones(len(logs))
    for _ in range(3):
        misfit = logs + spread(free)
        residual, diagonal = -collect(weights * misfit), collect(weights) + 1e-9
        search = residual / diagonal
        product = residual @ search
        for _ in range(25):  # conjugate gradients; a factor of two is all the accuracy needed
            if not largest(residual / diagonal) > 0.05:
                break
            image = collect(weights * spread(search))
            length = product / (search @ image)
            free += length * search
            residual -= length * image
            product, before = residual @ (residual / diagonal), product
            search = residual / diagonal + product / before * search
        weights = _OUTLIER / np.maximum(np.abs(logs + spread(free)), _OUTLIER)
    return np.clip(np.nan_to_num(free[count + 2 :]), -200, 200)


@dataclass(frozen=True, eq=False)
class Scaled:
    """`program` is in `u`, where `z = origin + units * u`; its objective is `weight` times the old one."""

    program: ConicProgram
    origin: Array
    units: Array
    row_map: Matrix | Array  # a vector stands for a diagonal
    weight: float

    def restore(self, answer: Answer) -> Answer:
        point = self.units * answer.point + (answer.claim != "unbounded") * self.origin
        dual = answer.dual * self.row_map if self.row_map.ndim == 1 else answer.dual @ self.row_map
        return replace(answer, point=point, dual=dual / self.weight)


def scaled(
    program: ConicProgram, units: Array, origin: Array | None = None, sizes: Array | None = None
) -> Scaled:
    """In these units, about this origin. `sizes` of the rows default to their largest entries."""
    origin = np.zeros(program.size) if origin is None else origin
    cones = ConeScaling(program)
    if sizes is None:
        sizes = np.zeros(len(program.offset))
        np.maximum.at(sizes, program.entry_rows, np.abs(program.matrix.data) * units[program.matrix.indices])
        sizes[program.rows :] = np.maximum(sizes, np.abs(program.image(origin)))[program.rows :]
    factors, image, rows = cones.factors(sizes), program.image(origin), program.rows
    if program.blocks:
        row_map = cones.row_map(factors)
        matrix, offset = rescaled(row_map @ program.matrix, np.ones(len(image)), units), row_map @ image
        offset[:rows] = 0.0
    else:
        row_map, matrix, offset = factors, rescaled(program.matrix, factors, units), program.offset
    cost = program.gradient(origin) * units
    hessian = None if program.hessian is None else rescaled(program.hessian, units, units)
    steepness = np.abs(cost) if hessian is None else np.maximum(np.abs(cost), hessian.diagonal())
    weight = 1 / float(power_of_two(np.asarray(_typical(steepness))))
    moved = ConicProgram(
        cost * weight,
        None if hessian is None else hessian * weight,
        0.0,
        (program.lower - origin) / units,
        (program.upper - origin) / units,
        matrix,
        offset,
        (program.row_lower - image[:rows]) * factors[:rows],
        (program.row_upper - image[:rows]) * factors[:rows],
        program.blocks,
    )
    return Scaled(moved, origin, units, row_map, weight)


def units_at(program: ConicProgram, point: Array, before: Array) -> tuple[Array, Array]:
    """Sizes of the unknowns and of the rows, as they are at a point that is roughly right."""
    cones = ConeScaling(program)
    # Where all terms of a row vanish, the point says nothing of its size.
    sizes = program.terms(np.maximum(np.abs(point), 1e-6 * before))
    steepest = np.zeros(program.size)
    entries = np.abs(program.matrix.data) * cones.factors(sizes)[program.entry_rows]
    np.maximum.at(steepest, program.matrix.indices, entries)
    units = np.where(steepest > 0, 1 / steepest, np.maximum(np.abs(point), before))
    return power_of_two(np.minimum(units, np.maximum(1e3 * np.abs(point), before))), sizes

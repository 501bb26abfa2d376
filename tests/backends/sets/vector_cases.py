"""Random small sets. Each maker gives the set in the given unit, and its CVXPY constraints in unit 1."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from backends.sets.affine import Affine
from backends.sets.ball_in_box import BallInBox
from backends.sets.box import Box
from backends.sets.conic import ConicSet
from backends.sets.cut import CutSet
from backends.sets.ellipsoid import Ellipsoid
from backends.sets.knapsack import Knapsack
from backends.sets.l1_ball import L1Ball
from backends.sets.l2_ball import L2Ball
from backends.sets.monotone import Monotone
from backends.sets.norm_balls import GroupBall, LpBall
from backends.sets.product import Product
from backends.sets.second_order_cone import SecondOrderCone
from backends.sets.simplex import Simplex
from backends.sets.transport import Transport
from tests.backends.conic.forms import EntropyFloor, QuarticBalls, ball, cone, make_form

SIZE = 6


def between(values, lower, upper):
    lower, upper = np.ravel(lower), np.ravel(upper)
    low, high = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
    return [values[low] >= lower[low]] * bool(low.size) + [values[high] <= upper[high]] * bool(high.size)


def around(rng, values):
    """Bounds that hold the values: some equal to them, some infinite."""
    gaps = rng.choice([0, 1, 1, 1, np.inf], (2, *values.shape)) * rng.uniform(0.2, 2, (2, *values.shape))
    return values - gaps[0], values + gaps[1]


def batch(rng):
    count = int(rng.choice([1, 1, 2, 3]))
    return count, SIZE // count


def by_rows(x, count):
    return cp.reshape(x, (count, SIZE // count), order="C")


def box(rng, unit):
    lower, upper = around(rng, rng.normal(size=SIZE))
    return Box(unit * lower, unit * upper), lambda x: between(x, lower, upper)


def simplex(rng, unit):
    count, width = batch(rng)
    totals, at_most = rng.uniform(0.5, 3, count), rng.random() < 0.5
    lower = np.full(count, -np.inf) if at_most else totals
    region = Simplex(width, unit * totals, at_most, count)
    return region, lambda x: [x >= 0, *between(cp.sum(by_rows(x, count), axis=1), lower, totals)]


def _in_ball(rng):
    middle, sides = rng.normal(size=SIZE) * rng.integers(2), rng.choice([-1.0, 0, 0, 1], SIZE)
    return middle, sides * rng.integers(2), rng.uniform(0.5, 2, SIZE), rng.uniform(0.5, 2)


def group_ball(rng, unit):
    (middle, sides, weights, radius), groups = _in_ball(rng), rng.permutation([0, 0, 0, 1, 1, 2])
    return GroupBall(unit * middle, groups, weights[:3], unit * radius, sides), lambda x: [
        sum(weights[k] * cp.norm((x - middle)[groups == k]) for k in range(3)) <= radius,
        cp.multiply(sides, x - middle) >= 0,
    ]


def lp_ball(rng, unit):
    (middle, sides, weights, radius), order = _in_ball(rng), rng.choice([1.125, 1.5, 3, 16])
    return LpBall(unit * middle, weights, order, unit * radius, sides), lambda x: [
        cp.pnorm(cp.multiply(weights, x - middle), order) <= radius,
        cp.multiply(sides, x - middle) >= 0,
    ]


def knapsack(rng, unit):
    inside = rng.normal(size=batch(rng))
    lower, upper = around(rng, inside)
    row = rng.integers(-3, 4, inside.shape)
    low, high = around(rng, (row * inside).sum(axis=1))
    region = Knapsack(unit * lower, unit * upper, row, unit * low, unit * high)
    rows = sparse.block_diag(row[:, None].astype(float))
    return region, lambda x: between(x, lower, upper) + between(rows @ x, low, high)


def halfspace(rng, unit):
    row, limit = rng.normal(size=SIZE), rng.normal()
    return Knapsack(-np.inf, np.inf, row, -np.inf, unit * limit), lambda x: [row @ x <= limit]


def affine(rng, unit):
    matrix = rng.integers(-2, 3, (5, 3)) @ rng.normal(size=(3, SIZE))
    rhs = matrix @ rng.normal(size=SIZE)
    return Affine(matrix, unit * rhs), lambda x: [matrix @ x == rhs]


def l1_ball(rng, unit):
    shape = batch(rng)
    middle = rng.normal(size=shape) * rng.integers(2)
    weights, radius = rng.uniform(0.2, 3, shape) ** rng.integers(2), rng.uniform(0.5, 3, shape[0])
    return L1Ball(unit * middle, weights, unit * radius), lambda x: [
        cp.sum(cp.multiply(weights, cp.abs(by_rows(x, shape[0]) - middle)), axis=1) <= radius
    ]


def l2_ball(rng, unit):
    shape = batch(rng)
    middle, radius = rng.normal(size=shape) * rng.integers(2), rng.uniform(0.5, 3, shape[0])
    region = L2Ball(unit * middle, unit * radius)
    return region, lambda x: [cp.norm(by_rows(x, shape[0]) - middle, axis=1) <= radius]


def ball_in_box(rng, unit):
    middle, offset = rng.normal(size=(2, SIZE))
    lower, upper = around(rng, middle + offset)
    radius = 1.1 * np.linalg.norm(offset)
    region = BallInBox(unit * middle, unit * radius, unit * lower, unit * upper)
    return region, lambda x: [cp.norm(x - middle) <= radius, *between(x, lower, upper)]


def quadric(rng, unit, rank, drift):
    factor = rng.normal(size=(rank, SIZE))
    linear = rng.normal(size=rank) @ factor + drift * rng.normal(size=SIZE)
    inside = rng.normal(size=SIZE) * rng.integers(2)
    limit = np.sum((factor @ inside) ** 2) / 2 + linear @ inside + rng.random()
    region = Ellipsoid(factor.T @ factor, unit * linear, unit**2 * limit)
    return region, lambda x: [cp.sum_squares(factor @ x) / 2 + linear @ x <= limit]


def ellipsoid(rng, unit):
    return quadric(rng, unit, SIZE + 1, 0.0)


def cylinder(rng, unit):
    return quadric(rng, unit, 3, 0.0)


def paraboloid(rng, unit):
    return quadric(rng, unit, 4, 1.0)


def second_order_cone(rng, unit):
    count, width = batch(rng)
    apex, slope = rng.normal(size=(count, width)) * rng.integers(2), rng.uniform(0.3, 3)

    def constraints(x):
        offsets = by_rows(x, count) - apex
        return [cp.norm(offsets[:, 1:], axis=1) <= slope * offsets[:, 0]]

    return SecondOrderCone(width, slope, unit * apex, count), constraints


def monotone(rng, unit):
    count, width = batch(rng)
    lower, upper = rng.choice([-np.inf, -1.0]), rng.choice([np.inf, 0.5])
    return Monotone(width, unit * lower, unit * upper, count), lambda x: [
        cp.diff(by_rows(x, count), axis=1) >= 0,
        *between(x, np.full(SIZE, lower), np.full(SIZE, upper)),
    ]


def transport(rng, unit):
    plan = np.eye(3) if rng.random() < 0.3 else rng.random(rng.integers(2, 5, 2))
    plan[0] *= rng.random() < 0.8
    rows, columns = plan.sum(axis=1), plan.sum(axis=0)

    def constraints(x):
        matrix = cp.reshape(x, plan.shape, order="C")
        return [x >= 0, cp.sum(matrix, axis=1) == rows, cp.sum(matrix, axis=0) == columns]

    return Transport(unit * rows, unit * columns), constraints


def cut(rng, unit):
    maker, seed = rng.choice([box, simplex, knapsack, l1_ball, l2_ball]), rng.integers(1000)
    base, constraints = maker(np.random.default_rng(seed), unit)
    inside = maker(np.random.default_rng(seed), 1.0)[0].center()
    rows = rng.integers(-2, 3, (4, SIZE)) * 1.0
    rows[3] = rows[0] + rows[1]
    lower, upper = around(rng, rows @ inside)
    region = CutSet(base, rows, unit * lower, unit * upper, "intersection")
    return region, lambda x: constraints(x) + between(rows @ x, lower, upper)


def product(rng, unit):
    indices = np.split(rng.permutation(2 * SIZE), 2) + [slice(2 * SIZE, 3 * SIZE)]
    sets, rules = zip(*(maker(rng, unit) for maker in (simplex, l2_ball, l1_ball)), strict=True)
    region = Product(3 * SIZE, list(zip(indices, sets, strict=True)))
    return region, lambda x: [c for index, rule in zip(indices, rules, strict=True) for c in rule(x[index])]


def conic_polyhedron(rng, unit):
    inside, rows = rng.normal(size=SIZE), rng.integers(-2, 3, (5, SIZE)) * 1.0
    rows[4] = rows[0] + rows[1]
    sides = (*around(rng, inside), *around(rng, rows @ inside))
    form = make_form(SIZE, unit * sides[0], unit * sides[1], rows, unit * sides[2], unit * sides[3])
    return ConicSet(form, "polyhedron"), lambda x: between(x, *sides[:2]) + between(rows @ x, *sides[2:])


def conic_balls(rng, unit):
    middle, matrix = rng.normal(size=SIZE) / 3, rng.normal(size=(4, SIZE))
    cones = ball(unit * middle, unit * 2), cone("second_order", matrix, unit * np.eye(4)[0])
    form = make_form(SIZE, -unit / 2, cones=cones)
    return ConicSet(form, "intersection"), lambda x: [
        x >= -0.5,
        cp.norm(x - middle) <= 2,
        cp.norm(matrix[1:] @ x) <= matrix[0] @ x + 1,
    ]


def conic_hidden(rng, unit):
    matrix, eye = rng.normal(size=(4, SIZE)), np.eye(4)
    rows = np.block([[matrix, -eye], [-matrix, -eye], [np.zeros(SIZE), np.ones(4)]])
    form = make_form(SIZE, rows=rows, row_upper=unit * np.eye(9)[8], hidden=4)
    return ConicSet(form, "polyhedron"), lambda x: [cp.norm1(matrix @ x) <= 1]


def conic_psd(rng, unit):
    matrices = rng.normal(size=(SIZE, 3, 3))
    matrix = (matrices + matrices.transpose(0, 2, 1)).reshape(SIZE, 9).T
    form = make_form(SIZE, -unit, unit, cones=(cone("psd", matrix, unit * np.eye(3).ravel()),))
    return ConicSet(form, "intersection"), lambda x: [
        cp.abs(x) <= 1,
        cp.reshape(matrix @ x, (3, 3), order="C") + np.eye(3) >> 0,
    ]


def conic_exponential(rng, unit):
    power, eye = rng.uniform(0.2, 0.8), np.eye(SIZE)
    exponential = cone("exponential", [eye[0], 0 * eye[0], eye[1]], [0, unit, 2 * unit])
    cones = exponential, cone("power", eye[2:5], [2 * unit, 2 * unit, 0], exponents=np.array([power]))
    return ConicSet(make_form(SIZE, -unit, cones=cones), "intersection"), lambda x: [
        x >= -1,
        cp.exp(x[0]) <= x[1] + 2,
        cp.PowCone3D(x[2] + 2, x[3] + 2, x[4], power),
    ]


def conic_entropy(rng, unit):
    floor = rng.uniform(1.2, 1.7)
    form = make_form(SIZE, 0.0, np.inf, np.ones((1, SIZE)), unit, unit, smooth=(EntropyFloor(floor, unit),))
    return ConicSet(form, "intersection"), lambda x: [cp.sum(x) == 1, cp.sum(cp.entr(x)) >= floor]


def conic_quartic(rng, unit):
    middles = 1 + rng.uniform(-0.5, 0.5, (2, SIZE))
    form = make_form(SIZE, smooth=(QuarticBalls(unit * middles, unit),))
    return ConicSet(form, "intersection"), lambda x: [cp.norm(x - middle, 4) <= 1 for middle in middles]


MAKERS = [
    *(box, simplex, knapsack, halfspace, affine, l1_ball, l2_ball, ball_in_box, ellipsoid, cylinder),
    *(paraboloid, second_order_cone, monotone, transport, cut, product, conic_polyhedron, conic_balls),
    *(conic_hidden, conic_psd, conic_exponential, conic_entropy, conic_quartic, group_ball, lp_ball),
]

"""Builders of small conic forms."""

import numpy as np
from scipy import sparse

from backends.conic_form import Cones, ConicForm


def make_form(size, lower=-np.inf, upper=np.inf, rows=None, row_lower=-np.inf, row_upper=np.inf, **more):
    width = size + more.pop("hidden", 0)
    rows = sparse.csr_array((0, width) if rows is None else sparse.csr_array(rows), dtype=float)
    bounds = (np.full(width, side, float) for side in (lower, upper))
    limits = (np.full(rows.shape[0], side, float) for side in (row_lower, row_upper))
    return ConicForm(size, *bounds, rows, *limits, **more)


def cone(kind, matrix, offset=0.0, sizes=None, exponents=None):
    matrix = sparse.csr_array(matrix, dtype=float)
    height = matrix.shape[0]
    return Cones(kind, matrix, np.full(height, offset, float), np.array(sizes or [height]), exponents)


def ball(middle, radius):
    return cone("second_order", np.eye(len(middle) + 1)[:, 1:], np.append(radius, -np.asarray(middle)))


class EntropyFloor:
    """The entropy of `x / unit` is at least `floor`."""

    def __init__(self, floor, unit=1.0):
        self.floor, self.unit = floor, unit

    def values(self, point):
        shares = point / self.unit
        return np.array([self.floor + shares @ np.log(np.where(shares == 0, 1.0, shares))])

    def jacobian(self, point):
        return sparse.csr_array((1 + np.log(point / self.unit))[None] / self.unit)

    def hessian(self, point, weights):
        return sparse.diags_array(weights[0] / point / self.unit, format="csr")


class QuarticBalls:
    """`sum((x - middle)**4) <= radius**4`, for each row of `middles`."""

    def __init__(self, middles, radius):
        self.middles, self.radius = np.atleast_2d(middles), radius

    def values(self, point):
        return ((point - self.middles) ** 4).sum(axis=1) - self.radius**4

    def jacobian(self, point):
        return sparse.csr_array(4 * (point - self.middles) ** 3)

    def hessian(self, point, weights):
        return sparse.diags_array(12 * weights @ (point - self.middles) ** 2, format="csr")

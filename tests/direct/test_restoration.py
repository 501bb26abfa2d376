"""Rows that an interior-point solver leaves slightly broken are made to hold."""

import numpy as np
import pytest
from scipy import sparse

from backends.direct.program import ConicProgram
from backends.direct.restoration import restored


def program(matrix, row_lower, row_upper, lower=-np.inf):
    count, size = np.shape(matrix)
    bounds = np.full(size, lower), np.full(size, np.inf)
    limits = np.array(row_lower, float), np.array(row_upper, float)
    matrix = sparse.csr_array(np.array(matrix, float))
    return ConicProgram(np.ones(size), None, 0.0, *bounds, matrix, np.zeros(count), *limits, ())


def test_an_unknown_above_a_kink_is_raised_and_the_others_stay():
    above_abs = program([[1, -1], [1, 1]], [0, 0], [np.inf, np.inf])
    assert restored(above_abs, np.array([0.25, 0.5])).tolist() == [0.5, 0.5]


def test_a_tiny_equation_holds_on_its_own_scale():
    two_totals = program([[1, 1, 0, 0], [0, 0, 1, 1]], [1, 1e-6], [1, 1e-6], lower=0.0)
    point = restored(two_totals, np.array([0.5, 0.5, 4e-7, 5e-7]))
    assert point[2:].sum() == pytest.approx(1e-6, rel=1e-8) and point[:2].sum() == 1 and point.min() > 0

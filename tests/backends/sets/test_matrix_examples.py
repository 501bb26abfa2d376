"""Sets of matrices on examples with known answers."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.sparse import csr_array, vstack

from backends.sets.base import EmptySet
from backends.sets.correlation import PsdCut
from backends.sets.matrix_balls import NuclearBall, SpectralBall
from backends.sets.sdd import Sdd
from backends.sets.spectral import Spectral
from backends.sets.symmetric import Symmetric
from tests.backends.matrix_cases import correlation, entry_rows, symmetric

INF = np.inf


def fixed(order, entries, unit_diagonal=True, scale=1.0):
    entries = {(k, k): 1.0 for k in range(order) if unit_diagonal} | entries
    values = scale * np.array(list(entries.values()), dtype=float)
    return PsdCut(order, entry_rows(order, *zip(*entries, strict=True)), values, values)


def test_names():
    assert Symmetric(2, np.full((2, 2), -INF), np.full((2, 2), INF)).name == "free"
    assert Symmetric(2, np.zeros((2, 2)), np.full((2, 2), INF)).name == "box"
    assert Spectral(3).name == Spectral(3, trace_lower=0).name == "psd"
    assert Spectral(3, trace_upper=2).name == Spectral(3, 0, INF, 2, 2).name == "spectrahedron"
    assert Spectral(3, 0.1).name == Spectral(3, shift=np.eye(3)).name == "intersection"
    assert correlation(3).name == "correlation"
    assert correlation(3, 2.0).name == fixed(3, {(0, 1): 0.5}).name == "intersection"


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize(
    "build",
    [
        lambda s: Spectral(3, least=s, trace_upper=2 * s),
        lambda s: Spectral(3, trace_lower=-s, trace_upper=-s),
        lambda s: Spectral(3, s, s / 2),
        lambda s: Symmetric(2, s * np.array([[0, 2], [0, 0]]), s * np.array([[3, 3], [1, 3]])),
        lambda s: Sdd(3, np.full((3, 3), s), np.full((3, 3), 1.5 * s)),
        lambda s: NuclearBall((2, 3), -s),
        lambda s: fixed(3, {(0, 0): -1}, scale=s),
        lambda s: fixed(3, {(0, 1): 0.1, (1, 0): 0.2}, scale=s),
        lambda s: fixed(6, {(0, 1): 0.5, (0, 2): 0.5, (1, 2): -0.5001}, scale=s),
        lambda s: fixed(6, {(0, 1): 1, (0, 2): 0.5, (1, 2): 0.4}, scale=s),
        lambda s: fixed(4, {(0, 0): 1, (1, 1): 1, (0, 1): 2}, unit_diagonal=False, scale=s),
        lambda s: fixed(2, {(0, 0): 0, (1, 1): 0, (0, 1): 1}, scale=s),
        lambda s: PsdCut(
            3, entry_rows(3, *np.triu_indices(3)), np.full(6, -INF), s * np.array([1, -0.6, -0.6, 1, -0.6, 1])
        ),
    ],
)
def test_empty_sets_are_found(build, scale):
    with pytest.raises(EmptySet):
        build(scale).center()


@pytest.mark.parametrize(
    "build",
    [
        lambda: Spectral(1, 0, INF, 0, 0),
        lambda: Spectral(3, trace_upper=0),
        lambda: Sdd(3, upper=np.zeros((3, 3))),
        lambda: Sdd(1, upper=np.zeros((1, 1))),
        lambda: SpectralBall((2, 3), 0.0),
        lambda: correlation(3, 0.0),
        lambda: PsdCut(3, csr_array(np.eye(3).reshape(1, 9)), np.array([-INF]), np.zeros(1)),
    ],
)
def test_sets_of_only_zero(build):
    region = build()
    target = np.random.default_rng(0).normal(size=region.size)
    for point in (region.project(target), region.center(), region.minimize_linear(target)):
        assert point == pytest.approx(0, abs=1e-15)


def test_a_cut_without_rows_is_the_cone():
    target = np.random.default_rng(0).normal(size=16)
    cut = PsdCut(4, csr_array((0, 16)), np.zeros(0), np.zeros(0))
    assert cut.project(target) == pytest.approx(Spectral(4).project(target), abs=1e-13)


def test_highams_nearest_correlation_matrix():
    nearest = correlation(3).project(np.array([1.0, 1, 0, 1, 1, 1, 0, 1, 1]))
    assert nearest[[1, 2, 5]] == pytest.approx([0.7607, 0.1573, 0.7607], abs=5e-5)


@pytest.mark.parametrize("entries", [{}, {(0, k): 0.05 for k in range(1, 120)}])
@pytest.mark.parametrize("size", [0.1, 3.0])
def test_a_large_cut_returns_the_point_that_a_target_was_built_from(entries, size):
    random = np.random.default_rng(0)
    region = fixed(120, entries)
    answer = region.project(size * symmetric(random, 120).ravel()).reshape(120, 120)
    values, vectors = np.linalg.eigh(answer)
    null = vectors[:, values < 1e-9]
    assert null.size and region.violation(answer.ravel()) < 1e-11
    target = answer - null @ null.T + np.diag(random.normal(size=120))
    assert fixed(120, entries).project(target.ravel()) == pytest.approx(answer.ravel(), abs=1e-9)


def test_max_cut_of_an_odd_cycle():
    """The relaxation's value is `n (1 + cos(pi / n)) / 2`."""
    step = np.roll(np.eye(21), 1, axis=0)
    cost = ((2 * np.eye(21) - step - step.T) / 4).ravel()
    region, best = correlation(21), 21 * (1 + np.cos(np.pi / 21)) / 2
    point = region.center()
    for length in (0.0, 1.0, 10.0, region.reach, region.reach):
        point = region.project(point + length * cost)
        assert cost @ point <= best + 1e-12 <= cost @ point + region.linear_gap(-cost, point) + 2e-12
    assert region.linear_gap(-cost, point) < 1e-7


def test_a_correlation_fixed_at_one_merges_two_rows():
    target = np.array([[1, 0, 0.9], [0, 1, -0.3], [0.9, -0.3, 1]])
    expected = [1, 1, 0.3, 1, 1, 0.3, 0.3, 0.3, 1]
    assert fixed(3, {(0, 1): 1}).project(target.ravel()) == pytest.approx(expected, abs=1e-11)


def test_a_singular_fixed_block_keeps_its_null_vector():
    region = fixed(8, {(0, 1): -0.5, (0, 2): -0.5, (1, 2): -0.5})
    point = region.project(symmetric(np.random.default_rng(0), 8).ravel())
    assert region.violation(point) < 1e-11
    assert point.reshape(8, 8)[:3].sum(axis=0) == pytest.approx(0, abs=1e-10)


def test_bisection_of_a_cycle_of_four():
    """With `sum(X) == 0` the set has no interior; the balanced cuts of the cycle give the answer."""
    rows = vstack([entry_rows(4, range(4), range(4)), csr_array(np.ones((1, 16)))])
    values = np.array([1.0, 1, 1, 1, 0])
    region, edges = PsdCut(4, rows, values, values), np.roll(np.eye(4), 1, axis=0).ravel()
    assert edges @ region.minimize_linear(-edges) == pytest.approx(0, abs=1e-8)


def test_the_center_of_a_cut_is_definite():
    center = fixed(3, {(0, 1): 0.9, (0, 2): 0.9}).center()
    assert np.linalg.eigvalsh(center.reshape(3, 3))[0] > 1e-4


@pytest.mark.parametrize("shape", [(2, 5), (5, 2), (1, 4)])
@pytest.mark.parametrize(("kind", "dual_norm"), [(NuclearBall, 2), (SpectralBall, "nuc")])
def test_balls_of_oblong_matrices(shape, kind, dual_norm):
    region, target = kind(shape, 0.5), np.random.default_rng(0).normal(size=shape).ravel()
    point = region.project(target)
    normal = target - point
    support = 0.5 * np.linalg.norm(normal.reshape(shape), dual_norm)
    assert region.violation(point) < 1e-14
    assert [normal @ point, normal @ region.minimize_linear(-normal)] == pytest.approx([support] * 2)


def test_a_large_spectrahedron_reads_mostly_zero_matrices():
    random = np.random.default_rng(0)
    matrix = block_diag(*(symmetric(random, width) for width in [1] * 150 + [2] * 20 + [10]))
    region, least = Spectral(200, 0, INF, 1, 1), np.linalg.eigvalsh(matrix)[0]
    assert matrix.ravel() @ region.minimize_linear(matrix.ravel()) == pytest.approx(least)
    assert region.linear_gap(matrix.ravel(), region.center()) == pytest.approx(matrix.trace() / 200 - least)
    assert Spectral(200).violation(matrix.ravel()) == pytest.approx(-least)

"""The prox, the subgradients and the conjugate of random penalties, by their defining inequalities."""

import numpy as np
import pytest

from backends.proximal.penalty import Block, Groups, Penalty
from modeler.atoms import lookup
from modeler.atoms.matrix import DUAL_NORMS
from modeler.atoms.records import MatrixAtom

SINGLES, GROUPED, SHAPE = 8, 9, (2, 3)
SIZE = SINGLES + GROUPED + 6


def random_penalty(rng, kind):
    """Single entries with any bounds, three groups with bounds at their middle, and perhaps a block."""
    is_single, is_kinked = np.arange(SIZE) < SINGLES, np.arange(SIZE) < SINGLES + GROUPED

    def some(values, mask, otherwise):
        return np.where(mask & (rng.random(SIZE) < 0.6), values, otherwise)

    middle = rng.normal(size=SIZE) * rng.integers(2)
    left, right = some(-rng.random(SIZE), is_kinked, 0.0), some(rng.random(SIZE), is_kinked, 0.0)
    lower = some(np.where(is_single, rng.normal(size=SIZE) - 1, middle), is_kinked, -np.inf)
    upper = some(np.maximum(lower, 0.0) + rng.random(SIZE), is_single, np.inf)
    owners = np.where(is_kinked & ~is_single, np.arange(SIZE) % 3, 3)
    blocks = ()
    if kind:
        atom = lookup(kind, MatrixAtom)
        blocks = (
            Block(
                np.flatnonzero(~is_kinked).reshape(SHAPE),
                0.7,
                atom.value,
                atom.prox,
                DUAL_NORMS[kind],
                kind == "nuclear",
            ),
        )
    return Penalty(left, right, middle, lower, upper, Groups(owners, np.append(rng.random(3), 0.0)), blocks)


def nearby(rng, penalty, point):
    for scale in (1e-4, 1e-2, 1.0, 30.0):
        for _ in range(15):
            yield penalty.clipped(point + scale * rng.normal(size=SIZE) * (rng.random(SIZE) < 0.3))


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("kind", [None, "nuclear", "spectral"])
@pytest.mark.parametrize("seed", range(8))
def test_the_prox_leaves_a_subgradient(seed, kind):
    rng = np.random.default_rng(seed)
    penalty = random_penalty(rng, kind)
    step = penalty.evened(rng.lognormal(size=SIZE)) if seed % 2 else 0.8
    target = 2 * rng.normal(size=SIZE)
    point = penalty.prox(target, step)
    force, value = (target - point) / step, penalty.fresh().value(point)
    assert penalty.value(point) == pytest.approx(value, abs=1e-12)
    assert np.array_equal(point, penalty.clipped(point))
    for other in nearby(rng, penalty, point):
        assert penalty.value(other) >= value + force @ (other - point) - 1e-11
    if not kind:
        assert np.abs(penalty.residual(point, -force)).max() < 1e-12


@pytest.mark.parametrize("kind", [None, "nuclear", "spectral"])
@pytest.mark.parametrize("seed", range(8))
def test_the_conjugate_bounds_the_scaled_force_everywhere(seed, kind):
    rng = np.random.default_rng(seed)
    penalty = random_penalty(rng, kind)
    point, force = penalty.prox(2 * rng.normal(size=SIZE), 1.0), rng.normal(size=SIZE)
    force[penalty.dual(point, force).loose] = 0.0
    dual = penalty.dual(point, force)
    assert 0 < dual.share <= 1 and not dual.loose.size
    # The proximal point method climbs to the supremum that defines the conjugate.
    best = point
    for _ in range(30):
        best = penalty.prox(best + 1e4 * dual.share * force, 1e4)
    assert dual.share * force @ best - penalty.value(best) == pytest.approx(dual.conjugate, abs=1e-7)

"""The speed benchmark's own tools are right. Nothing here looks at a time."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from benchmarks.speed import instances, solvers
from benchmarks.speed.races import Race, against_peers
from benchmarks.speed.timing import ACCURACY, error_of

CLARABEL = partial(solvers.cvxpy, solver="CLARABEL")
PAIRS = [
    (partial(instances.torsion, 12), solvers.lbfgsb_torsion),
    (partial(instances.nonnegative, 40, 10), solvers.lbfgsb_nonnegative),
    (partial(instances.nonnegative, 40, 10), partial(solvers.lbfgsb_nonnegative, by_gram=True)),
    (partial(instances.nonnegative, 40, 10), solvers.scipy_nnls),
    (partial(instances.portfolio, 30), CLARABEL),
    (partial(instances.dominant, 6), CLARABEL),
    (partial(instances.spectrahedron, 6), CLARABEL),
    (partial(instances.correlation, 6), CLARABEL),
]


@pytest.mark.parametrize(("make", "peer"), PAIRS)
def test_a_peer_solves_the_same_problem_and_a_wrong_answer_is_caught(make, peer):
    instance = make()
    answer = peer(instance)(1e-9)
    optimum = instance.value(answer)
    assert error_of(instance, solvers.ours(instance)(1e-6), optimum) <= ACCURACY
    assert error_of(instance, 1.1 * answer, optimum) > ACCURACY
    assert error_of(instance, np.nan * answer, optimum) > ACCURACY


@pytest.mark.parametrize(("make", "peer"), PAIRS[:3])
def test_a_peer_stops_at_the_target_whatever_its_tolerance(make, peer):
    instance = make()
    optimum = instance.value(peer(instance)(1e-14))
    target = optimum + 1e-2 * abs(optimum)
    for tol in (0.5, 1e-14):
        assert (
            optimum + 1e-6 * abs(optimum)
            < instance.value(peer(replace(instance, target=target))(tol))
            <= target
        )


def test_a_race_gives_a_row_with_a_ratio():
    race = Race(partial(instances.nonnegative, 40, 10), {"nnls": solvers.scipy_nnls})
    *_, row = against_peers({"small": race}, patience=120)
    name, _, peer, ratio = (cell.strip() for cell in row.split("|")[1:5])
    assert (name, peer.split()[0]) == ("small", "nnls:")
    assert np.isfinite(float(ratio))

import math

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from benchmarks.programs import races, solvers
from benchmarks.programs.instances import Program


def program(tmp_path, total=4, **more):
    """Minimise 1 - x - 2 y, with x + y <= total, x >= 0 and 0 <= y <= 3."""
    A = scipy.sparse.csc_array([[1.0, 1], [1, 0], [0, 1]])
    arrays = {"q": [-1, -2], "r": 1, "A": A, "l": [-1e20, 0, 0], "u": [total, 1e20, 3], **more}
    scipy.io.savemat(tmp_path / "small.mat", arrays)
    return Program.read(tmp_path / "small.mat")


@pytest.mark.parametrize("name", solvers.PEERS)
@pytest.mark.parametrize(("more", "answer"), [({}, [1, 3]), ({"P": np.eye(2)}, [1, 2])])
def test_each_solver_is_given_the_same_program(tmp_path, name, more, answer):
    small = program(tmp_path, **more)
    assert solvers.peer(name, small, 1e-9, 60).point == pytest.approx(answer, abs=1e-5)
    assert solvers.ours(small, 1e-9, 60).point == pytest.approx(answer, abs=1e-5)


def test_only_a_right_answer_is_timed(tmp_path):
    small = program(tmp_path)
    truth = races.truth_of(small, 60)
    assert truth.value == pytest.approx(-6)
    assert races.is_right(small, solvers.Answer("optimal", np.array([1.0, 3])), truth)
    for point in ([0, 3], [-1, 4], None):  # too high; as low, but outside; no point
        wrong = solvers.Answer("optimal", np.array(point)) if point else solvers.Answer("infeasible")
        assert races.seconds_of(lambda *_, wrong=wrong: wrong, small, truth, 60) == math.inf


def test_the_table_takes_in_infeasible_programs(tmp_path):
    lines = list(races.table([("small", program(tmp_path)), ("empty", program(tmp_path, -1))], 60))
    assert lines[-1].startswith("All: 2 of 2 solved")


def test_the_summary_names_what_its_mean_leaves_out():
    expected = "2 of 3 solved (not c); on those, geometric mean 2.00, worst 8.00 (b)"
    assert races.summary({"a": 0.5, "b": 8, "c": math.inf}) == expected

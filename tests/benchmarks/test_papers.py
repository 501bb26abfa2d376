"""The reproduction of the papers runs at a tiny size, and its own tools are right."""

import numpy as np
import pytest
from scipy import io

from benchmarks.papers import command
from benchmarks.papers.listing import least_projection
from benchmarks.papers.report import Report
from benchmarks.papers.searches import profile
from benchmarks.papers.sizes import Batch, Size

TINY = Size(
    zeta=Batch(1, 3, 3),
    gamma=Batch(1, 40, 40),
    searches_one=Batch(1, 4, 4),
    searches_two=Batch(2, 30, 40),
    g3_order=20,
    timed_armijo=(20,),
    timed_constant=(20,),
    grid_share=0.08,
    logistic_sets=("splice", "a1a"),
    logistic_starts=1,
    least_norm_iterations=300,
)


def run(*arguments):
    return command.main([str(argument) for argument in arguments], {"quick": TINY})


def test_every_experiment_runs_and_its_answers_hold(tmp_path, capsys):
    random = np.random.default_rng(0)
    io.savemat(tmp_path / "splice.mat", {"X": random.normal(size=(40, 4)), "y": random.choice([-1, 1], 40)})
    status = run("--data", tmp_path, "--output", tmp_path / "out")
    printed = capsys.readouterr().out
    assert status == 0, printed
    assert "| splice" in printed and "Skipped a1a" in printed
    assert len(list((tmp_path / "out").glob("*.md"))) == len(command.EXPERIMENTS)


def test_a_failed_check_fails_the_command(monkeypatch, capsys):
    report = Report()
    report.check("the error", np.nan, 1.0)
    monkeypatch.setitem(command.EXPERIMENTS, "zeta", lambda size: report)
    assert run("--only", "zeta") == 1
    assert "FAILED: the error" in capsys.readouterr().out


def test_a_missing_data_folder_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit):
        run("--data", tmp_path / "missing")
    assert "is not a folder" in capsys.readouterr().err


def test_a_profile_counts_the_instances_within_each_factor():
    factors, shares = profile(np.array([[1, 2], [9, 3], [5, 5]]))
    assert factors[:3].tolist() == [1, 2, 3]
    assert (3 * shares[:, :3]).tolist() == [[2, 2, 3], [2, 3, 3]]


@pytest.mark.parametrize("gamma", [0.0, 0.1, 0.4999])
def test_the_listed_projection_meets_the_gamma_rule(gamma):
    noise = np.random.default_rng(0).normal(size=(30, 30))
    anchor = np.eye(30) / 30
    target = anchor + (noise + noise.T) / 50
    point, rank = least_projection(target, anchor, gamma)
    worst = np.linalg.eigvalsh(target - point)[-1] - np.vdot(target - point, point)
    assert worst <= gamma * np.sum((point - anchor) ** 2) + 1e-12
    assert np.trace(point) == pytest.approx(1)
    assert np.count_nonzero(np.linalg.eigvalsh(point) > 1e-12) == rank

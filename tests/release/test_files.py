"""A model and results that the release wrote open whole, and results are still written as they were."""

import csv
import json

import numpy as np
import pytest
import scipy.io

import modeler
from modeler.cli import main
from tests.release.recording import FILES, stored

PLAN = FILES / "plan.opt"
GOODS = ("bread", "crème", "nuts, salted")
# The cap holds the nuts, the budget takes 1 from each other good, and X loses its negative eigenvalue.
ANSWER = {"x": np.array([2, 3, 1]), "X": np.full((2, 2), 1.5), "t": -1 / 3}


def test_the_model_keeps_its_meaning():
    result = modeler.solve(PLAN)
    assert result.status == "optimal" and result.objective == pytest.approx(19)
    assert result.labels["x"] == (GOODS,) and result["spent"] == pytest.approx(6)
    assert result.duals["budget"] == pytest.approx(-2)
    assert result.duals["caps"] == pytest.approx([0, 0, -6], abs=1e-6)
    for name, value in ANSWER.items():
        assert result[name] == pytest.approx(value)


@pytest.mark.parametrize("suffix", ["json", "csv", "npz", "mat"])
def test_a_saved_result_is_a_start_with_its_labels(suffix):
    """The goods come in another order, and nothing but the file could put the first iterate there."""
    text = "param a[n]; var x[n], X[2, 2], t; minimize sumsq(x - a) + sumsq(X) + t^2"
    steps = []
    data = {"a": dict.fromkeys(reversed(GOODS), 0)}
    modeler.solve(text, data, start=FILES / f"saved.{suffix}", callback=steps.append)
    for name, value in (ANSWER | {"x": ANSWER["x"][::-1]}).items():
        assert steps[0][name] == pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_saved_arrays_are_data(suffix):
    path = FILES / f"saved.{suffix}"
    result = modeler.solve(
        "param x[n], X[2, 2]; var y[n]; minimize sumsq(y - x - sum(X))", {"x": path, "X": path}
    )
    assert result["y"] == pytest.approx(ANSWER["x"] + 6) and result.labels["y"] == (GOODS,)


def written(tmp_path, suffix):
    assert main(["solve", str(PLAN), "--output", str(tmp_path / f"now.{suffix}")]) == 0
    return tmp_path / f"now.{suffix}", FILES / f"saved.{suffix}"


def test_json_keeps_its_keys(tmp_path):
    now, released = json.loads(written(tmp_path, "json")[0].read_text()), stored("saved")
    for key, value in released.items():
        assert isinstance(now[key], type(value)) or key in ("gap", "residual") and now[key] is None, key
    for key in ("format_version", "status", "success", "labels"):
        assert now[key] == released[key]
    for key in ("values", "duals"):
        assert now[key].keys() == released[key].keys()
        for name, value in released[key].items():
            assert np.array(now[key][name]) == pytest.approx(np.array(value), abs=1e-6)
    assert now["history"][0].keys() >= released["history"][0].keys()


def test_csv_keeps_its_rows(tmp_path):
    now, released = (list(csv.reader(p.read_text("utf-8").splitlines())) for p in written(tmp_path, "csv"))
    assert now[0] == released[0] and [row[:-1] for row in now] == [row[:-1] for row in released]
    assert [float(row[-1]) for row in now[1:]] == pytest.approx([float(row[-1]) for row in released[1:]])


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_arrays_keep_their_names_and_shapes(tmp_path, suffix):
    def read(path):
        if suffix == "mat":
            return scipy.io.loadmat(path, spmatrix=False)
        with np.load(path) as archive:
            return dict(archive)

    now, released = map(read, written(tmp_path, suffix))
    for name in (name for name in released if not name.startswith("__")):
        assert now[name].shape == released[name].shape
        if released[name].dtype.kind == "f":
            assert now[name] == pytest.approx(released[name])
        else:
            assert now[name].tolist() == released[name].tolist()

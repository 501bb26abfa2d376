"""Data files survive a save, and finished work survives Ctrl-C."""

import json
import os
import pickle

import numpy as np
import pytest

import modeler
from modeler.cli import main

FIT = "param a[n]{}; param k = 1; var x[n]; minimize sumsq(x - k * a); s.t. x >= 0"
SAVERS = {
    "solve": modeler.solve,
    "multistart": lambda model, data: modeler.solve(model, data, multistart=2),
    "pickled": lambda model, data: pickle.loads(pickle.dumps(model.bind(data))).solve(),
    "sweep": lambda model, data: modeler.sweep(model, {"k": [1, 2]}, data),
    "a later point": lambda model, data: modeler.sweep(model, {"k": [1, 2]}, data)[1],
    "compare": modeler.compare,
}


@pytest.mark.parametrize("saver", SAVERS)
@pytest.mark.parametrize(("source", "data"), [(' from "a.csv"', {}), ("", {"a": "a.csv"})])
def test_saving_does_not_replace_the_data(saver, source, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("1\n2\n")
    outcome = SAVERS[saver](modeler.parse(FIT.format(source)), data)
    os.mkdir("elsewhere")
    monkeypatch.chdir("elsewhere")
    os.symlink("../a.csv", "link.csv")
    for path in ("../a.csv", tmp_path / "a.csv", "link.csv"):
        with pytest.raises(modeler.ModelError, match="would replace the model's data"):
            outcome.save(path)
    outcome.save("a.csv")
    assert (tmp_path / "a.csv").read_text() == "1\n2\n" and os.path.getsize("a.csv")


def test_a_result_may_replace_the_one_that_it_started_from(tmp_path):
    path = tmp_path / "saved.npz"
    modeler.solve(FIT.format(""), {"a": [1, 2]}).save(path)
    modeler.solve(FIT.format(""), {"a": [3, 4]}, start=path).save(path)
    with np.load(path) as saved:
        assert saved["x"] == pytest.approx([3, 4])


@pytest.mark.parametrize("finished", [1, 2])
def test_ctrl_c_between_the_methods_of_a_comparison_prints_the_rows(finished, tmp_path, monkeypatch, capsys):
    solve, calls = modeler.Problem._solve, []

    def interrupted(problem, options):
        if len(calls) > finished:  # the first call is the reference
            raise KeyboardInterrupt
        calls.append(options)
        return solve(problem, options)

    monkeypatch.setattr(modeler.Problem, "_solve", interrupted)
    (tmp_path / "fit.opt").write_text(FIT.format(" = [1, 2]"))
    main(["compare", str(tmp_path / "fit.opt"), "--json"])
    assert json.loads(capsys.readouterr().out)["columns"]["status"] == ["optimal"] * finished


def test_exhausted_memory_is_a_refusal():
    def exhaust(step):
        raise MemoryError

    with pytest.raises(modeler.ModelError, match="memory ran out"):
        modeler.solve("var x; start x = 3; minimize exp(x) - x", callback=exhaust)

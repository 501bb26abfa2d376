import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from modeler.cli import main
from modeler.cli.values import read_sweeps
from tests.portfolio import DATA, TEXT, stocks


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("p.opt").write_text(TEXT)
    Path("d.json").write_text(json.dumps(DATA))

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


def weights(run, flags):
    status, out, err = run(f"solve p.opt --json {flags}")
    assert (status, err) == (0, "")
    return json.loads(out)["values"]["x"]


def test_every_form_of_data(run):
    np.savez("d.npz", mu=[0.03, 0.08], other=[0.08, 0.03], gamma=2, S=DATA["Sigma"])
    assert weights(run, "--data d.json")[1] == pytest.approx(stocks(5), abs=1e-5)
    assert weights(run, "--data gamma=4 --data d.json")[1] == pytest.approx(stocks(4), abs=1e-5)
    assert weights(run, "--data d.npz --data Sigma=d.npz[S]")[1] == pytest.approx(stocks(2), abs=1e-5)
    assert weights(run, "--data mu=[0,0] --data Sigma=[[1,0],[0,3]]") == pytest.approx([0.75, 0.25], abs=1e-5)


def test_a_european_export_gives_labelled_weights(run):
    Path("mu.csv").write_text("Anlage;Rendite\nAnleihen;0,03\n=Aktien;0,08\n", encoding="utf-8-sig")
    Path("cov.csv").write_text(";=Aktien;Anleihen\n=Aktien;0,04;0\nAnleihen;0;0,01\n", encoding="utf-16")
    assert run("solve p.opt --data mu=mu.csv --data Sigma=cov.csv --output w.csv")[0] == 0
    saved = pd.read_csv("w.csv", index_col=0)["x"].to_dict()
    assert saved == pytest.approx({"Anleihen": 0.6, "'=Aktien": 0.4}, abs=1e-5)


def test_a_saved_result_starts_the_next_solve(run):
    assert run("solve p.opt --data d.json --data gamma=2 --output r.json")[0] == 0
    status, out, _ = run("solve p.opt --data d.json --start r.json --max-iter 0 --json")
    assert status == 1 and json.loads(out)["values"]["x"][1] == pytest.approx(stocks(2), abs=1e-5)


def test_options_are_flags(run):
    out = run("solve p.opt --data d.json --method sgp --line_search max --no-polish --tol 1e-8 --json")[1]
    assert json.loads(out)["method"] == "sgp"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--metod sgp", "did you mean `--method`"),
        ("--risk 2", "--data risk=VALUE"),
        ("--tol small", "`tol` cannot be"),
        ("gamma=2", "--data gamma=2"),
        ("--data gamma=0,5", "not a number"),
        ("--data gamma=nan", "NaN"),
        ("--data gamma=1 --data gamma=2", "twice"),
        ("--data gamma=[1,", "cannot read"),
        ("--data absent.mat", "does not exist"),
        ("--data other.json", "no array"),
        ("--data copy.json", "in both"),
        ("--output r.xyz", ".json .csv"),
        ("--output absent/r.json", "folder does not exist"),
        ("--output d.json", "replace the model's data"),
        ("--plot p.gif", ".png"),
        ("--sweep gamma=0:0.1:1", "0..1:11"),
        ("--sweep gamma=0.5..2", "number of points"),
        ("--sweep gamma=0..1:5:log", "reaches 0"),
        ("--sweep gamma=1..1e15", "100,000"),
        ("--sweep gamma=1,2 --output t.mat", ".json .csv"),
    ],
)
def test_bad_input_is_refused_before_solving(run, monkeypatch, flags, words):
    monkeypatch.setattr("modeler.pipeline.outcomes.run", lambda *_: pytest.fail("solved"))
    Path("other.json").write_text('{"other": 1}')
    Path("copy.json").write_text(json.dumps(DATA))
    status, out, err = run(f"solve p.opt --data d.json {flags}")
    assert (status, out) == (2, "") and err.startswith("error: ") and words in err


@pytest.mark.parametrize(
    ("line", "words"),
    [("", "a command is needed"), ("slove", "`solve`?"), ("p.opt", "`modeler solve p.opt`")],
)
def test_a_missing_command(run, line, words):
    status, _, err = run(line)
    assert status == 2 and words in err


def test_comparing_on_an_empty_set_names_the_conflict(run):
    Path("empty.opt").write_text("var x; minimize x^2; s.t. low: x >= 1; high: x <= 0")
    status, out, err = run("compare empty.opt --plot c.png")
    assert status == 1 and "`high`" in out and "not written" in err and not Path("c.png").exists()


def test_sweep_values():
    read = read_sweeps(["a=-1,2..4", "b=0..0.3:4", "c=0.01..100:3:log"])
    assert read == {"a": [-1, 2, 3, 4], "b": [0, 0.1, 0.2, 0.3], "c": [0.01, 1, 100]}


def test_sweep(run):
    status, out, _ = run("solve p.opt --data d.json --sweep gamma=2,5 --json --output t.csv")
    for columns in (json.loads(out)["columns"], pd.read_csv("t.csv")):
        assert list(columns['x["stocks"]']) == pytest.approx([stocks(2), stocks(5)], abs=1e-5)
    assert status == 0


def test_compare_explain_and_plot(run):
    status, out, _ = run("compare p.opt --data d.json --max-iter 100")
    assert status == 0 and out.split()[:3] == ["method", "status", "iterations"] and "\npgmm " in out
    assert "simplex" in run("explain p.opt --data d.json")[1]
    assert r"\begin{document}" in run("explain p.opt --data d.json --latex")[1]
    assert run("solve p.opt --data d.json --plot p.png")[0] == 0
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_check_needs_no_data_but_uses_what_is_at_hand(run):
    Path("file.opt").write_text('param c[n] from "absent.csv"\nvar x[n]\nminimize sumsq(x - c)')
    Path("name.opt").write_text("var x\nminimize y^2")
    Path("shape.opt").write_text("param c = [1, 2, 3]\nvar x[2]\nminimize sumsq(x - c)")
    Path("option.opt").write_text("var x\nminimize x^2\noption tol = 5")
    status, out, _ = run("check p.opt file.opt")
    assert status == 0 and out.count(": ok") == 2
    for start in ("name.opt:2:10: error: ", "shape.opt:3:", "option.opt:3:", "absent.opt:1:1: error: "):
        status, out, err = run(f"check {start.partition(':')[0]}")
        assert (status, out) == (2, "") and err.startswith(start)


def test_examples_overwrite_nothing(run):
    assert run("examples course")[0] == 0
    mine, removed, *_ = sorted(Path("course").glob("*.opt"))
    mine.write_text("my work")
    removed.unlink()
    status, out, err = run("examples course")
    assert status == 0 and mine.read_text() == "my work" and removed.exists()
    assert "copied 1 file " in out and mine.name in err
    assert run("examples p.opt")[0] == 2


@pytest.mark.parametrize("suffix", ["json", "csv", "npz", "mat"])
def test_every_format_of_result_is_a_start(run, suffix):
    Path("m.opt").write_text(
        "param c[n]; var t, x[n], X[2, 3]\n"
        "minimize (t - 7)^2 + sumsq(x - c) + sumsq(X - [[1, 2, 3], [4, 5, 6]])"
    )
    Path("c.json").write_text('{"=a": 1, "b, c": 2}')
    Path("turned.json").write_text('{"b, c": 0, "=a": 0}')
    assert run(f"solve m.opt --data c=c.json --output r.{suffix}")[0] == 0
    values = json.loads(run(f"solve m.opt --data c=turned.json --start r.{suffix} --max-iter 0 --json")[1])[
        "values"
    ]
    assert [values["t"], *values["x"], *np.ravel(values["X"])] == pytest.approx(
        [7, 2, 1, 1, 2, 3, 4, 5, 6], abs=1e-5
    )


def test_a_start_with_a_missing_entry_is_refused(run):
    Path("m.opt").write_text("var t, X[2, 2]; minimize t^2 + sumsq(X)")
    Path("r.csv").write_text("name,row,column,value\nX,1,1,0\nX,2,2,0\n")
    status, _, err = run("solve m.opt --start r.csv")
    assert status == 2 and "one number for each entry" in err

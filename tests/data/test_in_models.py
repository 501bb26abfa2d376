"""Files as models use them: options, several params, labels that meet, programs, and workbooks."""

import pickle
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import modeler
from modeler import ModelError
from modeler.cli import main
from modeler.data import files

FIT = "\nvar k\nminimize sumsq(b - k * a)"
# The vertex where both rows are tight is (3, 1).
LP = """Maximize
 obj: 3 doors + 2 panes + 5
Subject To
 hours: doors + panes <= 4
 wood: doors - panes <= 2
End
"""
# x^2 + xy + y^2 - 3x + 1, with 1 <= x + y <= 3 and y free, is least at (2, -1).
QPS = """NAME q
ROWS
 N cost
 L both
COLUMNS
 x cost -3 both 1
 y both 1
RHS
 rhs both 3 cost -1
RANGES
 rng both 2
BOUNDS
 FR bnd y
QUADOBJ
 x x 2
 x y 1
 y y 2
ENDATA
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text("k,a,b,c\np,1,2,7\nq,2,4,\nr,3,,1\ns,5,10,2\n")
    (tmp_path / "full.csv").write_text("k,u,v,y\np,1,0,2\nq,0,1,3\nr,1,1,5\n")
    return tmp_path


def test_gaps_are_dropped_from_every_param_of_the_dimension(folder):
    (folder / "w.csv").write_text("k,w\ns,1\nz,9\nr,1\nq,1\np,1\n")
    text = 'param plain[n]\nparam a[n], b[n] from "t.csv" with gaps = "drop"\nparam w[n] from "w.csv"'
    result = modeler.solve(text + FIT + "\nshow k, w, plain", {"plain": [10, 20, 30, 40]})
    assert result["k"] == pytest.approx(2)
    assert result.labels["w"] == (("p", "q", "s"),) and result["plain"].tolist() == [10, 20, 40]
    assert "1 with a gap (`r`)" in result.notes[0] and "`z`" in result.notes[0]


def test_dropping_matches_dates_across_formats(folder):
    (folder / "a.csv").write_text("d,a\n2024-01-13,1\n2024-01-14,2\n2024-01-15,3\n")
    (folder / "b.csv").write_text("d;b\n15.01.2024;9\n13.01.2024;3\n")
    result = modeler.solve(
        'param a[n] from "a.csv" with gaps = "drop"\nparam b[n] from "b.csv"' + FIT + "\nshow k, b"
    )
    assert result["b"].tolist() == [3, 9] and result["k"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ('gap = "drop"', "did you mean `gaps`"),
        ('gaps = "fill"', '"drop"'),
        ("table = 1.5", "from 1"),
        ('encoding = "rot13"', "cp1251"),
        ('labels = "kk"', "no column `kk`"),
    ],
)
def test_bad_options(option, message):
    with pytest.raises(ModelError, match=message) as caught:
        modeler.solve(f'param a[n], b[n] from "t.csv" with {option}' + FIT)
    assert caught.value.line == 1


def test_a_file_is_read_once(monkeypatch):
    calls, read = [], files.read_guessing
    monkeypatch.setattr(files, "read_guessing", lambda *arguments: calls.append(1) or read(*arguments))
    modeler.solve('param a[n] from "full.csv"["u"]\nparam b[n] from "./full.csv"["y"]' + FIT)
    assert len(calls) == 1


def test_a_matrix_and_the_column_that_it_explains():
    fit = "\nvar w[n]\nminimize sumsq(X @ w - y)"
    result = modeler.solve('param X[m, n], y[m] from "full.csv"' + fit)
    assert result["w"] == pytest.approx([2, 3]) and not result.notes
    result = modeler.solve('param X[m, n] from "full.csv"\nparam y[m] from "full.csv"' + fit)
    assert "`X` holds `y`" in result.notes[0]


def test_two_params_never_share_the_only_column_in_silence(folder):
    (folder / "one.csv").write_text("k,a\np,1\nq,2\n")
    assert "same data" in modeler.solve('param a[n] from "one.csv"\nparam b[n] from "one.csv"' + FIT).notes[0]
    with pytest.raises(ModelError, match="same data"):
        modeler.solve('param a[n], b[n] from "one.csv"' + FIT)


def test_a_heading_of_the_params_name_is_never_replaced(folder):
    (folder / "r.json").write_text('[{"a": "x", "b": 1}, {"a": "y", "b": 2}]')
    frame = pd.DataFrame({"a": ["x", "y"], "b": [1, 2]})
    for data in ("r.json", frame, frame.set_index("a")):
        with pytest.raises(ModelError, match="text"):
            modeler.solve("param a[n], b[n]" + FIT, {"a": data, "b": [1, 2]})


def test_check_and_explain_say_what_was_read(folder, capsys):
    (folder / "s.csv").write_text("A title\n\nk,a,b\np,1,2\nq,2,4\nAverage,1.5,3\n")
    (folder / "m.opt").write_text('param a[n], b[n] from "s.csv"' + FIT)
    for command in ("check", "explain"):
        assert main([command, "m.opt"]) == 0
        said = " ".join(capsys.readouterr().out.split())
        assert (
            "length 3, from `s.csv`, column `b`, rows 4 to 6, labelled by column `k`; skipped row 1" in said
        )
        assert "`Average`" in said
    assert main(["solve", "m.opt", "--data", "a=full.csv[u]", "--data", "b=full.csv[v]"]) == 0


LABELLED = {
    "a": {"p": 1, "q": 2, "r": 4},
    "b": {"r": 30, "p": 10, "q": 20},
    "M": pd.DataFrame([[1, 0, 0], [0, 0, 2]], index=["i", "j"], columns=["q", "r", "p"]),
}


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a + b", [11, 22, 34]),
        ("b ./ a", [7.5, 10, 10]),
        ("max(10 * a, b)", [10, 20, 40]),
        ("a' @ b", 170),
        ("M @ a", [2, 2]),
        ("b' @ M'", [20, 20]),
        ("[M[i, :]' @ a for i in 1..2]", [2, 2]),
        ("hstack(a, b)", [[1, 10], [2, 20], [4, 30]]),
        ('a[1..2] + b[["q", "p"]]', [11, 22]),
        ("a[2..3] - a[1..2]", [1, 2]),
        ("a[[2, 3, 1]] - a", [1, 2, -3]),
        ('a[["q", "r", "p"]] - a', [1, 2, -3]),
        ('a[["p", "q"]] - a[["q", "p"]]', [-1, 1]),
    ],
)
def test_axes_that_meet(formula, expected):
    result = modeler.solve(f"param a[n], b[k], M[m, l]\nlet v = {formula}\nvar x\nminimize x^2", LABELLED)
    assert np.array_equal(result["v"], expected)


def test_programs(folder):
    (folder / "a.lp").write_text(LP)
    (folder / "q.qps").write_text(QPS)
    result = pickle.loads(pickle.dumps(modeler.load("a.lp"))).solve()
    assert (result.status, result.labels["x"]) == ("optimal", (("doors", "panes"),))
    assert (result.objective, *result["x"]) == pytest.approx((16, 3, 1))
    assert result.duals["at_most"] == pytest.approx([2.5, 0.5])
    result = modeler.solve("q.qps")
    assert (result.objective, *result["x"]) == pytest.approx((-2, 2, -1), abs=1e-5)
    assert main(["solve", "q.qps"]) == main(["check", "a.lp"]) == 0


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.lp", LP.replace("End", "General\n doors\nEnd"), "integer"),
        ("a.mps", QPS.replace("y both", "y bath"), "bath"),
        ("a.mps", "hello\n", "cannot be read"),
    ],
)
def test_programs_that_are_refused(folder, name, text, message):
    (folder / name).write_text(text)
    with pytest.raises(ModelError, match=message):
        modeler.solve(name)


def test_a_workbook_keeps_text_and_digits():
    text = "param t[n]\nvar x[n], X\nminimize sumsq(x - t) + (X - 5)^2\nsubject to cap: x <= 1"
    result = modeler.solve(text, {"t": {"=1+1": 0.1 + 0.2, "007": 3}})
    result.save("out.xlsx")
    book = openpyxl.load_workbook("out.xlsx")
    assert book.sheetnames == ["x", "X (2)", "constraints", "summary"]
    assert [(cell.value, cell.data_type) for cell in book["x"]["A"][1:]] == [("=1+1", "s"), ("007", "s")]
    assert [cell.value for cell in book["x"]["B"][1:]] == result["x"].tolist()
    assert [cell.value for cell in book["constraints"][3]][-1] == pytest.approx(result.duals["cap"][1])
    again = modeler.solve('param x[n], X from "out.xlsx"\nvar y\nminimize y^2\nshow x, X')
    assert again["x"].tolist() == result["x"].tolist() and again["X"] == result["X"]


def test_the_lesson_on_regression():
    examples = Path(__file__).parents[2] / "examples"
    flats = pd.read_csv(examples / "tables/flats.csv", skiprows=2).dropna()
    rent = flats["rent"].str.replace("[$,]", "", regex=True).astype(float)
    features = ("area", "rooms", "distance", "age")
    expected = np.linalg.lstsq(flats[list(features)].assign(one=1), rent)[0]
    result = modeler.solve(next(examples.glob("*_regression.opt")))
    assert [*result["effect"], result["base"]] == pytest.approx(expected, rel=1e-5)
    assert result.labels["effect"] == (features,) and "Kiln Street" in result.notes[0]


def test_a_sweep_reports_the_notes_on_its_data():
    text = 'param a[n], b[n] from "t.csv" with gaps = "drop"\nparam g = 0' + FIT + " + g * k^2"
    table = modeler.sweep(text, {"g": [0, 30]})
    assert table["k"] == pytest.approx([2, 1]) and repr(table).count("with a gap") == 1
    table.save("sweep.xlsx")
    assert pd.read_excel("sweep.xlsx")["k"].tolist() == pytest.approx([2, 1])


def test_an_unknown_takes_the_labels_that_it_is_multiplied_with():
    text = "param a[n], b[k], M[m, l]\nvar x[3]\nlet room = b - abs(x)\nmaximize a' @ x\nsubject to x <= b"
    result = modeler.solve(text, LABELLED)
    assert result.labels["x"] == (("p", "q", "r"),) and result["x"] == pytest.approx([10, 20, 30])
    assert result["room"] == pytest.approx([0, 0, 0], abs=1e-6) and "by label" in result.notes[0]

import json
from pathlib import Path

import numpy as np
import pytest

import modeler
from tests.portfolio import DATA, TEXT

NEAREST = "param c[n]; var x[n]; minimize sumsq(x - c); s.t. x >= 0"


def words_by_line(result):
    return [line.split() for line in repr(result).splitlines()]


def test_text_shows_labels_and_multipliers():
    lines = words_by_line(modeler.solve(TEXT, DATA, tol=1e-10))
    for line in (["status", "optimal"], ["objective", "0.025"], ["stocks", "0.4"]):
        assert line in lines
    assert ["dual", "of", "budget", "="] in [line[:4] for line in lines]


def test_show_chooses_what_is_printed():
    text = repr(modeler.solve(TEXT + "show risk, gamma", DATA, tol=1e-10))
    assert "risk = 0.01\ngamma = 5" in text and "stocks" not in text


def test_long_arrays_are_abridged():
    full = words_by_line(modeler.solve(NEAREST, {"c": np.arange(1, 1001)}))
    assert len(full) < 25 and ["1000", "1000"] in full and ["..."] in full
    sparse = words_by_line(modeler.solve(NEAREST, {"c": np.where(np.arange(1000) == 499, 7, -1)}))
    assert sparse[-1] == ["500", "7"] and "999" in sparse[-2]
    matrix = words_by_line(modeler.solve("var X[50, 60]; minimize sumsq(X - 2)"))
    assert len(matrix) < 25 and matrix[-1] == ["50", *"2222", "...", *"2222"]


def test_labels_cannot_steer_a_terminal_or_a_page():
    result = modeler.solve(NEAREST, {"c": {"a\x1b[2J\nb\u202e": 1, "<script>&": 2}})
    assert r"a\x1b[2J\nb\u202e" in repr(result)
    assert "&lt;script&gt;&amp;" in result._repr_html_() and "<script" not in result._repr_html_()
    table = modeler.sweep(NEAREST, {"c": [{"<script>\x1b": 1}]})
    assert "<script" not in table._repr_html_() and "\x1b" not in repr(table)


def test_json_keeps_every_key_of_the_first_version(tmp_path):
    modeler.solve(TEXT, DATA, tol=1e-10).save(tmp_path / "r.json")
    now = json.loads((tmp_path / "r.json").read_text())
    first = json.loads((Path(__file__).parent / "result-version-1.json").read_text())
    assert first.keys() <= now.keys() and first["history"][0].keys() <= now["history"][0].keys()
    assert now["labels"] == first["labels"] and now["format_version"] == 1
    assert now["values"]["x"] == pytest.approx([0.6, 0.4])


def test_json_is_strict(tmp_path):
    modeler.solve("var x[2]; minimize sumsq(x); s.t. 1 <= x <= 0").save(tmp_path / "r.json")
    saved = json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    assert saved["objective"] is None and saved["values"] == {"x": [None, None]}


def test_large_data_is_saved_only_if_shown(tmp_path):
    text = "let K = ones(200, 200); var x; minimize (x - sum(K))^2"
    for ending, names in (("", ["x"]), ("; show K", ["K", "x"])):
        result = modeler.solve(text + ending)
        result.save(tmp_path / "r.npz")
        with np.load(tmp_path / "r.npz") as saved:
            assert sorted(saved) == names and result["K"].shape == (200, 200)


def test_rounding_noise_is_marked_and_small_numbers_are_kept():
    text = "param c[n]; var x; minimize x^2; show c"
    assert repr(modeler.solve(text, {"c": [1, 1e-20, 1e-12, 0]})).split()[-7::2] == ["1", "~0", "1e-12", "0"]


def test_a_maximum_rests_on_concavity():
    assert "proved concave" in modeler.solve("var x; maximize -x^2").message

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import modeler
from tests.portfolio import DATA, TEXT

SAVED = Path(__file__).parent / "report" / "result-version-1.json"


def first_point(start, text=TEXT, data=DATA):
    seen = []
    modeler.solve(text, data, start=start, callback=lambda step: seen.append(dict(step.values)) or True)
    return seen[0]


@pytest.mark.parametrize(
    "start",
    [
        {"x": [0.25, 0.75]},
        {"x": np.array([[0.25], [0.75]], dtype=np.float32)},
        {"x": {"stocks": 0.75, "bonds": 0.25}},
        {"x": pd.Series({"stocks": 0.75, "bonds": 0.25})},
        np.array([0.25, 0.75]),
        {"x": [1.25, 1.75]},
    ],
)
def test_forms_of_a_start(start):
    assert first_point(start)["x"] == pytest.approx([0.25, 0.75])


def test_a_scalar_fills_and_the_model_supplies_the_rest():
    point = first_point({"X": 2}, "var X[2, 2], y; start y = 7; start X = 1; minimize sumsq(X) + y^2", {})
    assert point["X"].tolist() == [[2, 2], [2, 2]] and point["y"] == 7


@pytest.mark.parametrize("suffix", [None, ".json", ".csv", ".npz", ".mat"])
def test_an_earlier_result_is_matched_by_label(tmp_path, suffix):
    reversed_data = {"mu": {"stocks": 0.08, "bonds": 0.03}, "Sigma": [[0.04, 0], [0, 0.01]], "gamma": 2}
    start = modeler.solve(TEXT, reversed_data)
    if suffix:
        start.save(tmp_path / f"r{suffix}")
        start = tmp_path / f"r{suffix}"
    assert first_point(start)["x"] == pytest.approx([0.3, 0.7], abs=1e-5)


def test_a_file_of_the_first_format_version_still_starts_a_solve():
    assert first_point(SAVED, data={**DATA, "gamma": 2})["x"] == pytest.approx([0.6, 0.4], abs=1e-6)


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ({"X": 1}, "not an unknown"),
        ({"x": [1, 2, 3]}, "length 3.*length 2"),
        ({"x": [1, np.nan]}, "NaN"),
        ({"x": np.array([1, np.inf])}, "not finite"),
        ({"x": {"bonds": 1, "gold": 0}}, "gold"),
        ("absent.json", "does not exist"),
    ],
)
def test_bad_starts(start, words):
    with pytest.raises(modeler.ModelError, match=words):
        modeler.solve(TEXT, DATA, start=start)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 2}, "format version"),
        ({"values": []}, "not the result"),
        ({"values": {"y": 1}}, "no value for `x`"),
        ({"values": {"x": [None, 1]}}, "missing"),
        ({"labels": {"x": [["one"]]}}, "not the result"),
        ({"status": "infeasible"}, "infeasible"),
    ],
)
def test_bad_saved_starts(tmp_path, change, words):
    (tmp_path / "r.json").write_text(json.dumps(json.loads(SAVED.read_text()) | change))
    with pytest.raises(modeler.ModelError, match=words):
        modeler.solve(TEXT, DATA, start=tmp_path / "r.json")


def test_a_point_that_leaves_out_its_zeros_is_told_which():
    problem = modeler.parse("set F = {bread, milk, cola}; var x[F]; minimize sumsq(x)").bind()
    with pytest.raises(modeler.ModelError, match="no entry for `bread`"):
        problem.verify({"x": {"milk": 0, "cola": 1}})


def test_answers_worked_by_hand_may_be_fractions():
    from modeler.cli.values import read_point_words

    words = ["t=-4/3", "x=[1/3, -2/3, 1e-2]", 'y={"1/2": 1/4}']
    assert read_point_words(words, {}) == {"t": -4 / 3, "x": [1 / 3, -2 / 3, 0.01], "y": {"1/2": 0.25}}
    for word in ("t=1/0", "x=[1/0]", "t=1/2/3", "x=[1e-2/3]"):
        with pytest.raises(modeler.ModelError):
            read_point_words([word], {})

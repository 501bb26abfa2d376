"""What the page is given to show, without a browser."""

import asyncio
import os
import re
import signal
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import modeler
from modeler.expressions.evaluation import evaluate
from modeler.lab import markup, study, workers
from modeler.lab.files import Folder
from modeler.lab.picture import _pixels
from modeler.lab.sampling import values_at
from modeler.lab.sliders import Slider

EXAMPLES = Folder(Path(__file__).parents[2] / "examples")


def request(text, **fields):
    return study.Request(EXAMPLES.root, "model.opt", text, **fields)


def drawn(picture, kind):
    """The points, in the model's units, of the scenery's paths of one class."""
    paths = ElementTree.fromstring(picture.scenery).iterfind(f".//path[@class='{kind}']")
    pixels = np.array([float(n) for p in paths for n in re.findall(r"[-\d.]+", p.get("d"))]).reshape(-1, 2)
    low, high = _pixels(picture.view, picture.view.at(np.array([[0.0, 0.0], [1.0, 1.0]])))
    return picture.view.at((pixels - low) / (high - low))


@pytest.mark.parametrize("name", EXAMPLES.models())
def test_every_example_is_typeset(name):
    reading = study.read(study.Request(EXAMPLES.root, name, EXAMPLES.read(name)))
    assert not reading.errors
    shown = "".join(ElementTree.fromstring(reading.typeset).itertext())
    assert "imize" in shown and "\\" not in shown  # a command that was not understood stays as it is


@pytest.mark.parametrize(
    "formula",
    [
        "exp(x[1]) * x[2] - x[1]^3 / (2 + x[2]^2)",
        "logsumexp([[1, 2], [3, -1], [0, 1]] @ x) + norm(x - 1, 1) + max(x)",
        "logdet([[3, x[1]], [x[1], 4 + x[2]]]) + x' @ [[2, 1], [1, 3]] @ x",
        "sum(log(x)) + sum(cumsum(x)^2) + geomean(x + 2)",
    ],
)
def test_many_points_at_once_agree_with_one_at_a_time(formula):
    model = modeler.parse(f"var x[2]\nlet f = {formula}\nminimize 0").bind()._prepared.model
    node, points = model.lets["f"].node, np.random.default_rng(0).uniform(-1, 1, (20, 2))
    expected = [evaluate([node], point)[node] for point in points]
    np.testing.assert_allclose(values_at([node], points)[0], expected, rtol=1e-12)


def test_an_equation_is_drawn_as_its_curve():
    text = "var x, y\nminimize (x - 3)^2 + (y - 4)^2\nsubject to x^2 + y^2 == 4"
    picture = study.solve(request(text)).picture
    curve = drawn(picture, "equation")
    np.testing.assert_allclose(np.hypot(*curve.T), 2, atol=0.01)
    np.testing.assert_allclose(np.ptp(curve, axis=0), 4, atol=0.01)  # all of it is in view
    np.testing.assert_allclose(np.hypot(*(drawn(picture, "final") - (3, 4)).T), 3, atol=0.01)
    np.testing.assert_allclose(picture.paths[0][-1], (1.2, 1.6), atol=1e-5)
    assert 'class="feasible"' not in picture.scenery


def test_each_caption_gives_the_objective_at_its_own_iterate():
    text = "var x, y\nminimize (1 - x)^2 + 10 * (y - x^2)^2\nsubject to x^2 + y^2 <= 1"
    for polish in (None, False):
        picture = study.solve(request(text, start=(-0.5, 0.5), method="sgp", polish=polish)).picture
        x, y = picture.paths[0].T
        stated = [float(caption.rpartition(" ")[2]) for caption in picture.captions]
        np.testing.assert_allclose(stated, (1 - x) ** 2 + 10 * (y - x**2) ** 2, rtol=1e-5)
        assert (x[0], y[0]) == (-0.5, 0.5)


@pytest.mark.parametrize(
    ("status", "text"),
    [
        ("infeasible", "minimize x^2 + y^2; subject to x + y >= 3; x <= 1; y <= 1"),
        ("unbounded", "maximize x + y; subject to x - y <= 3; x >= 0"),
        ("optimal", "minimize 0"),
        ("optimal", "minimize (x - 1e9)^2 + (y - 1e-3)^2"),
        ("optimal", "maximize 3 * x + y; subject to 0 <= x <= 1; y <= inf; y <= 2; option method = highs"),
        ("optimal", "minimize x + y; subject to [[x, 1], [1, y]] >> 0"),
        ("optimal", "minimize x; subject to cos(k) * x + sin(k) * y <= 1 for k in 1..60"),
    ],
)
def test_every_outcome_has_a_picture_and_panels(status, text):
    asked = request(f"var x, y\n{text}")
    answer = study.solve(asked)
    assert f">{status}<" in answer.html
    assert not re.search(r'd="[^"]*(nan|inf)', answer.picture.scenery)
    assert ("no point to check" in study.conditions(asked)) == (status != "optimal")


def test_the_view_stays_until_the_answer_leaves_it():
    text = "param c = 1\nvar x, y\nminimize (x - c)^2 + (y - 1)^2"
    view = study.solve(request(text)).picture.view
    assert study.solve(request(text, values=(("c", 0.9),), view=view)).picture.view == view
    assert study.solve(request(text, values=(("c", 50.0),), view=view)).picture.view.holds(np.array([50, 1]))


def test_sliders_are_for_scalars_and_whole_for_sizes():
    text = """param n = 4, weight = 2, h = 1 / n, v = [1, 2], free
        let m = 2 * n
        var x[m]
        minimize weight * sumsq(x - h * free)"""
    found = [(s.name, s.value, s.is_whole, s.is_given) for s in study.read(request(text)).sliders]
    assert found == [
        ("n", 4, True, True),
        ("weight", 2, False, True),
        ("h", 0.25, False, True),
        ("free", 1, False, False),
    ]
    assert study.solve(request(text, values=(("n", 5.0),))).scalars["h"] == 0.2


@pytest.mark.parametrize("value", [0, 1, -3, 0.95, 1e-7, 12, 7e12, -0.01, 0.05])
def test_a_sliders_ends_hold_its_value(value):
    low, high, step = Slider("p", "", value, False, True).span(value)
    assert low < value < high and 100 <= round((high - low) / step) <= 1000


def test_labels_stay_text(tmp_path):
    label = "<b onclick=f()>&lt;"
    (tmp_path / "c.csv").write_text(f'name,c\n"{label}",1\nplain,2\n')
    text = f'param c[n] from "c.csv"\nvar x[n]\nminimize sumsq(x - c)\nsubject to x["{label}"] <= 0'
    asked = study.Request(tmp_path, "<b>.opt", text)
    answer, wrong = study.solve(asked), study.read(study.Request(tmp_path, "m.opt", text.replace("onc", "c")))
    pieces = [answer.html, answer.picture.scenery, study.read(asked).typeset, study.conditions(asked)]
    for html in [*pieces, study.explanation(asked), markup.mistakes(wrong.errors)]:
        elements = ElementTree.fromstring(f"<div>{html}</div>").iter()
        assert not [element for element in elements if element.get("onclick") or element.get("click")]
    assert all(label in "".join(ElementTree.fromstring(f"<p>{html}</p>").itertext()) for html in pieces[:2])


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_worker_that_hangs_or_dies_is_replaced(monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE", 0.1)

    async def scenario(pool):
        first = await pool.call(abs, -1, lambda: False)
        began = time.monotonic()
        with pytest.raises(workers.Cancelled):  # only a real signal ends a sleep
            await pool.call(time.sleep, 600, lambda: time.monotonic() > began + 0.1)
        with pytest.raises(modeler.ModelError, match="has ended"):
            await pool.call(signal.raise_signal, signal.SIGKILL, lambda: False)
        return first, await pool.call(abs, -2, lambda: False)

    pool = workers.Workers()
    try:
        assert asyncio.run(scenario(pool)) == (1, 2)
    finally:
        pool.close()

"""One script draws every picture that the manual shows."""

import re
from pathlib import Path

import pytest

from docs.pictures.draw import HERE, PAPERS, PICTURES, place

ROOT = Path(__file__).parents[1]


def test_each_picture_is_shown_and_has_its_recipe():
    pages = [
        ROOT / "README.md",
        *(page for top in ("docs", "examples", "benchmarks") for page in (ROOT / top).rglob("*.md")),
    ]
    shown = {
        (page.parent / link).resolve()
        for page in pages
        for link in re.findall(r"!\[[^\]]*\]\(([^)]+)\)", page.read_text("utf-8"))
    }
    assert shown == set(map(place, PICTURES)) == {*HERE.glob("*.png"), *PAPERS.glob("*.png")}


def test_a_recipe_draws(tmp_path):
    pytest.importorskip("matplotlib")
    PICTURES["bounds.png"](tmp_path / "bounds.png")
    assert (tmp_path / "bounds.png").read_bytes().startswith(b"\x89PNG")

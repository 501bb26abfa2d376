"""Draws every picture of the manual anew. From the top folder: `python -m docs.pictures.draw [NAME ...]`."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

import modeler
from benchmarks.papers.command import EXPERIMENTS
from benchmarks.papers.pictures import draw
from benchmarks.papers.sizes import SIZES
from tests.lab.support import running_browser, running_lab

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"
PAPERS = HERE.parents[1] / "benchmarks" / "papers"
BOWL = """
var x, y
start x = -1.5
start y = -1.5
minimize (x - 2)^2 + (x - 2) * (y - 1) + 4 * (y - 1)^2
subject to -2 <= x <= 1.5; -2 <= y <= 2
"""


def _valley(path: Path) -> None:
    [model] = EXAMPLES.glob("*_valley.opt")
    modeler.compare(model).plot(path)


def _bounds(path: Path) -> None:
    figure = modeler.compare(BOWL).plot()
    figure.suptitle("A convex quadratic on a box", fontsize=15)
    figure.savefig(path, dpi=120)


def _lab(path: Path) -> None:
    """Needs Chromium on the path."""
    with running_lab(EXAMPLES) as address, running_browser() as browser:
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.goto(address)
        page.wait_for_selector(".conditions table")
        page.locator(".dial[data-name=radius] input").fill("0.9")
        page.keyboard.press("Enter")
        page.wait_for_selector(".conditions :text('0.81')")
        page.wait_for_timeout(1000)  # for the slider to glide there
        page.screenshot(path=path)


def _experiment(name: str) -> Callable[[Path], None]:
    def run(path: Path) -> None:
        report = EXPERIMENTS[name](SIZES["full"])
        print(report)
        if report.failures:
            raise SystemExit(f"{path.name} is not drawn: an answer failed its check")
        draw(report.picture, path)

    return run


PICTURES: dict[str, Callable[[Path], None]] = {
    "lab.png": _lab,
    "valley.png": _valley,
    "bounds.png": _bounds,
    "papers-least-norm.png": _experiment("least-norm"),
    "papers-line-searches.png": _experiment("line-searches"),
}


def place(name: str) -> Path:
    return (PAPERS if name.startswith("papers-") else HERE) / name


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", metavar="NAME", nargs="*", help=f"of {', '.join(PICTURES)}; by default all")
    names = parser.parse_args().names
    if unknown := [name for name in names if name not in PICTURES]:
        parser.error(f"there is no picture {unknown[0]}; choose from {', '.join(PICTURES)}")
    for name in names or PICTURES:
        PICTURES[name](place(name))
        print(f"drew {place(name)}")


if __name__ == "__main__":
    main()

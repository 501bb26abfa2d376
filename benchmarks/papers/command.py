"""The command line."""

from __future__ import annotations

import argparse
import importlib.util
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from benchmarks.papers import forcing, least_norm, momentum, searches, spectrahedron
from benchmarks.papers.pictures import draw
from benchmarks.papers.report import Report
from benchmarks.papers.sizes import SIZES, Size

EXPERIMENTS: dict[str, Callable[[Size], Report]] = {
    "zeta": forcing.zeta_sweep,
    "gamma": forcing.gamma_sweep,
    "line-searches": searches.line_searches,
    "g3": spectrahedron.g3_sweep,
    "exact-inexact": spectrahedron.exact_against_inexact,
    "cutest": momentum.grids,
    "logistic": momentum.logistic,
    "least-norm": least_norm.least_norm,
}


def main(arguments: Sequence[str] | None = None, sizes: Mapping[str, Size] = SIZES) -> int:
    """The exit status is 1 if an answer fails its check."""
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.papers", description="Reproduce the papers' experiments."
    )
    parser.add_argument("--size", choices=sizes, default="quick", help="default: quick")
    parser.add_argument("--data", type=Path, metavar="DIR", help="LIBSVM sets, as .mat files with X and y")
    parser.add_argument("--only", choices=EXPERIMENTS, action="append", help="may be repeated")
    parser.add_argument("--output", type=Path, metavar="DIR", help="where to save the tables and pictures")
    options = parser.parse_args(arguments)
    if options.data and not options.data.is_dir():
        parser.error(f"--data: {options.data} is not a folder")
    if options.output:
        try:
            options.output.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"--output: cannot make the folder {options.output}: {error.strerror}")

    size = replace(sizes[options.size], data=options.data)
    failed = False
    for name in options.only or EXPERIMENTS:
        print(f"## {name}\n", flush=True)
        report = EXPERIMENTS[name](size)
        print(f"{report}\n", flush=True)
        failed |= bool(report.failures)
        if options.output:
            _save(report, options.output / f"papers-{name}")
        elif report.picture:
            print("Give `--output` to save the picture.\n")
    return int(failed)


def _save(report: Report, stem: Path) -> None:
    stem.with_suffix(".md").write_text(f"{report}\n", encoding="utf-8")
    if report.picture and importlib.util.find_spec("matplotlib"):
        draw(report.picture, stem.with_suffix(".png"))
    elif report.picture:
        print("Install Matplotlib to draw the picture.\n")

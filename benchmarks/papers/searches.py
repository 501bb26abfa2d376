"""SGP's three line searches, as performance profiles (Ferreira, Lemes and Prudente, section 6.2)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from benchmarks.papers.instances import Instance, problems_one, problems_two
from benchmarks.papers.report import Cell, Panel, Report, Table
from benchmarks.papers.runs import Runner
from benchmarks.papers.sizes import Batch, Size

SEARCHES = ("armijo", "max", "average")
# For each field of a result, its name here and the published order, best first.
MEASURES_ONE = {
    "evaluations": ("evaluations", "average, armijo, max"),
    "iterations": ("iterations", "armijo first"),
    "inner_iterations": ("cycles", "armijo and average, max"),
}
MEASURES_TWO = {name: (name, "average, max, armijo") for name in ("evaluations", "iterations", "eigenpairs")}


def profile(costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Dolan and Moré's profile of costs by instance and method: factors, and the share within each."""
    ratios = costs / costs.min(axis=1, keepdims=True)
    factors = np.unique(np.append(ratios, 1.05 * ratios.max()))
    return factors, np.mean(ratios[:, :, None] <= factors, axis=0)


def line_searches(size: Size) -> Report:
    report = Report()
    one, two = size.searches_one, size.searches_two
    _compare(report, "I", one, problems_one(one, (10, 50)), MEASURES_ONE, projection="dykstra", zeta=0.8)
    _compare(
        report, "II", two, problems_two(two, (100, 1000)), MEASURES_TWO, projection="inexact", gamma=0.4999
    )
    return report


def _compare(
    report: Report,
    numeral: str,
    batch: Batch,
    instances: Iterable[Instance],
    measures: dict[str, tuple[str, str]],
    **options: Any,
) -> None:
    counts = []
    for instance in instances:
        runner = Runner(instance, report)
        results = [runner.sgp(line_search=search, **options) for search in SEARCHES]
        counts.append([[getattr(result, field) for result in results] for field in measures])
    rows: list[list[Cell]] = []
    panels = []
    for costs, (name, published) in zip(np.swapaxes(counts, 0, 1), measures.values(), strict=True):
        factors, shares = profile(costs)
        cells = [
            f"{mean:.1f} ({best:.0%})" for mean, best in zip(costs.mean(axis=0), shares[:, 0], strict=True)
        ]
        rows.append([name, *cells, published])
        curves = {search: (factors, share) for search, share in zip(SEARCHES, shares, strict=True)}
        title = f"Problem {numeral}: {name}"
        panels.append(Panel(title, "factor over the best", "share of instances", curves, is_profile=True))
    title = (
        f"Problem {numeral}, {batch.count} instances with n from {batch.least} to {batch.most}: "
        "mean (share on which it is best or tied)"
    )
    report.tables.append(Table(title, ("count", *SEARCHES, "published order"), rows))
    report.picture.append(panels)

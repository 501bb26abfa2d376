"""How SGP's work depends on the accuracy of its projections (Ferreira, Lemes and Prudente, section 6.1)."""

from __future__ import annotations

import numpy as np

from benchmarks.papers.instances import problems_one, problems_two
from benchmarks.papers.listing import as_listed
from benchmarks.papers.report import Report, Table
from benchmarks.papers.runs import Runner
from benchmarks.papers.sizes import Size

ZETAS = (0.99, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)
GAMMAS = (1e-8, 0.01, 0.1, 0.3, 0.4999)


def zeta_sweep(size: Size) -> Report:
    report = Report()
    counts: dict[float, list[tuple[float, ...]]] = {zeta: [] for zeta in ZETAS}
    for instance in problems_one(size.zeta, (10, 10)):
        runner = Runner(instance, report)
        for zeta in ZETAS:
            result = runner.sgp(projection="dykstra", line_search="armijo", zeta=zeta)
            counts[zeta].append((result.iterations, result.inner_iterations, runner.error(result.objective)))
    means = {zeta: np.mean(counts[zeta], axis=0) for zeta in ZETAS}
    report.tables.append(
        Table(
            f"Problem I, n = {size.zeta.most}: means over {size.zeta.count} instances",
            ("zeta", "iterations", "cycles", "cycles per iteration", "relative error"),
            [(zeta, steps, cycles, cycles / steps, error) for zeta, (steps, cycles, error) in means.items()],
        )
    )
    best = min(ZETAS, key=lambda zeta: means[zeta][1])
    report.notes.append(f"Fewest cycles: ours at zeta = {best}; published, near 0.8.")
    return report


def gamma_sweep(size: Size) -> Report:
    report = Report()
    counts: dict[float, list[tuple[float, ...]]] = {gamma: [] for gamma in GAMMAS}
    for instance in problems_two(size.gamma, (100, 100), tallness=1.25):
        runner = Runner(instance, report)
        for gamma in GAMMAS:
            result = runner.sgp(projection="inexact", line_search="armijo", gamma=gamma)
            objective, eigenpairs, ranks = as_listed(instance, gamma)
            report.check(f"{instance.name}: the listing's error at {gamma}", runner.error(objective), 1e-4)
            counts[gamma].append((result.iterations, result.eigenpairs, eigenpairs, *ranks[:2], ranks[-1]))
    listed = ("eigenpairs", "first rank", "second rank", "last rank")
    report.tables.append(
        Table(
            f"Problem II, n = {size.gamma.most}: means over {size.gamma.count} instances",
            ("gamma", "iterations", "eigenpairs", *(f"listing: {column}" for column in listed)),
            [(f"{gamma:g}", *np.mean(counts[gamma], axis=0)) for gamma in GAMMAS],
        )
    )
    report.notes.append("Published: iterations hardly depend on gamma, and eigenpairs fall as it rises.")
    return report

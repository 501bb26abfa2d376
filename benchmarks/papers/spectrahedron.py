"""GInexPM on sparse least squares over the spectrahedron (Aguiar, Ferreira and Prudente, section 5)."""

from __future__ import annotations

from benchmarks.papers.instances import sparse_fit
from benchmarks.papers.report import Cell, Report, Table
from benchmarks.papers.runs import Runner
from benchmarks.papers.sizes import Size

PUBLISHED_G3 = {0.0: 107, 0.1: 129, 0.2: 162, 0.3: 223, 0.4: 375}  # iterations, from Table 1
# From Table 2, for ten vectors and the start I / n: iterations and seconds, inexact and then exact.
PUBLISHED_TIMES = {
    ("armijo", 2000): (8, 3.6, 8, 6.8),
    ("armijo", 3000): (8, 9.6, 8, 27.0),
    ("armijo", 4000): (10, 22.8, 11, 83.7),
    ("armijo", 5000): (10, 39.7, 10, 150.8),
    ("constant", 2000): (107, 30.0, 108, 78.3),
    ("constant", 3000): (189, 124.3, 189, 543.1),
    ("constant", 4000): (166, 194.2, 165, 1092.5),
    ("constant", 5000): (243, 599.6, 243, 3212.4),
}


def g3_sweep(size: Size) -> Report:
    report = Report()
    runner = Runner(sparse_fit(size.g3_order), report)
    ours = {
        g3: runner.ginexpm(step="constant", projection="inexact", gamma=g3).iterations for g3 in PUBLISHED_G3
    }
    rows = [
        (g3, ours[g3], ours[g3] / ours[0], published, published / PUBLISHED_G3[0])
        for g3, published in PUBLISHED_G3.items()
    ]
    columns = ("g3", "iterations", "over g3 = 0", "published", "over g3 = 0")
    report.tables.append(Table(f"The constant step, n = {size.g3_order} (published: 2000)", columns, rows))
    return report


def exact_against_inexact(size: Size) -> Report:
    report = Report()
    rows: list[list[Cell]] = []
    orders = {"armijo": size.timed_armijo, "constant": size.timed_constant}
    for order in sorted({*size.timed_armijo, *size.timed_constant}):
        runner = Runner(sparse_fit(order), report)
        for step in (step for step in orders if order in orders[step]):
            inexact, exact = (runner.ginexpm(step=step, projection=kind) for kind in ("inexact", "exact"))
            ours = inexact.iterations, inexact.history[-1].time, exact.iterations, exact.history[-1].time
            for source, figures in (("ours", ours), ("published", PUBLISHED_TIMES.get((step, order)))):
                if figures:
                    rows.append([order, step, source, *figures, figures[3] / figures[1]])
    columns = ("n", "step", "", "inexact: iterations", "seconds", "exact: iterations", "seconds", "ratio")
    report.tables.append(Table("Exact against inexact projections", columns, rows))
    report.notes.append("These are wall-clock times: they mean something only on an idle machine.")
    return report

"""Draws a report's panels. Needs Matplotlib."""

from __future__ import annotations

from pathlib import Path

from benchmarks.papers.report import Panel

STYLES = (("#0072B2", "-"), ("#D55E00", "--"), ("#009E73", "-."), ("#CC79A7", "-"), ("#555555", ":"))


def draw(rows: list[list[Panel]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 0.8 + 2.9 * len(rows)), layout="constrained")
    grid = figure.subplots(len(rows), len(rows[0]), sharey="row", squeeze=False)
    for row, panels in zip(grid, rows, strict=True):
        row[0].set_ylabel(panels[0].y_label)
        for axes, panel in zip(row, panels, strict=True):
            for (label, (x, y)), (colour, dashes) in zip(panel.curves.items(), STYLES, strict=False):
                style = "steps-post" if panel.is_profile else "default"
                axes.plot(x, y, label=label, color=colour, linestyle=dashes, drawstyle=style)
            if panel.is_profile:
                axes.set_ylim(0, 1.03)
            else:
                axes.set(xscale="log", yscale="log")
            axes.set(title=panel.title, xlabel=panel.x_label)
            axes.grid(alpha=0.3)
            axes.legend(loc="lower right" if panel.is_profile else "best", fontsize="small")
    figure.savefig(path, dpi=100)

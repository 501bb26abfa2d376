"""The picture of a problem in two unknowns: contours, the feasible set and the path of the iterates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from backends.arrays import Array
from modeler.report.figures import COLOURS, add_legend, name_axes, new_figure

_GRID = 150
_LEVELS = 14
_OUTLINE_POINTS = 240
_WIDEST_SET = 30  # a set wider than this many times the path is shown in part

Projection = Callable[[Array], Array]


def plane_figure(
    value: Callable[[Array], float],
    project: Projection,
    path: Array,
    names: Sequence[str],
    title: str,
    solved: bool,
) -> Any:
    """`value` falls toward the answer, and `path` has a row for each iterate."""
    from matplotlib.colors import to_rgba

    figure, (axes,) = new_figure(1, 7.2, 7, title)
    centre, reach = _view(project, path)
    across, up = (np.linspace(c - r, c + r, _GRID) for c, r in zip(centre, reach, strict=True))
    _contours(
        axes, across, up, np.array([[value(np.array([a, u])) for a in across] for u in up]), value(path[-1])
    )
    entries = {}
    # The set within the view is bounded by the projections of a ring around the view.
    ring = _ring(centre, 2 * reach, _OUTLINE_POINTS)
    outline = np.array([project(point) for point in ring])
    if not np.array_equal(outline, ring):
        colours = {"facecolor": to_rgba(COLOURS[0], 0.16), "edgecolor": COLOURS[0]}
        [entries["feasible set"]] = axes.fill(
            *outline.T, linewidth=2.2, joinstyle="round", zorder=2, **colours
        )
    marker = {"marker": "o", "markersize": 5 if len(path) < 100 else 2.5}
    [entries["iterates"]] = axes.plot(*path.T, color=COLOURS[1], linewidth=1.8, zorder=3, **marker)
    ends = {"markeredgecolor": "black", "linestyle": "", "zorder": 4}
    [entries["start"]] = axes.plot(*path[0], marker="o", markersize=10, color="white", **ends)
    last = "solution" if solved else "last point"
    [entries[last]] = axes.plot(*path[-1], marker="*", markersize=20, color="#F0E442", **ends)
    axes.set(xlim=across[[0, -1]], ylim=up[[0, -1]], box_aspect=1)
    name_axes(axes, *names)
    axes.yaxis.label.set(rotation=0 if len(names[1]) < 6 else 90, horizontalalignment="center")
    axes.yaxis.labelpad = 14
    add_legend(figure, entries)
    return figure


def _ring(centre: Array, radii: Array, count: int) -> Array:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return centre + radii * np.column_stack([np.cos(angles), np.sin(angles)])


def _view(project: Projection, path: Array) -> tuple[Array, Array]:
    """A centre and half-widths that take in the path, and the set's corners where they are near."""
    size = float(np.ptp(path, axis=0).max())
    size = max(size, float(np.abs(path).max()) / 10) or 1.0
    far = np.array([project(point) for point in _ring(path[-1], np.full(2, 100 * _WIDEST_SET * size), 16)])
    points = np.vstack([path, far[np.abs(far - path[-1]).max(axis=1) <= _WIDEST_SET * size]])
    low, high = points.min(axis=0), points.max(axis=0)
    reach = 0.72 * (high - low)
    # Equal scales keep right angles, and so projections, looking right; unlike units need their own.
    if reach.min() > reach.max() / 20 or reach.min() <= 1e-6 * reach.max():
        reach = np.full(2, max(reach.max(), size / 2))
    return (low + high) / 2, reach


def _contours(axes: Any, across: Array, up: Array, heights: Array, final: float) -> None:
    """Levels at quantiles, so that a steep wall does not take them all; the answer's own is among them."""
    known = heights[np.isfinite(heights)]
    if not known.size or known.min() == known.max():
        return
    levels = np.quantile(known, np.linspace(0, 1, _LEVELS + 1) ** 1.6)
    if levels[1] / 2 + levels[0] / 2 < final < levels[-1]:
        levels[1 + np.argmin(np.abs(levels[1:-1] - final))] = final
    levels = np.unique(levels)
    if known.size < heights.size:  # what lies outside the objective's domain stays uncovered
        axes.patch.set(hatch="///", edgecolor="0.85")
    heights = np.ma.masked_invalid(heights)
    greys = [str(shade) for shade in np.linspace(1, 0.84, len(levels) - 1)]
    axes.contourf(across, up, heights, levels, colors=greys)
    if len(levels) > 2:
        axes.contour(across, up, heights, levels[1:-1], colors="0.5", linewidths=0.8, linestyles="-")

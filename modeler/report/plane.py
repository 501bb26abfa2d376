"""The picture of a problem in two unknowns: contours, the feasible set and the paths of the iterates."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from backends.arrays import Array
from modeler.report.figures import AIDED, AIDED_STYLE, COLOURS, add_legend, name_axes, new_figure

_GRID = 110
_LEVELS = 14
_OUTLINE_POINTS = 180
_WIDEST_SET = 30  # a set wider than this many times the path is shown in part
_INK = "#1F3B57"


class Plane(NamedTuple):
    """`value` falls toward the answer."""

    value: Callable[[Array], float]
    project: Callable[[Array], Array]
    names: Sequence[str]
    end: Array
    solved: bool
    # Of the constraints that `project` leaves out: a row of `left - right`, and one that marks the equations.
    breaches: Callable[[Array], Array] | None = None


def plane_figure(
    plane: Plane, path: Array, others: Sequence[Array], title: str, aided: Sequence[int] = ()
) -> Any:
    """One run, and more faintly those from other starts. A path has a row for each iterate."""
    figure, (axes,) = new_figure(1, 8, 6.8, title)
    entries = _scenery(axes, plane, np.vstack([path, *others]))
    entries["iterates"] = _path(axes, path, COLOURS[1])
    if aided:
        [entries[AIDED]] = axes.plot(*path[list(aided)].T, **AIDED_STYLE)
    for other in others:
        [entries["other starts"]] = axes.plot(
            *other.T, color="0.35", linewidth=0.9, marker="o", markersize=4, markevery=[0], zorder=2.5
        )
    add_legend(figure, entries | _ends(axes, plane, path[0]))
    return figure


def draw_paths(axes: Any, plane: Plane, paths: Mapping[str, Array]) -> dict[str, Any]:
    """A path for each method, from one start. Returns the legend's entries for all but the paths."""
    entries = _scenery(axes, plane, np.vstack([*paths.values()]))
    for rank, (path, colour) in enumerate(zip(paths.values(), cycle(COLOURS))):
        # Paths often share their first steps, so each is a little wider than the one that covers it.
        _path(axes, path, colour).set(zorder=3 - rank / 100, linewidth=1.5 + 0.35 * rank)
    return entries | _ends(axes, plane, next(iter(paths.values()))[0])


def _path(axes: Any, path: Array, colour: str) -> Any:
    size = 5 if len(path) < 40 else 3
    return axes.plot(*path.T, color=colour, linewidth=1.8, zorder=3, marker="o", markersize=size)[0]


def _ends(axes: Any, plane: Plane, start: Array) -> dict[str, Any]:
    style = {"markeredgecolor": "black", "linestyle": "", "zorder": 4}
    [first] = axes.plot(*start, marker="o", markersize=10, color="white", **style)
    [last] = axes.plot(*plane.end, marker="*", markersize=20, color="#F0E442", **style)
    return {"start": first, "solution" if plane.solved else "last point": last}


def _scenery(axes: Any, plane: Plane, visited: Array) -> dict[str, Any]:
    from matplotlib.patches import Polygon

    centre, reach, aspect = _view(plane, visited[np.isfinite(visited).all(axis=1)])
    across, up = (np.linspace(c - r, c + r, _GRID) for c, r in zip(centre, reach, strict=True))
    axes.set(xlim=across[[0, -1]], ylim=up[[0, -1]], box_aspect=aspect)
    name_axes(axes, *plane.names)
    axes.yaxis.label.set(rotation=0 if len(plane.names[1]) < 6 else 90, horizontalalignment="center")
    axes.yaxis.labelpad = 8
    # The set within the view is bounded by the projections of a ring around the view.
    ring = _ring(centre, 2 * reach, _OUTLINE_POINTS)
    outline = np.array([plane.project(point) for point in ring])
    border = Polygon(outline, facecolor="none", edgecolor=_INK, linewidth=2.2, joinstyle="round", zorder=2)
    heights = np.array([[plane.value(np.array([a, u])) for a in across] for u in up])
    is_curve = plane.breaches is not None and bool(plane.breaches(plane.end)[1].any())
    _contours(axes, (across, up, heights), plane.value(plane.end), axes.add_patch(border), not is_curve)
    key = Polygon(outline, facecolor="#CFE3F3", edgecolor=_INK, linewidth=2.2)
    if plane.breaches is not None:
        return _nonconvex(axes, across, up, plane.breaches, key)
    return {} if np.array_equal(outline, ring) else {"feasible set": key}


def _nonconvex(
    axes: Any, across: Array, up: Array, breaches: Callable[[Array], Array], key: Any
) -> dict[str, Any]:
    """Greys out what an inequality forbids, and draws each equation as a curve."""
    from matplotlib.lines import Line2D

    grid = np.array([[breaches(np.array([a, u])) for a in across] for u in up])
    rows, equal = np.moveaxis(grid[:, :, 0], -1, 0), grid[0, 0, 1] > 0
    worst = np.nan_to_num(rows[~equal], nan=1.0, posinf=1e300, neginf=-1e300).max(axis=0, initial=-1e300)
    if worst.max() > 0:
        axes.contourf(
            across, up, worst, [0, worst.max()], colors=["0.8" if equal.any() else "0.93"], zorder=1.5
        )
    for row, width in [(worst, 2.2), *((np.ma.masked_invalid(row), 3.2) for row in rows[equal])]:
        if row.min() < 0 < row.max():
            axes.contour(across, up, row, [0], colors=_INK, linewidths=width, linestyles="-", zorder=2)
    return {"feasible set": Line2D([], [], color=_INK, linewidth=3.2) if equal.any() else key}


def _ring(centre: Array, radii: Array, count: int) -> Array:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return centre + radii * np.column_stack([np.cos(angles), np.sin(angles)])


def _view(plane: Plane, visited: Array) -> tuple[Array, Array, float]:
    """A centre, half-widths and an aspect that take in the paths, and the set's corners if they are near."""
    size = float(np.ptp(visited, axis=0).max())
    size = max(size, float(np.abs(visited).max()) / (10 if plane.breaches is None else 0.25)) or 1.0
    around = _ring(plane.end, np.full(2, 100 * _WIDEST_SET * size), 16)
    far = np.array([plane.project(point) for point in around])
    points = np.vstack([visited, far[np.abs(far - plane.end).max(axis=1) <= _WIDEST_SET * size]])
    low, high = points.min(axis=0), points.max(axis=0)
    reach, aspect = (high - low) / 2, 0.8
    if 1e-6 * reach.max() < reach.min() <= reach.max() / 20:  # unlike units need scales of their own
        return (low + high) / 2, 1.4 * reach, aspect
    # Equal scales keep right angles, and so projections, looking right.
    width = 1.3 * max(reach[0], reach[1] / aspect, size / 3)
    return (low + high) / 2, width * np.array([1, aspect]), aspect


def _contours(
    axes: Any, grid: tuple[Array, Array, Array], final: float, border: Any, is_filled: bool
) -> None:
    """Levels at quantiles, so that a steep wall does not take them all; the answer's own is among them."""
    from matplotlib import colormaps

    across, up, heights = grid
    known = heights[np.isfinite(heights)]
    if not known.size or known.min() == known.max():
        border.set_facecolor(colormaps["Blues"](0.2) if is_filled else "none")
        return
    levels = np.quantile(known, np.linspace(0, 1, _LEVELS + 1) ** 1.6)
    if levels[1] / 2 + levels[0] / 2 < final < levels[-1]:
        levels[1 + np.argmin(np.abs(levels[1:-1] - final))] = final
    levels = np.unique(levels)
    if known.size < heights.size:  # what lies outside the objective's domain stays uncovered
        axes.patch.set(hatch="///", edgecolor="0.85")
    surface, shades = (across, up, np.ma.masked_invalid(heights)), np.linspace(0, 1, len(levels) - 1)
    axes.contourf(*surface, levels, colors=[str(1 - 0.1 * shade) for shade in shades])
    if is_filled:
        axes.contourf(*surface, levels, colors=colormaps["Blues"](0.06 + 0.34 * shades)).set_clip_path(border)
    if len(inner := levels[1:-1]):
        widths = np.where(inner == final, 1.6, 0.6)
        axes.contour(*surface, inner, colors=_INK, alpha=0.45, linewidths=widths, linestyles="-")

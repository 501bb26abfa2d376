"""Pictures of an answer, of convergence, and of a sweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from backends.arrays import EPS, Array
from modeler.data.labelled import Labelled
from modeler.report.cells import axis_label
from modeler.report.figures import AIDED, AIDED_STYLE, COLOURS, FONT_SIZE, add_legend, name_axes, new_figure
from modeler.report.plane import Plane, draw_paths
from modeler.report.record import Record

_DASHES = ("-", "--", "-.", ":")
_MOST_BARS = 20

Curves = Mapping[str, Sequence[tuple[Any, float]]]  # the points of each, by its legend


class Bound(NamedTuple):
    """The error in the objective after `k` iterations is at most `constant / (k + shift)`."""

    formula: str
    constant: float
    shift: float


def run_figure(result: Record, unknowns: Sequence[str], title: str, bound: Bound | None = None) -> Any:
    """The answer's first array, or else the objective; and how the objective closes on its last value."""
    figure, (left, right) = new_figure(2, 11, 4.6, title)
    iterations, objectives = np.array([step[:2] for step in result.history], dtype=float).T
    errors = np.abs(objectives - objectives[-1])
    values = {name: result._labelled(name) for name in (*result._shown, *unknowns)}
    arrays = [
        name for name, data in values.items() if isinstance(data.values, np.ndarray) and data.values.size > 1
    ]
    if arrays and result.status != "unbounded":
        _draw_array(left, arrays[0], values[arrays[0]])
    else:
        _draw(left, iterations, objectives, COLOURS[0])
        _finish(left, "iteration", "objective", log=_spans_decades(objectives))
    shown = np.where(errors > 0, errors, np.nan)[: np.flatnonzero(errors > 0).max(initial=-1) + 1]
    lines = {result.method: _draw(right, iterations[: len(shown)], shown, COLOURS[1])}
    lines |= _mark_aided(right, result, shown)
    if bound:
        lines[f"its bound, {bound.formula}"] = _draw_bound(right, bound, iterations[-1], COLOURS[1])
    if len(lines) > 1:
        add_legend(figure, lines)
    _finish(right, "iteration", "distance from the last objective", log=bool((errors > 0).any()))
    return figure


def _mark_aided(axes: Any, result: Record, errors: Array) -> dict[str, Any]:
    at = [k for k, step in enumerate(result.history[: len(errors)]) if step.is_aided]
    across = [result.history[k].iteration for k in at]
    return {AIDED: axes.plot(across, errors[at], **AIDED_STYLE)[0]} if at else {}


def _draw_bound(axes: Any, bound: Bound, last: float, colour: str) -> Any:
    counts = np.geomspace(1, max(last, 2), 200)
    style = {"color": colour, "linewidth": 5, "alpha": 0.3, "solid_capstyle": "butt"}
    return axes.plot(counts, bound.constant / (counts + bound.shift), **style)[0]


def _draw_array(axes: Any, name: str, data: Labelled) -> None:
    values = np.where(np.isfinite(data.values), data.values, np.nan)
    if values.ndim == 2:
        rows, columns = values.shape
        reach = float(np.abs(np.nan_to_num(values)).max())
        colours = {"cmap": "RdBu", "vmin": -reach, "vmax": reach} if (values < 0).any() else {"cmap": "Blues"}
        aspect = "equal" if max(rows, columns) <= 2 * min(rows, columns) else "auto"
        image = axes.imshow(values, extent=(0.5, columns + 0.5, rows + 0.5, 0.5), aspect=aspect, **colours)
        axes.figure.colorbar(image, ax=axes)
        axes.locator_params(integer=True)
        name_axes(axes, f"column of {name}", "row")
    elif len(values) <= _MOST_BARS:
        labels = [axis_label(data.labels[0], i) for i in range(len(values))]
        axes.barh(range(len(values)), values, color=COLOURS[0], zorder=2)
        axes.set_yticks(range(len(values)), labels, parse_math=False)
        axes.invert_yaxis()
        _finish(axes, name, "", log=False)
    else:
        axes.plot(np.arange(1, len(values) + 1), values, color=COLOURS[0], linewidth=2.2)
        _finish(axes, "entry", name, log=False)


def comparison_figure(
    results: Sequence[Record],
    best: float,
    title: str,
    planar: tuple[Plane, Mapping[str, Array]] | None,
    bounds: Mapping[str, Bound],
    is_running: bool,
) -> Any:
    """Each method's error by iteration, beside its path in the plane or else its error by time.

    A running objective is updated by each step's change, so it keeps the rounding of its largest value.
    """
    figure, (left, right) = new_figure(2, 12, 5.6, title)
    by_iteration = right if planar else left
    histories = {result.method: np.array(result.history, dtype=float) for result in results if result.history}
    errors = {method: np.abs(history[:, 1] - best) for method, history in histories.items()}
    sizes = np.concatenate([[], *errors.values()])
    sizes = sizes[np.isfinite(sizes)]
    # An exact hit has no place on a logarithmic axis, so it is drawn at the level of rounding.
    floor = EPS * (max(abs(best), (4 if is_running else 1e-4) * sizes.max(initial=0)) or 1)
    lines = {}
    for (method, history), colour, dashes in zip(histories.items(), cycle(COLOURS), cycle(_DASHES)):
        error = np.maximum(errors[method], floor)
        lines[method] = _draw(by_iteration, history[:, 0], error, colour, dashes)
        if not planar:
            _draw(right, 1000 * history[:, 3], error, colour, dashes)
    for result in (each for each in results if each.history):
        lines |= _mark_aided(by_iteration, result, np.maximum(errors[result.method], floor))
        if bound := bounds.get(result.method):
            colour = lines[result.method].get_color()
            line = _draw_bound(by_iteration, bound, result.iterations, colour)
            line.set_label(f"bound {bound.formula}")
    if bounds:
        by_iteration.legend(loc="best", frameon=False, fontsize=FONT_SIZE - 1)
    lengths = [max(history[-1, 0], 1) for history in histories.values()]
    # A logarithmic axis bends a linear rate into a leap, so it is only for where a method would vanish.
    uneven = bool(lengths) and max(lengths) > 50 * min(lengths)
    if uneven:
        by_iteration.set_xscale("symlog", linthresh=1, linscale=0.3)
        by_iteration.xaxis.set_major_formatter("{x:,.0f}")
        by_iteration.set_xlim(left=0)
    _finish(by_iteration, "iteration", "error in the objective", log=bool(sizes.size))
    if planar:
        lines |= draw_paths(left, *planar)
    else:
        right.set_xscale("log" if uneven else "linear")
        _finish(right, "time (ms)", "", log=bool(sizes.size))
    if lines:
        add_legend(figure, lines)
    return figure


def sweep_figure(name: str, objectives: Curves, entries: Curves) -> Any:
    """Curves of the objective, and beside them those of the answer's entries if there are any."""
    figure, panels = new_figure(2, 12, 5.6) if entries else new_figure(1, 8, 5)
    for axes, curves, up in zip(panels, (objectives, entries), ("objective", "value"), strict=False):
        lines = {}
        for rank, (legend, points) in enumerate(curves.items()):
            values, heights = zip(*points, strict=True)
            by_position = any(isinstance(value, str) for value in values)
            across = np.arange(1.0, len(values) + 1) if by_position else np.array(values, dtype=float)
            turn, place = divmod(rank, len(COLOURS))
            colour = "black" if curves is objectives and entries else COLOURS[place]
            lines[legend] = _draw(axes, across, np.array(heights), colour, _DASHES[turn % len(_DASHES)])
        if _spans_decades(across) and np.median(across) < across.max() / 5:
            axes.set_xscale("log")
        _finish(axes, f"{name} (by position)" if by_position else name, up, log=False)
    if any(lines) and len(lines) <= 2 * len(COLOURS):
        add_legend(figure, lines)
    return figure


def _spans_decades(values: Array) -> bool:
    return bool(values.min() > 0 and values.max() > 50 * values.min())


def _draw(axes: Any, across: Array, up: Array, colour: str, dashes: str = "-") -> Any:
    known = np.isfinite(up)
    marks = {"marker": "o", "markersize": 5, "markevery": None if len(up) <= 30 else [len(up) - 1]}
    return axes.plot(across, np.where(known, up, np.nan), dashes, color=colour, linewidth=2.2, **marks)[0]


def _finish(axes: Any, across: str, up: str, log: bool) -> None:
    if log:
        axes.set_yscale("log")
    if across == "iteration" and axes.get_xscale() == "linear":
        axes.locator_params(axis="x", integer=True)
    name_axes(axes, across, up)
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)

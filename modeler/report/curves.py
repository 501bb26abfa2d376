"""Pictures of convergence, and of the objective along a sweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from backends.arrays import EPS, Array
from modeler.report.figures import COLOURS, add_legend, name_axes, new_figure
from modeler.report.record import Record

_DASHES = ("-", "--", "-.", ":")


def run_figure(result: Record, title: str) -> Any:
    """The objective of one run, and how it closes on its last value."""
    figure, (left, right) = new_figure(2, 11, 4.6, title)
    iterations, objectives = np.array([step[:2] for step in result.history], dtype=float).T
    errors = np.abs(objectives - objectives[-1])
    _draw(left, iterations, objectives, COLOURS[0])
    _draw(right, iterations[errors > 0], errors[errors > 0], COLOURS[1])
    _finish(left, "iteration", "objective", log=_spans_decades(objectives))
    _finish(right, "iteration", "distance from the last objective", log=bool((errors > 0).any()))
    return figure


def comparison_figure(results: Sequence[Record], best: float, title: str) -> Any:
    """How far each method's objective is from the best one found, by iterations and by time."""
    figure, (left, right) = new_figure(2, 11, 5, title)
    lines, longest, drawn = {}, [], False
    histories = {result.method: np.array(result.history, dtype=float) for result in results if result.history}
    errors = {method: np.abs(history[:, 1] - best) for method, history in histories.items()}
    # An exact hit has no place on a logarithmic axis, so it is drawn at the level of rounding.
    floor = EPS * (
        abs(best) or min((e[e > 0].min() / EPS for e in errors.values() if (e > 0).any()), default=1)
    )
    for (method, history), colour, dashes in zip(histories.items(), cycle(COLOURS), cycle(_DASHES)):
        error = np.maximum(errors[method], floor)
        lines[method] = _draw(left, history[:, 0], error, colour, dashes)
        _draw(right, 1000 * history[:, 3], error, colour, dashes)
        longest.append(max(history[-1, 0], 1))
        drawn |= bool(np.isfinite(error).any())
    if longest and max(longest) > 20 * min(longest):  # else the quick methods are a line along the edge
        left.set_xscale("symlog", linthresh=1, linscale=0.3)
        left.set_xlim(left=0)
        right.set_xscale("log")
    _finish(left, "iteration", "error in the objective", log=drawn)
    _finish(right, "time (ms)", "", log=drawn)
    if lines:
        add_legend(figure, lines)
    return figure


def sweep_figure(name: str, curves: Mapping[str, Sequence[tuple[Any, float]]]) -> Any:
    figure, (axes,) = new_figure(1, 8, 5)
    lines = {}
    for (legend, points), colour in zip(curves.items(), cycle(COLOURS)):
        values, objectives = zip(*points, strict=True)
        by_position = any(isinstance(value, str) for value in values)
        across = np.arange(1.0, len(values) + 1) if by_position else np.array(values, dtype=float)
        lines[legend] = _draw(axes, across, np.array(objectives), colour)
    if _spans_decades(across) and np.median(across) < across.max() / 5:
        axes.set_xscale("log")
    _finish(axes, f"{name} (by position)" if by_position else name, "objective", log=False)
    if 1 < len(lines) <= len(COLOURS):
        add_legend(figure, lines)
    return figure


def _spans_decades(values: Array) -> bool:
    return bool(values.min() > 0 and values.max() > 50 * values.min())


def _draw(axes: Any, across: Array, up: Array, colour: str, dashes: str = "-") -> Any:
    known = np.isfinite(up)
    marks = {"marker": "o", "markersize": 5, "markevery": None if len(up) <= 60 else [len(up) - 1]}
    return axes.plot(across, np.where(known, up, np.nan), dashes, color=colour, linewidth=2.2, **marks)[0]


def _finish(axes: Any, across: str, up: str, log: bool) -> None:
    if log:
        axes.set_yscale("log")
    if across == "iteration" and axes.get_xscale() == "linear":
        axes.locator_params(axis="x", integer=True)
    name_axes(axes, across, up)
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)

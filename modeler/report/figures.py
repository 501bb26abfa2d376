"""Figures sized for a slide, made without a display and without pyplot's global state."""

from __future__ import annotations

import io
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from modeler.data.writing import write_atomically
from modeler.extras import import_extra
from modeler.report.cells import printable
from modeler.report.saved import check_destination

FIGURE_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333")
FONT_SIZE = 13
AIDED = "not the method's step"
AIDED_STYLE = {
    "marker": "D",
    "markersize": 8,
    "color": "black",
    "fillstyle": "none",
    "linestyle": "",
    "zorder": 3.5,
}


def check_figure_destination(path: Path) -> None:
    check_destination(path, FIGURE_FORMATS)
    import_extra("matplotlib", "plot", "plotting")


def new_figure(panels: int, width: float, height: float, title: str = "") -> tuple[Any, list[Any]]:
    figure = import_extra("matplotlib.figure", "plot", "plotting").Figure(
        (width, height), layout="constrained"
    )
    figure._repr_png_ = partial(_png, figure)  # without pyplot, a notebook would show only its name
    row = list(figure.subplots(1, panels, squeeze=False)[0])
    for axes in row:
        axes.tick_params(labelsize=FONT_SIZE - 2)
    if title:
        figure.suptitle(printable(title), fontsize=FONT_SIZE + 2, parse_math=False)
    return figure, row


def name_axes(axes: Any, across: str, up: str) -> None:
    axes.set_xlabel(printable(across), fontsize=FONT_SIZE, parse_math=False)
    axes.set_ylabel(printable(up), fontsize=FONT_SIZE, parse_math=False)


def add_legend(figure: Any, entries: dict[str, Any]) -> None:
    """Beneath the panels, where it hides nothing."""
    legend = figure.legend(
        list(entries.values()),
        [printable(label) for label in entries],
        loc="outside lower center",
        ncols=len(entries) if sum(len(label) + 7 for label in entries) <= 11 * figure.get_figwidth() else 4,
        frameon=False,
        fontsize=FONT_SIZE - 1,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def save_figure(figure: Any, path: Path) -> None:
    check_destination(path, FIGURE_FORMATS)
    write_atomically(path, lambda stream: render(figure, stream, path.suffix[1:].lower(), dpi=160))


def _png(figure: Any) -> bytes:
    stream = io.BytesIO()
    render(figure, stream, "png", dpi=80)
    return stream.getvalue()


def render(figure: Any, stream: Any, format: str, dpi: int) -> None:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", UserWarning)  # about a label's characters that the font lacks
        figure.savefig(stream, format=format, dpi=dpi)

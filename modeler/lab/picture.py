"""The plane of two unknowns as SVG, in two layers: the scenery, and the iterates up to some step."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from contourpy import LineType, contour_generator

from backends.arrays import Array
from modeler.expressions.bound import BoundModel
from modeler.lab.sampling import ASPECT, Boundary, View, boundaries_on, objective_on
from modeler.report.cells import entry_text, number

_LEFT, _TOP, _WIDTH, _HEIGHT = 58, 8, 560, 560 * ASPECT  # of the plotting area
_WHOLE = (_LEFT + _WIDTH + 12, _TOP + _HEIGHT + 44)
_AREA = f'x="{_LEFT}" y="{_TOP}" width="{_WIDTH}" height="{_HEIGHT:g}"'
_GRID = (121, 97)
_LEVELS = 12
_MOST_DOTS = 400
_FAR = 1e6  # pixels; a browser does not draw to much larger coordinates
_HATCH = (
    '<pattern id="hatch" width="9" height="9" patternUnits="userSpaceOnUse"><path d="M0 9 9 0"/></pattern>'
)
_STAR = "M0-13 3.5-4.3 12.4-4 5.4 2.1 7.6 10.5 0 5.6-7.6 10.5-5.4 2.1-12.4-4-3.5-4.3z"


class Picture(NamedTuple):
    view: View
    scenery: str
    paths: list[Array]  # that of the answer first; none if there is no point
    captions: list[str]  # for each point of that path
    solved: bool
    aided: list[int]  # the steps that are not the method's own
    is_empty: bool  # the feasible set


def scenery(model: BoundModel, view: View, final: float, is_empty: bool) -> str:
    """Contours, among them that of the `final` value; the feasible set; and the axes."""
    grid, sign = view.grid(*_GRID), -1 if model.maximize else 1
    with np.errstate(all="ignore"):
        heights, boundaries = sign * objective_on(model, grid), boundaries_on(model, grid)
        bands, contours = _contours(heights, sign * final)
        region, curves = _feasible_set(boundaries, is_empty)
    names = [entry_text(u.name, i, u.labels) for u in model.unknowns.values() for i in np.ndindex(u.shape)]
    return _svg(
        f'<defs>{_HATCH}</defs><rect {_AREA} fill="url(#hatch)"/><g class="bands">{bands}</g>'
        f'{region}{contours}{curves}<rect class="frame" {_AREA}/>{"".join(_axes(view, names))}'
    )


def iterates(picture: Picture, step: int, clicked: Sequence[float] | None) -> str:
    """The first path as far as `step`, and those from other starts whole."""
    view, solved = picture.view, picture.solved
    path, *others = (_pixels(view, each) for each in picture.paths)
    shown = path[: step + 1]
    parts = [f'<path class="other" d="{_line(other)}"/>' for other in others]
    if clicked is not None:  # a start outside the set is projected
        parts.append(f'<path class="projected" d="{_line([_pixels(view, np.array(clicked)), path[0]])}"/>')
    aided = [at for at in picture.aided if at < len(shown)]
    own = "".join(_line(shown[first:end]) for first, end in pairwise([0, *aided, len(shown)]))
    parts += [f'<path class="ahead" d="{_line(path[len(shown) - 1 :])}"/>', f'<path class="path" d="{own}"/>']
    parts.append(f'<path class="path aided" d="{"".join(_line(shown[at - 1 : at + 1]) for at in aided)}"/>')
    parts += [_dot(point, "iterate", 4 if len(path) < 40 else 2.5) for point in shown[1:_MOST_DOTS]]
    parts += [_dot(path[0], "start", 7)] * (len(path) > 1 or not solved)
    if solved:
        parts.append(f'<path class="solution" d="{_STAR}" transform="translate({_pair(path[-1])})"/>')
    if len(shown) < len(path):
        parts.append(_dot(shown[-1], "current", 7))
    return _svg(f'<svg {_AREA} viewBox="{_LEFT} {_TOP} {_WIDTH} {_HEIGHT:g}">{"".join(parts)}</svg>')


def clicked_point(view: View, across: float, down: float) -> tuple[float, float] | None:
    """From fractions of the whole picture. A click in the margin is no point."""
    fractions = np.array([(across * _WHOLE[0] - _LEFT) / _WIDTH, 1 - (down * _WHOLE[1] - _TOP) / _HEIGHT])
    point = view.at(fractions)
    if not view.holds(point):
        return None
    first, second = (
        round(float(c), 2 - math.floor(math.log10(r))) for c, r in zip(point, view.reach, strict=True)
    )
    return first, second


def _svg(content: str) -> str:
    return f'<svg viewBox="0 0 {_WHOLE[0]} {_WHOLE[1]:g}">{content}</svg>'


def _pixels(view: View, points: Array) -> Array:
    with np.errstate(all="ignore"):
        offsets = np.nan_to_num(view.fractions(points) * (_WIDTH, -_HEIGHT))
    offsets /= np.maximum(1, np.abs(offsets).max(axis=-1, keepdims=True) / _FAR)
    return offsets + (_LEFT, _TOP + _HEIGHT)


def _pair(point: Sequence[float] | Array) -> str:
    return f"{point[0]:.1f} {point[1]:.1f}"


def _line(points: Array | list[Array]) -> str:
    """A long run spends most of its steps within one pixel, and those are left out."""
    rounded = np.round(points, 1)
    flat = rounded[np.r_[True, np.diff(rounded, axis=0).any(axis=1)]].ravel().tolist()
    return "M" + "%.1f %.1f " * (len(flat) // 2) % tuple(flat)


def _dot(point: Array, kind: str, radius: float) -> str:
    return f'<circle class="{kind}" cx="{point[0]:.1f}" cy="{point[1]:.1f}" r="{radius}"/>'


class _Surface:
    """Outlines of the level sets of values on the grid. Where there is no value, there is no outline."""

    def __init__(self, values: Array) -> None:
        across = np.linspace(_LEFT, _LEFT + _WIDTH, _GRID[0])
        up = np.linspace(_TOP + _HEIGHT, _TOP, _GRID[1])
        heights = np.ma.masked_invalid(np.maximum(values, -1e300))
        self._generator = contour_generator(across, up, heights, line_type=LineType.Separate)

    def curve(self, level: float) -> str:
        return "".join(map(_line, self._generator.lines(level)))  # type: ignore[arg-type]

    def below(self, level: float) -> str:
        polygons: Iterable[tuple[Array, Array]] = zip(*self._generator.filled(-np.inf, level), strict=True)  # type: ignore[assignment]
        return "".join(
            f"{_line(ring)}z" for points, ends in polygons for ring in np.split(points, ends[1:-1])
        )


def _contours(heights: Array, final: float) -> tuple[str, str]:
    """Levels at quantiles, so that a steep wall does not take them all. Lower ground is lighter."""
    known, surface = heights[np.isfinite(heights)], _Surface(heights)
    if not known.size:
        return "", ""
    levels = np.unique(np.quantile(known, np.linspace(0, 1, _LEVELS + 1)[1:-1] ** 1.6))
    bands = [f'<path class="ground" d="{surface.below(np.inf)}"/>']
    bands += [f'<path d="{surface.below(level)}"/>' for level in levels]
    lines = f'<path class="contour" d="{"".join(map(surface.curve, levels))}"/>'
    own = f'<path class="final" d="{surface.curve(final)}"/>' if math.isfinite(final) else ""
    return "".join(bands), lines + own


def _feasible_set(boundaries: list[Boundary], is_empty: bool) -> tuple[str, str]:
    """Clipping by each inequality in turn keeps the corners sharp, whatever the grid.

    Of an empty set, the side that each inequality allows is tinted.
    """
    has_area = not any(boundary.equal for boundary in boundaries)
    parts, opened, curves = [], [], []
    inside = f'<rect class="feasible" {_AREA}/>' * (bool(boundaries) and has_area)
    for at, boundary in enumerate(boundaries):
        surface = _Surface(boundary.excess)
        curve = surface.curve(0.0)
        curves.append(f'<path class="boundary" d="{curve}"><title>{escape(boundary.text)}</title></path>')
        if boundary.equal or has_area:
            inside += f'<path class="{"equation" if boundary.equal else "edge"}" d="{curve}"/>'
        if not boundary.equal:
            allowed = surface.below(0.0)
            parts.append(f'<clipPath id="row{at}"><path d="{allowed}"/></clipPath>')
            parts += [f'<path class="allowed" d="{allowed}"/>'] * is_empty
            opened.append(f'<g clip-path="url(#row{at})">')
    return "".join([*parts, *opened, inside, "</g>" * len(opened)]), "".join(curves)


def _axes(view: View, names: list[str]) -> Iterator[str]:
    bottom = _TOP + _HEIGHT
    for axis in (0, 1):
        for tick, label in _ticks(view.centre[axis], view.reach[axis]):
            x, y = _pixels(view, np.array([tick, tick]))
            if axis:
                yield f'<path class="tick" d="M{_LEFT} {y:.1f}h-5"/>'
                yield f'<text x="{_LEFT - 8}" y="{y + 4.5:.1f}" text-anchor="end">{label}</text>'
            else:
                yield f'<path class="tick" d="M{x:.1f} {bottom}v5"/>'
                yield f'<text x="{x:.1f}" y="{bottom + 20}" text-anchor="middle">{label}</text>'
    yield f'<text class="name" x="{_LEFT + _WIDTH / 2}" y="{bottom + 39}">{escape(names[0])}</text>'
    turn = " rotate(-90)" * (len(names[1]) > 2)
    yield f'<text class="name" transform="translate(13 {_TOP + _HEIGHT / 2}){turn}">{escape(names[1])}</text>'


def _ticks(centre: float, reach: float) -> Iterator[tuple[float, str]]:
    unit = 10.0 ** math.floor(math.log10(reach / 3.5))
    step = unit * next(k for k in (1, 2, 5, 10, 20) if k * unit >= reach / 3.5)
    digits = max(6, 2 + math.ceil(math.log10(max(abs(centre), reach) / step)))
    for k in range(math.ceil((centre - reach) / step), math.floor((centre + reach) / step) + 1):
        yield k * step, number(k * step, digits).replace("-", "−")

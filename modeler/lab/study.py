"""What the page shows, in steps that a worker runs. Each takes a `Request` and keeps to its folder."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache, wraps
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from backends.arrays import Array
from backends.settings import SOLVERS
from modeler.api.checking import check_text
from modeler.api.comparison import compare
from modeler.api.model import Model
from modeler.api.problem import Problem
from modeler.api.tracing import Trace, is_planar
from modeler.data.confinement import confined_to
from modeler.errors import ModelError
from modeler.explaining.typeset import model_rows
from modeler.lab import markup
from modeler.lab.picture import Picture, scenery
from modeler.lab.sampling import View, fitting_view
from modeler.lab.sliders import Slider, scalar_values, sliders_of, unset_scalars
from modeler.pipeline.options import Options
from modeler.pipeline.points import by_name, flat_point
from modeler.report.cells import table_grid
from modeler.report.result import Result

Shown = TypeVar("Shown")

_MOST_ROWS = 30  # of the typeset model
_KINDS = {"newton": ", by Newton", "check": ", by the stopping test", "restart": ", a restart"}


@dataclass(frozen=True)
class Request:
    root: Path
    name: str  # of the model's file, from the root
    text: str
    serial: int = 0  # a new one reads the data files again
    values: tuple[tuple[str, float], ...] = ()  # of the sliders that were moved
    start: tuple[float, float] | None = None
    method: str | None = None
    polish: bool | None = None
    view: View | None = field(default=None, compare=False)  # it is kept while it holds the answer

    @property
    def folder(self) -> Path:
        return (self.root / self.name).parent


class Reading(NamedTuple):
    errors: list[ModelError]
    typeset: str = ""
    sliders: tuple[Slider, ...] = ()
    polish: bool = True  # as the model's `option` line has it


class Answer(NamedTuple):
    html: str
    scalars: dict[str, float]
    picture: Picture | None
    is_interrupted: bool


class _Run(NamedTuple):
    problem: Problem
    options: dict[str, Any]
    result: Result


def _confined(step: Callable[[Request], Shown]) -> Callable[[Request], Shown]:
    @wraps(step)
    def run(request: Request) -> Shown:
        with confined_to(request.root), np.errstate(all="ignore"):
            return step(request)

    return run


@_confined
def read(request: Request) -> Reading:
    model, unset, typeset = None, {}, ""
    with suppress(ModelError):
        model = _model(request.text, request.name, request.folder)
        unset, rows = unset_scalars(model._program), model_rows(model._program)
        typeset = markup.formulas(rows[:_MOST_ROWS] + [("", r"\vdots")] * (len(rows) > _MOST_ROWS))
    checked = check_text(request.text, request.name, request.folder, unset)
    if checked.errors or model is None:
        return Reading(checked.errors, typeset)
    try:
        problem = checked.problem or model.bind(unset)
    except ModelError as error:
        if error.cause.startswith("no data is given"):
            error.fix = 'give it a value with `= ...`, or read it with `from "FILE"`'
        return Reading([error], typeset)
    sliders = tuple(sliders_of(problem._program, problem._prepared.model, request.folder))
    return Reading([], typeset, sliders, Options(problem._program, {}).values.get("polish") is not False)


@_confined
def solve(request: Request) -> Answer:
    problem, _, result = run = _run(request)
    scalars = scalar_values(problem._program, problem._prepared.model)
    is_interrupted = result.status == "interrupted"
    if is_interrupted:
        _run.cache_clear()
    picture = _picture(run, request) if is_planar(problem) else None
    return Answer(markup.answer(result), scalars, picture, is_interrupted)


@_confined
def conditions(request: Request) -> str:
    problem, _, result = _run(request)
    if result.certificate is None or result.status in ("infeasible", "unbounded"):
        return markup.paragraphs([f"There is no point to check: the status is `{result.status}`."])
    html = markup.report(problem.kkt(result))
    if problem._prepared.is_linear and result.success:
        with suppress(ModelError):
            html += markup.report(problem.sensitivity(result))
    return html


@_confined
def explanation(request: Request) -> str:
    problem, options, _ = _run(request)
    return markup.explanation(problem.explain(**options)._account)


@_confined
def methods(request: Request) -> str:
    model = _model(request.text, request.name, request.folder)
    problem, options, _ = _run(request)
    table = compare(model, _data(model, request), start=options.get("start"), verbose=False)
    if any(result.status == "interrupted" for result in table):
        raise KeyboardInterrupt
    html = markup.table(table_grid(table.columns, table._digits), 2) + markup.paragraphs(table._remarks())
    if any(result.history for result in table):
        html += markup.figure(table.plot(), "The error of each method at each iteration")
    return html


@_confined
def progress(request: Request) -> str:
    """The picture of a model that has no plane."""
    problem, _, result = _run(request)
    if not result.history:
        return ""
    figure = Trace(problem, None).figure(result)
    column = figure.add_gridspec(2, 1)  # its place on the page is upright
    for row, axes in enumerate(figure.axes[:2]):
        axes.set_subplotspec(column[row])
    figure.set_size_inches(6.5, 6.5)
    return markup.figure(figure, "The answer, and how the objective settled")


@lru_cache(maxsize=1)
def _model(text: str, name: str, folder: Path) -> Model:
    return Model(text, name, folder)


def _data(model: Model, request: Request) -> dict[str, float]:
    return unset_scalars(model._program) | dict(request.values)


@lru_cache(maxsize=1)
def _run(request: Request) -> _Run:
    model = _model(request.text, request.name, request.folder)
    problem = model.bind(_data(model, request))
    options: dict[str, Any] = {"method": request.method, "polish": request.polish, "verbose": False}
    if is_planar(problem):
        if request.start:
            options["start"] = by_name(problem._prepared.model, np.array(request.start))
        if Options(problem._program, options).settings.method not in SOLVERS:
            traced = {**options, "callback": Trace(problem, None)}
            result = problem.solve(**traced)
            # Asking for iterates rules out the direct route, which may succeed where they stall.
            if result.status != "stalled" or not (plain := problem.solve(**options)).success:
                return _Run(problem, traced, result)
            return _Run(problem, options, plain)
    return _Run(problem, options, problem.solve(**options))


def _picture(run: _Run, request: Request) -> Picture:
    problem, options, result = run
    model = problem._prepared.model
    paths: list[Array] = []
    if result.history or result.success:
        paths = (
            options["callback"].paths(result) if "callback" in options else [flat_point(model, result)[None]]
        )
        if len(paths[0]) > 1 and np.array_equal(*paths[0][-2:]):
            paths[0] = paths[0][:-1]
    visited = np.vstack(paths[::-1]) if paths else np.zeros((1, 2))
    visited = visited[:1] if result._runs_away else visited[np.isfinite(visited).all(axis=1)]
    view = request.view
    if view is None or paths and not view.holds(visited[-1]):
        view = fitting_view(model, visited)
    captions = _captions(result, paths[0]) if paths else []
    final = result.objective if result.success else np.nan
    drawn = scenery(model, view, final, result.status == "infeasible")
    aided = [at for at, step in enumerate(result.history) if at and step.is_aided]
    return Picture(view, drawn, paths, captions, result.success, aided, result.status == "infeasible")


def _captions(result: Result, path: Array) -> list[str]:
    """The path may end with an answer that is no iterate."""
    lines = [(f"step {step.iteration}{_KINDS.get(step.kind, '')}", step.objective) for step in result.history]
    lines.append(("answer", result.objective))
    return [
        f"{name}: ({x + 0.0:.4g}, {y + 0.0:.4g}), objective {objective:.6g}"
        for (name, objective), (x, y) in zip(lines, path.tolist(), strict=False)
    ]

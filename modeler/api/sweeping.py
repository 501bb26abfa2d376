"""Solving one model over a range of its data."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from modeler.api.model import Data, Model, ModelSource, as_data, as_model
from modeler.api.problem import Problem
from modeler.api.table import Table
from modeler.errors import ModelError
from modeler.pipeline.direct import Solvers
from modeler.pipeline.options import Options
from modeler.pipeline.parallel import in_order
from modeler.report.cells import entry_text, number, printable
from modeler.report.result import Result, Values
from modeler.syntax import tree

MAX_POINTS = 100_000
_MOST_COLUMNS_OF_A_VALUE = 10_000
_MOST_CURVES = 500
_MOST_REMARKS = 5

Setting = dict[str, Any]  # one value for each swept param


def sweep(
    source: ModelSource, over: Mapping[str, Iterable[Any]], data: Data | None = None, **options: Any
) -> SweepTable:
    """Solve for each value of a `param`, starting from the answer before. Several params make a grid.

    With an `executor`, stretches of neighbouring values run side by side. A point that is refused keeps its
    row, as `stalled` with the refusal for its message. If all are refused, the first refusal is raised.
    """
    model, data = as_model(source), as_data(data)
    executor = Options(model._program, options).executor
    options.pop("executor", None)
    settings, cells = _grid(over, data)
    results, first = _first_bound(model, data, settings)
    inputs = model._inputs(data)  # later points get this data already read
    try:
        if first is not None:
            data = _as_read(model, first, data, over)
            common = model, data, options, first if executor is None else None
            with contextlib.closing(
                in_order(_solve_each, settings[len(results) :], common, executor)
            ) as solves:
                for result in solves:
                    # One at a time, so that Ctrl-C keeps those before it.
                    results.append(replace(result, _inputs=(*inputs, *result._inputs)))
    except KeyboardInterrupt:
        if all(isinstance(result, _Refused) for result in results):
            raise
    return SweepTable(
        results, cells, has_show=any(isinstance(s, tree.Show) for s in model._program.statements)
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Refused(Result):
    """Holds the place of a refused point until another point tells what names and shapes a result has."""

    error: ModelError

    @classmethod
    def of(cls, error: ModelError, setting: Setting) -> _Refused:
        values = [f"{name} = {number(float(v))}" for name, v in setting.items() if isinstance(v, Real)]
        if values:
            error.note = "; ".join(filter(None, [error.note, f"the sweep was at {', '.join(values)}"]))
        return cls(
            error=error.with_traceback(None), **_without_point(error, {}), labels={}, _shown=(), _saved=()
        )

    def shaped_like(self, other: Result) -> Result:
        shapes = {name: np.shape(other[name]) for name in (*other._saved, *other._shown)}
        values = {
            name: np.broadcast_to(math.nan, shape) if shape else math.nan for name, shape in shapes.items()
        }
        fields = _without_point(self.error, values)
        return Result(
            **fields, labels=other.labels, _shown=other._shown, _saved=other._saved, _inputs=other._inputs
        )


def _without_point(error: ModelError, values: dict[str, Any]) -> dict[str, Any]:
    place = f" on line {error.line}" if error.line else ""
    return {
        "status": "stalled",
        "message": f"Refused{place}: {'; '.join(filter(None, [error.cause, error.note, error.fix]))}.",
        "objective": math.nan,
        "violation": math.inf,
        "method": "none",
        "values": Values("`var` or `let`", values),
        "duals": Values("multiplier", {}),
    }


def _first_bound(model: Model, data: Data, settings: list[Setting]) -> tuple[list[Result], Problem | None]:
    """The refused points at the start of a sweep, and the problem of the point after them."""
    refused: list[Result] = []
    for setting in settings:
        try:
            return refused, model.bind({**data, **setting})
        except ModelError as error:
            refused.append(_Refused.of(error, setting))
    return refused, None


def _grid(over: Mapping[str, Iterable[Any]], data: Data) -> tuple[list[Setting], list[Setting]]:
    """Every combination of the values; and the same as table cells, where an array stands as its position."""
    if not isinstance(over, Mapping) or not over:
        raise ModelError("a sweep needs a `param` and its values", fix='write `{"gamma": [1, 2, 5]}`')
    axes = []
    for name, values in over.items():
        if name in data:
            raise ModelError(f"`{name}` is both swept and given as data", fix="leave it out of one")
        if isinstance(values, str | bytes | Mapping) or not np.iterable(values):
            raise ModelError(f"the values to sweep `{name}` over are not a list", fix="write `[1, 2, 5]`")
        axes.append(list(enumerate(itertools.islice(values, MAX_POINTS + 1), 1)))
        if not axes[-1]:
            raise ModelError(f"there are no values to sweep `{name}` over", fix="give at least one")
    if math.prod(map(len, axes)) > MAX_POINTS:
        raise ModelError(f"the sweep has more than {MAX_POINTS:,} points", fix="use fewer values")

    def cell(position: int, value: Any) -> Any:
        if isinstance(value, Real | str):
            return value.item() if isinstance(value, np.generic) else value
        return f"#{position}"

    points = [dict(zip(over, combination, strict=True)) for combination in itertools.product(*axes)]
    return (
        [{name: value for name, (_, value) in point.items()} for point in points],
        [{name: cell(*pair) for name, pair in point.items()} for point in points],
    )


def _as_read(model: Model, first: Problem, data: Data, swept: Iterable[str]) -> dict[str, Any]:
    """The data of the first point, already read and converted, for the others to share."""
    bound = first._prepared.model.data | first._prepared.model.sets
    files = [s.name.name for s in model._program.statements if isinstance(s, tree.Param) and s.file]
    shared = {name: bound[name] for name in (*files, *data) if name not in swept}
    # A number stays one: it may fill a shape that the sweep changes.
    return shared | {name: value for name, value in data.items() if isinstance(value, Real)}


def _solve_each(
    settings: Sequence[Setting],
    model: Model,
    data: Data,
    options: dict[str, Any],
    first: Problem | None,
) -> Iterator[Result]:
    earlier, solvers = None, Solvers()
    for setting in settings:
        problem, first = first, None
        try:
            result = _solve_from(earlier, problem or model.bind({**data, **setting}), options, solvers)
        except ModelError as error:
            result = _Refused.of(error, setting)
        yield result
        earlier = result if result.success else earlier


def _solve_from(
    earlier: Result | None, problem: Problem, options: dict[str, Any], solvers: Solvers
) -> Result:
    def solve(given: dict[str, Any]) -> Result:
        chosen = Options(problem._program, given)
        chosen.solvers = solvers
        return problem._solve(chosen)

    if earlier is not None:
        # New data may change the shapes, or leave the earlier answer outside the objective's domain.
        with contextlib.suppress(ModelError):
            return solve({**options, "start": earlier})
    return solve(options)


class SweepTable(Table):
    """The swept values, the status, the objective, and the entries of what the model shows."""

    def __init__(self, results: list[Result], settings: list[Setting], has_show: bool) -> None:
        self._refused = {i: each for i, each in enumerate(results) if isinstance(each, _Refused)}
        if len(self._refused) == len(results):
            raise self._refused[0].error
        solved = next(each for each in results if not isinstance(each, _Refused))
        super().__init__(
            [each.shaped_like(solved) if isinstance(each, _Refused) else each for each in results]
        )
        self._settings, self._has_show = settings, has_show

    def _remarks(self) -> list[str]:
        """Why rows were refused."""
        lines = [printable(f"Row {i + 1}: {each.message}") for i, each in self._refused.items()]
        if len(lines) > _MOST_REMARKS:
            lines[_MOST_REMARKS:] = [
                f"{len(lines) - _MOST_REMARKS} more refused: see each result's `message`."
            ]
        return lines

    @property
    def _complete(self) -> bool:
        return len(self.results) == len(self._settings)

    def _rows(self) -> Iterator[dict[str, Any]]:
        for setting, result in zip(self._settings, self.results, strict=False):
            taken = {*setting, *result}
            fields = {
                f"result.{name}" if name in taken else name: getattr(result, name)
                for name in ("status", "objective", "iterations")
            }
            scalars = [] if self._has_show else [name for name in result if isinstance(result[name], float)]
            yield {**setting, **fields, **dict(_entries(result, dict.fromkeys([*scalars, *result._shown])))}

    def _figure(self) -> Any:
        from modeler.report.curves import sweep_figure

        *outer, name = self._settings[0]
        curves: dict[str, list[tuple[Any, float]]] = {}
        for setting, result in zip(self._settings, self.results, strict=False):
            legend = ", ".join(f"{each} = {setting[each]}" for each in outer)
            curves.setdefault(legend, []).append(
                (setting[name], result.objective if result.success else math.nan)
            )
        return sweep_figure(name, curves, {} if outer else self._entry_curves(name))

    def _entry_curves(self, swept: str) -> dict[str, list[tuple[Any, float]]]:
        """Of the first array shown, or else of the numbers shown."""
        first = self.results[0]
        names = [name for name in first._shown if np.ndim(first[name])][:1] or first._shown
        curves: dict[str, list[tuple[Any, float]]] = {}
        for setting, result in zip(self._settings, self.results, strict=False):
            for entry, value in _entries(result, names):
                curves.setdefault(entry, []).append((setting[swept], value if result.success else math.nan))
        return curves if len(curves) <= _MOST_CURVES else {}


def _entries(result: Result, names: Iterable[str]) -> Iterator[tuple[str, float]]:
    for name in names:
        data = result._labelled(name)
        if isinstance(data.values, np.ndarray) and data.values.size <= _MOST_COLUMNS_OF_A_VALUE:
            labels = [axis if axis and len(set(axis)) == len(axis) else None for axis in data.labels]
            for index, value in np.ndenumerate(data.values):
                yield entry_text(name, index, labels), float(value)

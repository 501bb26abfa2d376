"""A slider for each scalar `param`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

from modeler.binding.binder import bind
from modeler.errors import ModelError
from modeler.expressions.bound import BoundModel
from modeler.syntax import tree

_FRACTION = math.sqrt(2) - 1  # no whole multiple of it is whole


@dataclass(frozen=True)
class Slider:
    name: str
    declaration: str
    value: float
    is_whole: bool
    is_given: bool  # the model gives it a value

    def span(self, value: float) -> tuple[float, float, float]:
        """Ends and a step, in round numbers, with the value well inside. Only zero may change its sign."""
        reach = 2 * abs(value) if 1e-300 < abs(value) < 1e300 else 1.0
        reach = max(reach, 10) if self.is_whole else reach
        unit = 10.0 ** math.floor(math.log10(reach))
        end = _rounded(unit * next(k for k in (1, 2, 3, 5, 10, 20) if k * unit >= reach * (1 - 1e-12)))
        end = min(end, 1.0) if 0 < abs(value) < 1 else end  # it may be a share or a probability
        step = _rounded(10.0 ** math.floor(math.log10(end / 100) + 1e-9))
        step = max(step, 1.0) if self.is_whole else step
        least = 1.0 if self.is_whole and step == 1 and value > 0 else 0.0
        return (
            (-end if value < 0 or value == 0 and not self.is_whole else least),
            (0.0 if value < 0 else end),
            step,
        )


def unset_scalars(program: tree.Program) -> dict[str, float]:
    """A scalar that waits for the caller's data starts at 1."""
    return {p.name.name: 1.0 for p in _params(program) if not (p.shape or p.default or p.file)}


def scalar_values(program: tree.Program, model: BoundModel) -> dict[str, float]:
    values = {param.name.name: model.data[param.name.name].values for param in _params(program)}
    return {name: float(value) for name, value in values.items() if not value.shape}


def sliders_of(program: tree.Program, model: BoundModel, folder: Path) -> list[Slider]:
    unset, values = unset_scalars(program), scalar_values(program, model)

    def is_whole(name: str) -> bool:
        """A size or an index, however it comes to be used as one: the model refuses a fraction."""
        return values[name].is_integer() and not any(
            _binds(program, {**unset, name: values[name] + side * _FRACTION}, folder) for side in (1, -1)
        )

    return [
        Slider(name, param.span.text, values[name], is_whole(name), name not in unset)
        for param in _params(program)
        if (name := param.name.name) in values
    ]


def _binds(program: tree.Program, data: dict[str, float], folder: Path) -> bool:
    try:
        bind(program, data, folder)
    except ModelError:
        return False
    return True


def _params(program: tree.Program) -> list[tree.Param]:
    return [statement for statement in program.statements if isinstance(statement, tree.Param)]


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")

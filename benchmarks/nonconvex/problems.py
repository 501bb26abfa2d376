"""A test problem as one Python function, from which come Modeler's text and the peers' derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from backends.arrays import Array

# Of the unknowns: the objective, the rows that must be zero, and those that must be at least zero.
Formulas = Callable[..., tuple[Any, Sequence[Any], Sequence[Any]]]


def _spelt(operand: Any) -> str:
    return operand.text if isinstance(operand, Text) else f"({float(operand)!r})"


def _operator(pattern: str) -> Callable[..., Text]:
    return lambda *operands: Text(pattern.format(*map(_spelt, operands)))


@dataclass(frozen=True)
class Text:
    """Arithmetic that writes itself down. NumPy's functions call the methods of their names."""

    text: str

    __add__, __radd__ = _operator("({} + {})"), _operator("({1} + {0})")
    __sub__, __rsub__ = _operator("({} - {})"), _operator("({1} - {0})")
    __mul__, __rmul__ = _operator("({} * {})"), _operator("({1} * {0})")
    __truediv__, __rtruediv__ = _operator("({} / {})"), _operator("({1} / {0})")
    __pow__, __neg__ = _operator("({}^{})"), _operator("(-{})")
    sin, cos, exp, log, sqrt = (_operator(name + "({})") for name in ("sin", "cos", "exp", "log", "sqrt"))


@dataclass(frozen=True, eq=False)
class Problem:
    formulas: Formulas
    best: float  # the published least value
    start: Array
    lower: Array
    upper: Array

    def text(self, with_start: bool = True) -> str:
        names = [f"x[{index + 1}]" for index in range(self.start.size)]
        objective, zero, positive = self.formulas(*map(Text, names))
        lines = [f"var x[{len(names)}]", *[f"start x = {self.start.tolist()}"] * with_start]
        lines += [f"minimize {_spelt(objective)}", "subject to"]
        lines += [f"{row.text} == 0" for row in zero] + [f"{row.text} >= 0" for row in positive]
        bounds = ((">=", self.lower), ("<=", self.upper))
        lines += [f"x {sign} {limits.tolist()}" for sign, limits in bounds if np.isfinite(limits).any()]
        return "\n".join(lines)

    def is_solved_by(self, point: Array, accuracy: float = 1e-5) -> bool:
        """Whether it is feasible, and at most the published value. Rows are measured against their slopes."""
        with np.errstate(all="ignore"):
            objective, zero, positive = self.formulas(*point)
            rows, sizes = np.array([*zero, *positive]), 1.0
            for step in np.diag(1e-6 * point):
                _, *moved = self.formulas(*(point + step))
                sizes = sizes + 1e6 * np.abs(np.concatenate(moved) - rows)
        excess = np.where(np.arange(rows.size) < len(zero), np.abs(rows), -rows) / sizes
        outside = np.maximum(self.lower - point, point - self.upper) / (1 + np.abs(point))
        is_feasible = np.all(np.append(excess, outside) <= accuracy / 10)
        return bool(is_feasible and objective <= self.best + accuracy * (abs(self.best) or 0.1))

    def in_raw_units(self, seed: int = 0) -> Problem:
        """The same problem with each unknown, row and the objective in a unit from 0.001 to 1000."""
        random = np.random.RandomState(seed)
        units, weights = (10.0 ** random.randint(-3, 4, count) for count in (self.start.size, 50))

        def formulas(*unknowns: Any) -> tuple[Any, Sequence[Any], Sequence[Any]]:
            objective, *kinds = self.formulas(*(x / unit for x, unit in zip(unknowns, units, strict=True)))
            zero, positive = ([row * w for row, w in zip(rows, weights[1:], strict=False)] for rows in kinds)
            return objective * weights[0], zero, positive

        ends = {name: getattr(self, name) * units for name in ("start", "lower", "upper")}
        return _InUnits(formulas, self.best * weights[0], **ends, original=self, units=units)


@dataclass(frozen=True, eq=False)
class _InUnits(Problem):
    original: Problem
    units: Array

    def is_solved_by(self, point: Array, accuracy: float = 1e-5) -> bool:
        return self.original.is_solved_by(point / self.units, accuracy)


def problem(
    best: float, start: Sequence[float], lower: Any = -np.inf, upper: Any = np.inf
) -> Callable[[Formulas], Problem]:
    ends = np.broadcast_arrays(*(np.array(each, float) for each in (start, lower, upper)))
    return lambda formulas: Problem(formulas, best, *ends)

"""The options of a solve: their defaults, their ranges and a line of help for each."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.task import BadOption, Progress

BASELINES = (
    "projected-gradient",
    "conditional-gradient",
    "regularized-gradient",
    "regularized-conditional-gradient",
)
# They take a whole model, not a `Task`.
SOLVERS = {"highs": "HiGHS", "clarabel": "Clarabel", "ssnal": "SSNAL", "dual-newton": "Dual Newton"}
METHODS = ("sgp", "ginexpm", "pgmm", "gprm", "cgrm", "projected-newton", *BASELINES)


@dataclass(frozen=True)
class Option:
    """`type` is `str`, `int`, `float` or `bool`; `allows` and `range` state a number's limits."""

    type: type
    help: str
    choices: tuple[str, ...] = ()
    range: str = ""
    allows: Callable[[float], bool] = lambda _: True


def _choice(help: str, *choices: str) -> Option:
    return Option(str, help, choices)


def _count(help: str, limit: float = math.inf) -> Option:
    words = "0 or more" if limit == math.inf else f"from 0 to {limit}"
    return Option(int, help, range=words, allows=lambda value: 0 <= value <= limit)


def _number(help: str, interval: str) -> Option:
    """`interval` is written as in mathematics, such as `(0, 1]`."""
    low, high = map(float, interval[1:-1].split(","))
    closed_low, closed_high = interval[0] == "[", interval[-1] == "]"

    def allows(value: float) -> bool:
        return low < value < high or (closed_low and value == low) or (closed_high and value == high)

    words = f"{low:g} or more" if closed_low else f"above {low:g}"
    if high < math.inf:
        words += f" and at most {high:g}" if closed_high else f" and below {high:g}"
    return Option(float, help, range=words, allows=allows)


# Every option that text can give; `callback` is the only other one.
OPTIONS: dict[str, Option] = {
    "method": _choice("the method; auto picks one and explains why", "auto", *METHODS, "alm", *SOLVERS),
    "convex": Option(bool, "refuse a model that is not proved convex"),
    "tol": _number("relative accuracy of the point and of the value, free of units", "(0, 1)"),
    "abs_tol": _number("stop instead when no entry of P(x - gradient) - x exceeds this", "(0, inf)"),
    "max_iter": _count("the most iterations"),
    "time_limit": _number("the most seconds", "[0, inf]"),
    "seed": _count("seed of the nudge given to a default start", 2**32 - 1),
    "verbose": Option(bool, "print progress"),
    "projection": _choice("how to project", "auto", "exact", "inexact", "dykstra", "frank-wolfe"),
    "line_search": _choice("SGP: the line search", "auto", "armijo", "max", "average"),
    "scaling": _choice("SGP: the metric of each step", "auto", "none", "diagonal", "hessian"),
    "step": _choice("GInexPM: the step rule", "auto", "armijo", "constant"),
    "curvature": _choice("PGMM: where its 2 by 2 model comes from", "auto", "exact", "interpolated"),
    "polish": Option(bool, "mix in Newton steps on the current face of the set"),
    "zeta": _number("SGP: accuracy of Dykstra's projections; 1 is exact", "(0, 1]"),
    "gamma": _number("SGP, GInexPM: slack of other inexact projections; 0 is exact", "[0, 0.5)"),
    "memory": _count("SGP: how many earlier values the max search looks back on", 10**6),
    "averaging": _number("SGP: the weight of the past in the average search", "[0, 1)"),
    "budget": _choice("GInexPM: how the constant step's error budget falls", "auto", "log", "harmonic"),
    "literal": Option(bool, "GPRM, CGRM: take the paper's own inner steps and level test"),
    "regularization": _number("regularized methods: the first weight of the tie-break", "(0, inf)"),
    "shrink": _number("GPRM, CGRM: the factor on that weight from level to level", "(0, 1)"),
    "sigma": _number("GPRM, CGRM: a level's tolerance falls as weight^(1 + sigma)", "(0, 1]"),
}

_TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
_TRUTHS |= {"false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Settings:
    """`"auto"` and `None` leave the choice to the dispatcher or the method."""

    method: str = "auto"
    convex: bool = False
    tol: float = 1e-6
    abs_tol: float | None = None
    max_iter: int = 100_000
    time_limit: float | None = None
    seed: int = 0
    verbose: bool | None = None
    callback: Callable[[Progress, Array], object] | None = None
    projection: str = "auto"
    line_search: str = "auto"
    scaling: str = "auto"
    step: str = "auto"
    curvature: str = "auto"
    polish: bool | None = None
    zeta: float | None = None
    gamma: float | None = None
    memory: int | None = None
    averaging: float | None = None
    budget: str = "auto"
    literal: bool = False
    regularization: float | None = None
    shrink: float | None = None
    sigma: float | None = None

    @classmethod
    def from_options(cls, options: Mapping[str, object]) -> Settings:
        """Checked settings. Numbers and truth values may come as text, and `None` means the default."""
        checked = {name: _checked(name, value) for name, value in options.items()}
        return cls(**{name: value for name, value in checked.items() if value is not None})

    def given(self, name: str) -> bool:
        """Whether the option differs from its default."""
        return bool(getattr(self, name) != getattr(Settings, name))


def _suggestion(word: str, known: tuple[str, ...], listing: str) -> str:
    close = difflib.get_close_matches(word.lower(), known, n=1)
    listed = f"{listing} {', '.join(f'`{name}`' for name in known)}"
    return f"did you mean `{close[0]}`? {listed.capitalize()}" if close else listed


def _checked(name: str, value: object) -> Any:
    if name == "callback":
        if value is None or callable(value):
            return value
        raise BadOption(name, "`callback` must be a function", "pass a function of `(progress, point)`")
    if name not in OPTIONS:
        known = (*OPTIONS, "callback", "start")
        raise BadOption(
            name, f"there is no option `{name}`", _suggestion(str(name), known, "the options are")
        )
    if value is None:
        return None
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    option = OPTIONS[name]
    shown = f"`{value}`"[:60] if isinstance(value, str | float | bool) else f"this {type(value).__name__}"
    if isinstance(value, int) and abs(value) < 10**30:
        shown = f"`{value}`"
    cause = f"`{name}` cannot be {shown}"
    if option.type is str:
        word = value.strip().lower().replace("_", "-") if isinstance(value, str) else ""
        if word not in option.choices:
            raise BadOption(name, cause, _suggestion(word, option.choices, "choose one of"))
        return word
    number = _as_number(value)
    if option.type is bool:
        word = f"{number:g}" if isinstance(value, float) else str(value).strip().lower()
        if word not in _TRUTHS:
            raise BadOption(name, cause, "give true or false")
        return _TRUTHS[word]
    if not option.allows(number) or (option.type is int and not number.is_integer()):
        kind = "a whole number" if option.type is int else "a number"
        raise BadOption(name, cause, f"give {kind}, {option.range}")
    return option.type(number)


def _as_number(value: object) -> float:
    """NaN for what is no number."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return math.nan
    try:
        return float(value)
    except (ValueError, OverflowError):
        return math.nan

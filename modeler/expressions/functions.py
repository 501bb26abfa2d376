"""The functions that act entry by entry. A new one is one record in `FUNCTIONS`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backends.arrays import Array

INF = math.inf
_LEAST = 1e-300  # stands for zero in the slope of `t log t`, which must stay finite on the boundary


@dataclass(frozen=True)
class Function:
    evaluate: Callable[[Array], Array]  # also right in the limit, at infinite arguments
    # The derivative at the symbol `t`, where `f.name(...)` is any function of this table.
    derivative: Callable[[Any, Any], Any]
    curvature: int = 0  # 1 if convex on its whole domain, -1 if concave
    turns: tuple[float, ...] = ()  # it is monotone between these points
    period: float = INF  # at which the turns and poles repeat
    poles: tuple[float, ...] = ()
    least: float = -INF  # where its domain begins; the slope is infinite there
    kink: bool = False  # the slope jumps at zero
    cofactor: str = ""  # it is its argument times this function, which its derivative needs too
    public: bool = True  # models call it by this name, with one argument


def _softplus(t: Array) -> Array:
    """`max(t, 0) + log1p(exp(-|t|))`, three times as fast as `np.logaddexp`."""
    tail = np.abs(t)
    np.log1p(np.exp(np.negative(tail, out=tail), out=tail), out=tail)
    tail += np.maximum(t, 0.0)
    return tail


def _sigmoid(t: Array) -> Array:
    result = np.negative(t)
    np.exp(result, out=result)
    result += 1.0
    return np.reciprocal(result, out=result)


def _sigmoid_slope(t: Array) -> Array:
    tail = np.exp(-np.abs(t))
    return tail / np.square(1.0 + tail)


def _special(name: str) -> Callable[[Array], Array]:
    def evaluate(t: Array) -> Array:
        import scipy.special

        return getattr(scipy.special, name)(t)

    return evaluate


def _normal_pdf(t: Array) -> Array:
    return np.exp(-0.5 * t * t) / math.sqrt(2 * math.pi)


def _normal_hazard(t: Array) -> Array:
    """`normal_pdf(t) / normal_cdf(t)`."""
    return math.sqrt(2 / math.pi) / _special("erfcx")(-t / math.sqrt(2))


def _huber(t: Array) -> Array:
    size = np.abs(t)
    inner = np.minimum(size, 1.0)
    return inner * (size - 0.5 * inner)


def _lifted_log(t: Array) -> Array:
    lifted = t + _LEAST
    return np.log(lifted, out=lifted)


def _hidden(*parts: Any, **traits: Any) -> Function:
    return replace(Function(*parts, **traits), public=False)


FUNCTIONS: dict[str, Function] = {
    "exp": Function(np.exp, lambda f, t: f.exp(t), 1),
    "log": Function(np.log, lambda f, t: 1 / t, -1, least=0.0),
    "log1p": Function(np.log1p, lambda f, t: 1 / (1 + t), -1, least=-1.0),
    "sin": Function(np.sin, lambda f, t: f.cos(t), turns=(math.pi / 2, -math.pi / 2), period=2 * math.pi),
    "cos": Function(np.cos, lambda f, t: -f.sin(t), turns=(0.0, math.pi), period=2 * math.pi),
    "tan": Function(np.tan, lambda f, t: 1 + f.tan(t) ** 2, poles=(math.pi / 2,), period=math.pi),
    "atan": Function(np.arctan, lambda f, t: 1 / (1 + t**2)),
    "sinh": Function(np.sinh, lambda f, t: f.cosh(t)),
    "cosh": Function(np.cosh, lambda f, t: f.sinh(t), 1, turns=(0.0,)),
    "tanh": Function(np.tanh, lambda f, t: 4 * f.sigmoid_slope(2 * t)),
    "erf": Function(_special("erf"), lambda f, t: 2 / math.sqrt(math.pi) * f.exp(-(t**2))),
    "sigmoid": Function(_sigmoid, lambda f, t: f.sigmoid_slope(t)),
    "softplus": Function(_softplus, lambda f, t: f.sigmoid(t), 1),
    "normal_pdf": Function(_normal_pdf, lambda f, t: -t * f.normal_pdf(t), turns=(0.0,)),
    "normal_cdf": Function(_special("ndtr"), lambda f, t: f.normal_pdf(t)),
    "abs": Function(np.abs, lambda f, t: f.sign(t), 1, turns=(0.0,), kink=True),
    "pos": Function(lambda t: np.maximum(t, 0.0), lambda f, t: f.step(t), 1, kink=True),
    # What other spellings are rewritten to. `huber` has threshold 1.
    "huber": _hidden(_huber, lambda f, t: f.clip(t), 1, turns=(0.0,)),
    "xlogx": _hidden(
        lambda t: t * _lifted_log(t),
        lambda f, t: f.lifted_log(t) + 1,
        1,
        turns=(1 / math.e,),
        least=0.0,
        cofactor="lifted_log",
    ),
    "log_normal_cdf": _hidden(_special("log_ndtr"), lambda f, t: f.normal_hazard(t), -1),
    "log_cosh": _hidden(lambda t: np.logaddexp(t, -t) - math.log(2), lambda f, t: f.tanh(t), 1, turns=(0.0,)),
    # What derivatives are made of.
    "sigmoid_slope": _hidden(_sigmoid_slope, lambda f, t: -f.sigmoid_slope(t) * f.tanh(t / 2), turns=(0.0,)),
    "normal_hazard": _hidden(_normal_hazard, lambda f, t: -f.normal_hazard(t) * (t + f.normal_hazard(t))),
    "lifted_log": _hidden(_lifted_log, lambda f, t: 1 / t, least=0.0),
    "clip": _hidden(lambda t: np.clip(t, -1.0, 1.0), lambda f, t: f.inside(t)),
    "inside": _hidden(lambda t: (np.abs(t) <= 1.0) * 1.0, lambda f, t: 0 * t, turns=(0.0,)),
    "sign": _hidden(np.sign, lambda f, t: 0 * t),
    "step": _hidden(lambda t: (t > 0) * 1.0, lambda f, t: 0 * t),
}

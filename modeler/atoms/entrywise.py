"""The functions that act entry by entry."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from backends.arrays import Array
from modeler.atoms.records import (
    CONCAVE,
    CONVEX,
    DECREASING,
    INCREASING,
    NONNEGATIVE,
    REALS,
    Cones,
    Curvature,
    Domain,
    Entrywise,
    Forms,
    Interval,
)

_LEAST = 1e-300  # stands for zero in the derivative of `t log t`, which must stay finite on the boundary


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


def _sigmoid_derivative(t: Array) -> Array:
    tail = np.exp(-np.abs(t))
    return tail / np.square(1.0 + tail)


def from_scipy(name: str) -> Callable[[Array], Array]:
    def value(t: Array) -> Array:
        import scipy.special

        return getattr(scipy.special, name)(t)

    return value


def _huber(t: Array) -> Array:
    size = np.abs(t)
    inner = np.minimum(size, 1.0)
    return inner * (size - 0.5 * inner)


def _floored_log(t: Array) -> Array:
    floored = t + _LEAST
    return np.log(floored, out=floored)


def _where_log_has_slope(slope: Array) -> tuple[Array, Array]:
    t = np.where(slope > 0, 1 / slope, np.inf)
    return t, -t * t


def _where_exp_has_slope(slope: Array) -> tuple[Array, Array]:
    return np.log(np.maximum(slope, 0.0)), 1 / slope


def _where_xlogx_has_slope(slope: Array) -> tuple[Array, Array]:
    t = np.exp(slope - 1)
    return t, t


def log_prox(t: Array, step: float) -> Array:
    root = np.hypot(t, 2 * math.sqrt(step))
    return np.where(t >= 0, (t + root) / 2, 2 * step / (root + np.abs(t)))


def _abs_cone(cones: Cones, t: Forms, unit: Forms) -> Forms:
    return cones.above(t, t.scaled(-1.0))


def exp_cone(cones: Cones, t: Forms, unit: Forms) -> Forms:
    top = cones.fresh(t.count)
    cones.exponential(t, unit, top)
    return top


def log_cone(cones: Cones, t: Forms, unit: Forms) -> Forms:
    low = cones.fresh(t.count)
    cones.exponential(low, unit, t)
    return low


def _softplus_cone(cones: Cones, t: Forms, unit: Forms) -> Forms:
    top = cones.fresh(t.count)
    cones.at_most_zero(exp_cone(cones, t - top, unit) + exp_cone(cones, top.scaled(-1.0), unit) - unit)
    return top


def _cosh_cone(cones: Cones, t: Forms, unit: Forms) -> Forms:
    return (exp_cone(cones, t, unit) + exp_cone(cones, t.scaled(-1.0), unit)).scaled(0.5)


def _log_cosh_cone(cones: Cones, t: Forms, unit: Forms) -> Forms:
    return _softplus_cone(cones, t.scaled(2.0), unit) - t - unit.scaled(math.log(2))


def _huber_cone(cones: Cones, t: Forms, unit: Forms) -> Forms:
    near, square = cones.fresh(t.count), cones.fresh(t.count)
    cones.squares_below(near, np.arange(t.count), square, unit)
    return square.scaled(0.5) + _abs_cone(cones, t - near, unit)


class _Affine(Entrywise):
    def curvature_on(self, argument: Interval) -> Curvature:
        return Curvature(True, True)


_smooth = partial(Entrywise, domain=REALS, smooth=True)
_increasing = partial(_smooth, monotonicity=INCREASING)
_kinked = partial(Entrywise, domain=REALS, smooth=False, curvature=CONVEX, degree=1.0)
_stepped = partial(Entrywise, domain=REALS, smooth=False, public=False, derivative=lambda f, t: 0 * t)

_PUBLIC = [
    _increasing(
        name="exp",
        value=np.exp,
        formula=lambda s, t: s.exp(t),
        curvature=CONVEX,
        inverse=np.log,
        derivative_inverse=_where_exp_has_slope,
        conic=exp_cone,
    ),
    _increasing(
        name="expm1",
        value=np.expm1,
        formula=lambda s, t: s.exp(t) - 1,
        curvature=CONVEX,
        inverse=np.log1p,
        conic=lambda cones, t, unit: exp_cone(cones, t, unit) - unit,
    ),
    _increasing(
        name="log",
        value=np.log,
        formula=lambda s, t: s.log(t),
        domain=NONNEGATIVE,
        curvature=CONCAVE,
        inverse=np.exp,
        derivative_inverse=_where_log_has_slope,
        conic=log_cone,
        prox=log_prox,
    ),
    _increasing(
        name="log1p",
        value=np.log1p,
        formula=lambda s, t: s.log(1 + t),
        domain=Domain(lower=-1.0),
        curvature=CONCAVE,
        inverse=np.expm1,
        derivative_inverse=lambda slope: ((found := _where_log_has_slope(slope))[0] - 1, found[1]),
        conic=lambda cones, t, unit: log_cone(cones, t + unit, unit),
    ),
    _smooth(
        name="sin",
        value=np.sin,
        formula=lambda s, t: s.sin(t),
        turns=(math.pi / 2, -math.pi / 2),
        period=2 * math.pi,
    ),
    _smooth(name="cos", value=np.cos, formula=lambda s, t: s.cos(t), turns=(0, math.pi), period=2 * math.pi),
    _increasing(
        name="tan",
        value=np.tan,
        formula=lambda s, t: s.tan(t),
        domain=Domain(poles=(math.pi / 2,)),
        period=math.pi,
    ),
    _increasing(name="atan", value=np.arctan, formula=lambda s, t: s.atan(t), inverse=np.tan),
    _increasing(name="sinh", value=np.sinh, formula=lambda s, t: s.sinh(t), inverse=np.arcsinh),
    _smooth(
        name="cosh",
        value=np.cosh,
        formula=lambda s, t: s.cosh(t),
        curvature=CONVEX,
        turns=(0.0,),
        conic=_cosh_cone,
    ),
    _increasing(name="tanh", value=np.tanh, derivative=lambda f, t: f.sech_squared(t), inverse=np.arctanh),
    _increasing(name="erf", value=from_scipy("erf"), derivative=lambda f, t: f.erf_derivative(t)),
    _increasing(
        name="sigmoid",
        value=_sigmoid,
        derivative=lambda f, t: f.sigmoid_derivative(t),
        inverse=lambda c: np.log(c) - np.log1p(-c),
    ),
    _increasing(
        name="softplus",
        value=_softplus,
        derivative=lambda f, t: f.sigmoid(t),
        curvature=CONVEX,
        inverse=lambda c: c + np.log(-np.expm1(-c)),
        conic=_softplus_cone,
    ),
    _smooth(
        name="normal_pdf",
        value=lambda t: np.exp(-0.5 * t * t) / math.sqrt(2 * math.pi),
        derivative=lambda f, t: -t * f.normal_pdf(t),
        turns=(0.0,),
    ),
    _increasing(
        name="normal_cdf",
        latex=r"\Phi\left(%s\right)",
        value=from_scipy("ndtr"),
        derivative=lambda f, t: f.normal_pdf(t),
        inverse=from_scipy("ndtri"),
    ),
    _kinked(
        name="abs",
        latex=r"\left\lvert %s \right\rvert",
        value=np.abs,
        derivative=lambda f, t: f.sign(t),
        turns=(0.0,),
        slopes=(-1.0, 1.0),
        conic=_abs_cone,
        prox=lambda t, step: t - np.clip(t, -step, step),
    ),
    _kinked(
        name="pos",
        latex=r"\left(%s\right)_{+}",
        value=lambda t: np.maximum(t, 0.0),
        derivative=lambda f, t: f.step(t),
        monotonicity=INCREASING,
        slopes=(0.0, 1.0),
        conic=lambda cones, t, unit: cones.above(t, unit.scaled(0.0)),
        prox=lambda t, step: t - np.clip(t, 0.0, step),
    ),
]

_REWRITTEN_TO = [
    _Affine(
        name="identity",
        public=False,
        value=lambda t: t,
        formula=lambda s, t: t,
        domain=REALS,
        smooth=True,
        monotonicity=INCREASING,
        degree=1.0,
        conic=lambda cones, t, unit: t,
    ),
    _smooth(
        name="huber",  # with the threshold 1
        public=False,
        value=_huber,
        derivative=lambda f, t: f.clip(t),
        curvature=CONVEX,
        turns=(0.0,),
        conic=_huber_cone,
        envelope_of="abs",
        prox=lambda t, step: t - step * np.clip(t / (1 + step), -1.0, 1.0),
    ),
    _smooth(
        name="xlogx",
        public=False,
        label="`log`",
        value=lambda t: t * _floored_log(t),
        derivative=lambda f, t: f.floored_log(t) + 1,
        domain=NONNEGATIVE,
        curvature=CONVEX,
        turns=(1 / math.e,),
        derivative_inverse=_where_xlogx_has_slope,
        conic=lambda cones, t, unit: log_cone(cones, unit, t).scaled(-1.0),
    ),
    _increasing(
        name="log_normal_cdf",
        public=False,
        value=from_scipy("log_ndtr"),
        derivative=lambda f, t: f.normal_hazard(t),
        curvature=CONCAVE,
    ),
    _smooth(
        name="log_cosh",
        public=False,
        value=lambda t: np.logaddexp(t, -t) - math.log(2),
        derivative=lambda f, t: f.tanh(t),
        curvature=CONVEX,
        turns=(0.0,),
        conic=_log_cosh_cone,
    ),
]

_IN_DERIVATIVES = [
    _smooth(
        name="sigmoid_derivative",
        public=False,
        value=_sigmoid_derivative,
        derivative=lambda f, t: -f.sigmoid_derivative(t) * f.tanh(t / 2),
        spelling=lambda f, t: f.sigmoid(t) * (1 - f.sigmoid(t)),
        turns=(0.0,),
    ),
    _smooth(
        name="sech_squared",
        public=False,
        value=lambda t: 4 * _sigmoid_derivative(2 * t),
        derivative=lambda f, t: -2 * f.sech_squared(t) * f.tanh(t),
        spelling=lambda f, t: 1 - f.tanh(t) ** 2,
        turns=(0.0,),
    ),
    _smooth(
        name="erf_derivative",
        public=False,
        value=lambda t: np.exp(-t * t) * (2 / math.sqrt(math.pi)),
        derivative=lambda f, t: -2 * t * f.erf_derivative(t),
        spelling=lambda f, t: f.exp(-(t**2)) * 2 / f.pi**0.5,
        turns=(0.0,),
    ),
    _smooth(
        name="normal_hazard",
        public=False,
        value=lambda t: math.sqrt(2 / math.pi) / from_scipy("erfcx")(-t / math.sqrt(2)),
        derivative=lambda f, t: -f.normal_hazard(t) * (t + f.normal_hazard(t)),
        monotonicity=DECREASING,
    ),
    _increasing(
        name="floored_log",
        public=False,
        value=_floored_log,
        formula=lambda s, t: s.log(t),
        domain=NONNEGATIVE,
    ),
    _stepped(
        name="clip",
        value=lambda t: np.clip(t, -1.0, 1.0),
        derivative=lambda f, t: f.inside(t),
        monotonicity=INCREASING,
    ),
    _stepped(name="inside", value=lambda t: (np.abs(t) <= 1.0) * 1.0, turns=(0.0,)),
    _stepped(name="sign", value=np.sign, monotonicity=INCREASING),
    _stepped(
        name="step",
        value=lambda t: (t > 0) * 1.0,
        spelling=lambda f, t: f.sign(f.pos(t)),
        monotonicity=INCREASING,
    ),
]

RECORDS = _PUBLIC + _REWRITTEN_TO + _IN_DERIVATIVES

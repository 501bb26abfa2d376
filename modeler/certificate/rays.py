"""The check of `unbounded`: feasible points along a ray or a curve, at which the objective falls for ever."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from backends.arrays import Array, largest
from modeler.certificate.expansion import Expansion, NoExpansion, Program
from modeler.expressions.evaluation import evaluate
from modeler.expressions.magnitudes import magnitudes
from modeler.recognition.violation import strict_violation

if TYPE_CHECKING:
    from modeler.pipeline.compiling import CompiledProblem

_DISTANCES = 10.0 ** np.array([2, 4, 6, 8, 10, 12, 16, 20, 30, 40, 60, 80, 120, 160, 240, 300])
_FAR = 1e20  # the path must hold this far, in sizes of the point; only the arithmetic may end it
_ON_PATH = 1e-13  # the violation that the rounding of a direction explains
_AIM = 1e-11  # the relative error allowed in a direction, where the objective is concerned
_STEADY = 0.9  # a logarithm falls equally in each decade, and whatever is bounded by less and less

Path = Callable[[float], Array]


def unbounded_direction(problem: CompiledProblem, point: Array, guess: Array) -> Array | None:
    """The way in which the unknowns run, if the `guess` at it, or a curve that starts so, passes."""
    if not 0 < largest(guess) < math.inf:
        return None
    with np.errstate(all="ignore"):
        if is_pole(problem, point + guess):
            return guess
        if has_floor(problem):
            return None
        for path, direction in _paths(problem, point, guess):
            if _falls_for_ever(problem, path):
                return direction if _cones_agree(problem) else None
    return None


def _cones_agree(problem: CompiledProblem) -> bool:
    """Ill-conditioned rows magnify the rounding of a path, so a conic form must show a direction too."""
    if problem.feasible_set.is_box or not problem.suits_a_solver or problem.conic is None:
        return True
    from backends.direct.feasibility import feasible_points
    from backends.direct.recession import descent_direction

    program = problem.conic.program
    point = next(feasible_points(program), None)
    return point is not None and descent_direction(program, point) is not None


def has_floor(problem: CompiledProblem) -> bool:
    return bool(problem._model_ranges[problem._minimised][0][0] > -math.inf)


def _violation(problem: CompiledProblem, point: Array) -> float:
    return strict_violation(list(problem.model.unknowns.values()), problem.model.constraints, point)


def is_pole(problem: CompiledProblem, point: Array) -> bool:
    """A feasible point where the value is minus infinity, like that of `log(0)`."""
    value = evaluate([problem._minimised], point)[problem._minimised][0]
    return bool(value == -math.inf and _violation(problem, point) <= _ON_PATH)


def _paths(problem: CompiledProblem, point: Array, guess: Array) -> Iterator[tuple[Path, Array]]:
    size, (lower, upper) = largest(point) or 1.0, problem._model_ranges.box
    guess = np.where(np.where(guess > 0, upper < np.inf, lower > -np.inf), 0.0, guess)
    if not guess.any():
        return
    unit = guess * (size / largest(guess))
    rays = [unit]
    for share in (1e-12, 1e-6, 1e-2):  # entries that are settling, and not running
        if not np.array_equal(cleaned := unit * (np.abs(unit) > share * size), rays[-1]):
            rays.append(cleaned)
    for ray in rays:
        yield (lambda t, ray=ray: point + t * ray), ray  # type: ignore[misc]
    # Unknowns that the objective leaves out may have to run ahead, to make room in the constraints.
    slope = problem.gradient(point)
    leading = unit * (slope != 0)
    if not leading.any() or not problem.model.constraints:
        return
    leading *= size / largest(leading)
    for room in (unit * (slope == 0), _making_room(problem, point + 100 * leading) * (slope == 0)):
        if room.any():
            ahead = np.sign(room) * size
            for pace in (lambda t: t ** (1 / 8), math.log):
                yield (lambda t, a=ahead, p=pace: point + p(t) * leading + t * a), leading + ahead  # type: ignore[misc]


def _making_room(problem: CompiledProblem, point: Array) -> Array:
    """The direction in which the broken rows fall fastest."""
    try:
        model = (
            Expansion(Program(problem.model, problem._minimised), point, 1000) if point.size <= 1000 else None
        )
    except NoExpansion:
        model = None
    if model is None:
        return np.zeros(point.size)
    return model.in_point(-((model.residuals > 0) * 1.0) @ np.sign(model.jacobian))


def _falls_for_ever(problem: CompiledProblem, path: Path) -> bool:
    """A curve may start outside the set. Once inside it must stay, and fall over several strides."""
    root = problem._minimised
    earlier: tuple[float, float] | None = None
    rate, strides = 0.0, 0
    for distance in _DISTANCES:
        point = path(distance)
        values = evaluate([root], point)
        value, broken = float(values[root][0]), _violation(problem, point)
        if value == -math.inf and broken <= _ON_PATH:
            return True
        has_come_far = strides >= 3 and distance > _FAR
        if not (math.isfinite(value) and broken < math.inf):
            return has_come_far
        if broken > _ON_PATH + 1e-5 / distance:
            if earlier is not None or distance > _FAR:
                return False
            continue
        if earlier is not None and distance > 1e6:
            fall = earlier[1] - value
            error = _AIM * float(magnitudes([root], values, np.abs(point), _AIM)[root][0])
            steady = fall / math.log10(distance / earlier[0])
            if not (fall > error and steady >= _STEADY * rate):
                # Terms that cancel along the ray drown in the error of its direction at last.
                return has_come_far and abs(fall) <= error and error > 1e3 * rate
            rate, strides = steady, strides + 1
        earlier = distance, value
    return True

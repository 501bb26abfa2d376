"""Notices a run that is heading for infinity, or into a pole. The certificate checks the direction."""

from __future__ import annotations

import math

from backends.arrays import Array, largest
from backends.newton.system import FlatPart
from backends.objective import Position
from backends.scaled_norm import ScaledNorm
from backends.sets.base import Cost
from backends.steps import diagonal_curvature
from backends.stopping.recession import Recession, find_recession
from backends.stopping.status import Termination
from backends.workspace import Workspace

UNATTAINED = (
    "the best value is not attained: the objective keeps improving, by less and less, "
    "as the unknowns grow without bound"
)


class DivergenceCheck:
    def __init__(self, work: Workspace, start: Position) -> None:
        self._work = work
        self._first_value = start.value
        # A quadratic with a floor has a minimiser, and the solver of an exact model finds its own rays.
        known_bounded = work.region.cost < Cost.SOLVER and work.region.bounded
        exact_model = (
            work.settings.scaling == "hessian" and work.objective.quadratic and work.objective.convex
        )
        floored_quadratic = work.objective.quadratic and work.objective.floor() > -math.inf
        self._active = not (known_bounded or exact_model or floored_quadratic)
        self._earlier = start if self._active else None
        self._rays: list[tuple[Position, Array]] = []
        self.flat_part: FlatPart | None = None  # from the latest Newton step

    def suggest(self, base: Position, vector: Array) -> None:
        """A descent direction to follow at the next look."""
        if self._active:
            self._rays.append((base, vector))

    def look(
        self, position: Position, scaled_norm: ScaledNorm, ending: bool, gain: float
    ) -> Termination | None:
        """`ending` says that the run would otherwise stop here; `gain` is that of its latest test."""
        if (ending or self._work.meter.residual <= self._work.settings.tol) and (
            pole := self._pole(position)
        ) is not None:
            return Termination("unbounded", position, runaway=pole)
        if self._earlier is None:
            return None
        work = self._work
        rays, self._rays = self._rays, []
        travelled = position.point - self._earlier.point
        if -float(self._earlier.gradient @ travelled) > 100 * scaled_norm.slope_rounding(travelled):
            rays.append((self._earlier, travelled))
        self._earlier = position
        fall = self._first_value - position.value
        if ending:
            rays += self._ways_in(position, fall)
        for base, vector in rays:
            recession = find_recession(work, base, vector)
            if recession and recession.unbounded:
                return Termination("unbounded", position, runaway=recession.direction)
            if recession and (work.objective.convex or self._arrived(position, recession, fall, gain)):
                return Termination("stalled", position, UNATTAINED, recession.direction)
        return None

    def _ways_in(self, position: Position, fall: float) -> list[tuple[Position, Array]]:
        """Where the slope has faded into rounding, a ray must start farther back along the flat part."""
        work = self._work
        if self.flat_part is None or work.objective.quadratic:
            return []
        vector = self.flat_part(
            position.point - work.origin, diagonal_curvature(work.objective.at(work.origin))
        )
        for share in (1.0, 0.5, 0.1) if vector.any() else ():
            base = work.objective.at(work.exact(position.point - share * vector))
            if 1e-9 * (abs(position.value) + fall) < base.value - position.value < math.inf:
                return [(base, vector)]
        return []

    def _arrived(self, position: Position, recession: Recession, fall: float, gain: float) -> bool:
        """Without convexity an asymptote says nothing of minima elsewhere, until the run is down to it."""
        tol = self._work.settings.tol
        slight = tol * max(abs(position.value), tol * fall)
        return gain <= slight and -1e-9 * slight <= position.value - recession.limit <= slight

    def _pole(self, position: Position) -> Array | None:
        """The way to an adjacent point of the set where the value is minus infinity, like `log(0)`."""
        work, steepest = self._work, largest(position.gradient)
        if (
            not work.objective.barrier
            or work.objective.convex
            or work.region.cost > Cost.LINEAR
            or steepest == 0
        ):
            return None
        end = work.exact(position.point - position.gradient / steepest * 1e-4 * work.size(position.point))
        return end - position.point if work.objective.at(end).value == -math.inf else None

"""Newton's equations on a large face, by projected, preconditioned conjugate gradients."""

from __future__ import annotations

import math

import numpy as np

from backends.arrays import EPS, Array
from backends.newton.system import Proposal, Solution, System

ROUGH, FINE = 0.1, 0.01  # by how much the residual must fall, for a step and for a test


class ConjugateGradients:
    def __init__(self) -> None:
        self.softest = math.inf  # the least curvature met so far, relative to the metric
        self.explored = False  # whether a solve has run long enough for that to mean something
        self.products = 0  # in the latest solve

    def solve(self, system: System, budget: int, accuracy: float | None) -> Solution:
        """With an `accuracy`, go on until the step's likely error, relative to the point, is below it."""
        scaled_norm, tangent = system.scaled_norm, system.face.tangent
        metric = scaled_norm.metric

        def weighted(vector: Array) -> Array:
            return vector if metric is None else metric * vector

        def preconditioned(vector: Array) -> Array:
            return tangent(vector if metric is None else vector / metric)

        self.softest = min(
            self.softest, scaled_norm.work.faintest / (1.0 if metric is None else metric.mean())
        )
        # The residual is kept within the face: its normal part would swamp the inner products.
        search = preconditioned(system.position.gradient)
        residual = np.array(weighted(search))
        search = -search
        first = energy = -float(residual @ search)
        step, slope = np.zeros_like(search), 0.0
        solution = Solution(settled=False)
        self.products = 0
        if not energy > scaled_norm.slope_rounding(search):
            return Solution()
        rounding = energy * (scaled_norm.slope_rounding(search) / energy) ** 2
        # The residual's energy at which an error along the softest direction would just be accurate.
        per_error = math.inf if accuracy is None else energy * (accuracy / scaled_norm.relative(search)) ** 2
        if self.explored and accuracy is not None and energy < per_error * (ROUGH * self.softest) ** 2:
            return Solution()
        stiffest = 0.0 if metric is None else 1.0
        while self.products < budget:
            scaled_norm.work.meter.check_clock()
            product = system.times(search)
            self.products += 1
            curvature = float(search @ product)
            if not math.isfinite(curvature):
                break
            quotient = curvature / float(search @ weighted(search))
            stiffest = max(stiffest, quotient)
            if quotient <= 64 * EPS * stiffest:
                if energy > scaled_norm.slope_rounding(search):
                    solution.proposals.append(system.along_flat(search, -energy, curvature))
                solution.settled = True
                break
            self.softest = min(self.softest, quotient)
            length = energy / curvature
            step += length * search
            slope -= length * energy
            residual += length * product
            scaled = preconditioned(residual)
            if self.products % 8 == 1:
                residual = np.array(weighted(scaled))
            earlier, energy = energy, float(residual @ scaled)
            if accuracy is None:
                if energy <= ROUGH**2 * first:
                    break
            elif energy <= max(rounding, min(FINE**2 * first, per_error * self.softest**2)):
                solution.settled = self.explored = True
                break
            search *= energy / earlier
            search -= scaled
        if slope < 0:
            solution.proposals.insert(0, Proposal(step, slope))
        return solution

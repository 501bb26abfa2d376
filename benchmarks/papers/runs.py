"""Runs of SGP and GInexPM that end by their papers' own rules, and the check of their answers."""

from __future__ import annotations

from typing import Any

import numpy as np

import modeler
from benchmarks.papers.instances import Instance
from benchmarks.papers.report import Report

NEVER = 1e-300  # an `abs_tol` that turns off Modeler's additions, and leaves the stopping to a callback
SHORT_STEP = 1e-6


class ShortStep:
    """SGP's rule, `max|W - X| <= 1e-6`. A callback sees `W` when the search accepts its first trial."""

    def __init__(self) -> None:
        self.point: np.ndarray | None = None
        self.evaluations = 0

    def __call__(self, iterate: Any) -> bool:
        last, trials = self.point, iterate.evaluations - self.evaluations
        self.point, self.evaluations = iterate["X"], iterate.evaluations
        return last is not None and trials <= 1 and bool(np.abs(iterate["X"] - last).max() <= SHORT_STEP)


class SmallChanges:
    """GInexPM's rule: a relative change of at most 1e-4, twice running."""

    def __init__(self) -> None:
        self.point: np.ndarray | None = None
        self.streak = 0

    def __call__(self, iterate: Any) -> bool:
        last, self.point = self.point, iterate["X"]
        is_small = last is not None and np.linalg.norm(iterate["X"] - last) <= 1e-4 * np.linalg.norm(last)
        self.streak = self.streak + 1 if is_small else 0
        return self.streak == 2


class Runner:
    """Each answer must be feasible, and near the value that a solve with default options reaches."""

    def __init__(self, instance: Instance, report: Report) -> None:
        self.instance, self.report = instance, report
        reference = instance.problem.solve(start={"X": instance.start})
        report.check(f"{instance.name}: the reference's failure to converge", not reference.success, 0)
        self.optimum = reference.objective

    def sgp(self, **options: Any) -> modeler.Result:
        return self._run(ShortStep(), method="sgp", scaling="none", **options)

    def ginexpm(self, **options: Any) -> modeler.Result:
        return self._run(SmallChanges(), method="ginexpm", **options)

    def error(self, objective: float) -> float:
        return abs(objective / self.optimum - 1)

    def _run(self, rule: ShortStep | SmallChanges, **options: Any) -> modeler.Result:
        name, problem, start = self.instance
        result = problem.solve(start={"X": start}, abs_tol=NEVER, callback=rule, max_iter=5000, **options)
        # The papers print four digits, and their rules promise no more.
        self.report.check(f"{name}, {options}: the objective's error", self.error(result.objective), 1e-4)
        self.report.check(f"{name}, {options}: the violation", result.violation, 1e-9)
        return result

"""A model with its data, ready to solve."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from backends.arrays import Array
from backends.sets.base import EmptySet, ProjectionFailed
from backends.threads import threads_for
from modeler.certificate.check import certify
from modeler.certificate.record import Certificate
from modeler.errors import ModelError
from modeler.expressions.bound import BoundModel
from modeler.limits import refusing_exhaustion
from modeler.pipeline.nonlinear import compile_problem, for_settings
from modeler.pipeline.options import Options
from modeler.pipeline.points import Value, by_name, flat_point
from modeler.pipeline.solving import solve_prepared
from modeler.report.result import Result
from modeler.syntax.parser import parse_text
from modeler.syntax.tree import Program

if TYPE_CHECKING:
    from modeler.api.explanation import Explanation
    from modeler.report.document import Report

Point = Mapping[str, Any] | Result


class Problem:
    """A model with its data. Make one with `Model.bind`. A point maps each unknown's name to its value."""

    __module__ = "modeler"

    def __init__(self, _program: Program, _bound: BoundModel, _inputs: tuple[str, ...] = ()) -> None:
        self._program, self._inputs = _program, _inputs
        with np.errstate(all="ignore"):
            self._prepared = compile_problem(_bound)

    def solve(self, **options: Any) -> Result:
        """Solve with these options, which win over the model's own."""
        return self._solve(Options(self._program, options))

    def _solve(self, options: Options) -> Result:
        with refusing_exhaustion(), threads_for(self._prepared.model.work):
            result = solve_prepared(self._program, self._prepared, options)
        return replace(result, _inputs=self._inputs, _origin=self._prepared.model.point)

    def value(self, point: Point) -> float:
        """The objective as written."""
        return float(self._prepared.value(flat_point(self._prepared.model, point)))

    def gradient(self, point: Point) -> dict[str, Value]:
        """The gradient of the objective as written, for each unknown."""
        model = self._prepared.model
        return by_name(model, self._prepared.gradient(flat_point(model, point)), copy=False)

    def project(self, point: Point) -> dict[str, Value]:
        """The nearest feasible point."""
        model = self._prepared.model
        with self._refusing_empty_sets():
            return by_name(model, self._prepared.project(flat_point(model, point)))

    def verify(self, point: Point, tol: float = 1e-6) -> Certificate:
        """Check a point from anywhere against the model as written. The point is never moved."""
        accuracy = Options(self._program, {"tol": tol}).settings.tol
        return certify(self._prepared, flat_point(self._prepared.model, point).copy(), accuracy)

    def kkt(self, point: Point, tol: float = 1e-6) -> Report:
        """The Lagrangian, each constraint's slack and multiplier, and each KKT condition, at any point."""
        from modeler.kkt.conditions import kkt_report

        return kkt_report(self._program, self._prepared, *self._certified(point, tol))

    def sensitivity(self, point: Point, tol: float = 1e-6) -> Report:
        """A linear program's reduced costs and shadow prices at an optimum, and their ranges."""
        from modeler.kkt.sensitivity import sensitivity_report

        return sensitivity_report(self._program, self._prepared.model, *self._certified(point, tol)[:2])

    def _reports(self, result: Result, tol: float, kkt: bool, sensitivity: bool) -> Report | None:
        """Those that were asked for, as one. A solve that failed has no ranges, and may have no point."""
        from modeler.kkt.sensitivity import require_linear
        from modeler.report.document import Report

        if sensitivity:
            require_linear(self._prepared.model)
        if result.certificate is None or result.status == "unbounded":
            return None
        sections = self.kkt(result, tol).sections if kkt else ()
        sections += (
            self.sensitivity(result, tol).sections if sensitivity and result.certificate.verified else ()
        )
        return Report(sections) if sections else None

    def _certified(self, point: Point, tol: float) -> tuple[Array, Certificate, float]:
        """A result of this very problem brings its certificate, and so the multipliers of its `duals`."""
        model, accuracy = self._prepared.model, Options(self._program, {"tol": tol}).settings.tol
        flat = flat_point(model, point).copy()
        own = point.certificate if isinstance(point, Result) and point._origin is model.point else None
        return flat, own or certify(self._prepared, flat, accuracy), accuracy

    def explain(self, **options: Any) -> Explanation:
        """What was derived and recognised, and how a solve with these options would go."""
        from modeler.api.explanation import explain_problem

        chosen = Options(self._program, options)
        with chosen.blamed(), self._refusing_empty_sets():
            return explain_problem(
                self._program, for_settings(self._prepared, chosen.settings), chosen.settings
            )

    @contextmanager
    def _refusing_empty_sets(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except EmptySet:
            conflict = self._prepared.infeasibility()
            if conflict is None:
                raise ModelError("no feasible point was found", fix="rescale the constraints") from None
            raise ModelError(
                "no point meets the constraints", note=conflict, fix="loosen one of them"
            ) from None
        except ProjectionFailed as error:
            raise ModelError(f"the projection failed: {error}", fix="rescale the constraints") from None

    def __getstate__(self) -> tuple[Any, ...]:
        # A deep syntax tree overflows the pickler's stack, and its text is smaller.
        return self._program.source, self._prepared, self._inputs

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        source, self._prepared, self._inputs = state
        self._program = parse_text(source.text, source.name)

    def __repr__(self) -> str:
        unknowns = ", ".join(
            f"{name}{list(unknown.shape) or ''}" for name, unknown in self._prepared.model.unknowns.items()
        )
        return f"<modeler.Problem {self._program.source.name} in {unknowns}>"

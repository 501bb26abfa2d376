"""The fields of a result: all that a report or a file is made from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from modeler.certificate.record import Certificate
from modeler.data.labelled import Labelled, Labels

COUNTS = ("iterations", "evaluations", "gradients", "projections", "inner_iterations", "eigenpairs")


class _Line(NamedTuple):
    iteration: int
    objective: float
    residual: float
    time: float
    evaluations: int
    projections: int


class Step(_Line):
    """One line of a result's history. The counts and the time run from the start of the solve.

    It unpacks to six numbers. The other fields have only names.
    """

    kind = "method"  # or "start", "newton", "check", "restart" or "solver"
    length = float("nan")  # the Euclidean distance from the iterate before
    backtracks = 0

    @classmethod
    def of(cls, *fields: Any) -> Step:
        step = cls(*fields[:6])
        step.kind, step.length, step.backtracks = fields[6:]
        return step

    @property
    def is_aided(self) -> bool:
        """Whether something other than the method took this step."""
        return self.kind in ("newton", "check", "restart")

    def _asdict(self) -> dict[str, Any]:  # type: ignore[misc]
        return super()._asdict() | {"kind": self.kind, "length": self.length, "backtracks": self.backtracks}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    status: str
    message: str
    objective: float
    values: Mapping[str, Any]
    labels: Mapping[str, tuple[Labels | None, ...]]  # of each value, by axis
    duals: Mapping[str, Any]
    violation: float
    gap: float | None = None
    residual: float = float("nan")
    method: str
    iterations: int = 0
    evaluations: int = 0
    gradients: int = 0
    projections: int = 0
    inner_iterations: int = 0
    eigenpairs: int = 0
    time: float = 0.0
    history: list[Step] = field(default_factory=list)
    certificate: Certificate | None = None  # of the returned point, if there is one
    notes: tuple[str, ...] = ()  # what was read or assumed that the user may not expect
    _shown: tuple[str, ...]  # the values that reports print
    _saved: tuple[str, ...]  # the values that files hold: all but large data
    _runs_away: bool = False  # the unknowns grow without bound
    _origin: object = None  # identifies the problem that was solved
    _inputs: tuple[str, ...] = ()  # the model's data files, which saving must not replace

    @property
    def success(self) -> bool:
        return self.status in ("optimal", "stationary")

    def _labelled(self, name: str) -> Labelled:
        value = self.values[name]
        return Labelled(np.asarray(value) if isinstance(value, float) else value, self.labels[name])

"""What a check of a point gives to users."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from backends.arrays import Array
from modeler.data.labelled import Labels


class ConstraintRow(NamedTuple):
    """One comparison or membership as written. `slack` is negative where it is broken."""

    line: int | None
    label: str | None
    text: str
    slack: float | Array
    multiplier: float | Array | None  # with the sign of `duals`; `None` if none was found
    labels: tuple[Labels | None, ...] = ()  # of the axes of `slack`; empty if there are none


class Details(NamedTuple):
    stationarity: float
    complementarity: float
    constraints: tuple[ConstraintRow, ...]
    multipliers: list[Array] | None  # of each condition, in the Lagrangian


class Certificate:
    """The check of one point against the model as written. The residuals are free of units."""

    __module__ = "modeler"

    def __init__(
        self,
        status: str,
        message: str,
        feasibility: float,
        gap: float | None,
        _details: Details | Callable[[], Details],
    ) -> None:
        self.status, self.message, self.feasibility, self.gap = status, message, feasibility, gap
        self._details = _details  # multipliers may cost as much as the solve, so they wait until asked for

    def _computed(self) -> Details:
        details = self._details
        self._details = details = details if isinstance(details, Details) else details()
        return details

    @property
    def verified(self) -> bool:
        return self.status != "unverified"

    @property
    def _multipliers(self) -> list[Array] | None:
        return self._computed().multipliers

    @property
    def stationarity(self) -> float:
        return self._computed().stationarity

    @property
    def complementarity(self) -> float:
        return self._computed().complementarity

    @property
    def constraints(self) -> tuple[ConstraintRow, ...]:
        return self._computed().constraints

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.status, self.message, self.feasibility, self.gap, self._computed())

    def __repr__(self) -> str:
        lines = [("status", self.status), ("message", self.message)]
        lines += [(name, f"{getattr(self, name):.2g}") for name in RESIDUALS]
        lines += [] if self.gap is None else [("gap", f"at most {self.gap:.2g}")]
        return "\n".join(f"{name:<16} {text}" for name, text in lines)


RESIDUALS = ("feasibility", "stationarity", "complementarity")

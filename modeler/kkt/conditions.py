"""The KKT conditions at a point, each with its numbers, and which of them the point breaks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from backends.arrays import EPS, Array, largest
from modeler.certificate.candidate import Candidate
from modeler.certificate.check import FEASIBLE
from modeler.certificate.newton import newton_test
from modeler.certificate.record import Certificate
from modeler.certificate.wording import entry_name
from modeler.expressions.bound import Comparison, MatrixCondition
from modeler.expressions.evaluation import evaluate
from modeler.kkt.lagrangian import lagrangian_gradient, lagrangian_section
from modeler.kkt.multipliers import BY_HAND, Prices, are_unbounded, fitted_prices
from modeler.kkt.written import Written, written_conditions
from modeler.pipeline.compiling import CompiledProblem
from modeler.report.cells import counted, number
from modeler.report.document import Report, Section
from modeler.syntax import tree

_MOST_ROWS, _MOST_NAMED, _LARGEST_SHOWN_ORDER = 60, 4, 8
_NEAR = 1e-2  # residuals below this are those of a solution that was rounded, not of another point
_CONDITIONS = {
    "primal feasibility": "every constraint is met",
    "stationarity": "the gradient of L is zero",
    "dual feasibility": "every multiplier has its sign",
    "complementary slackness": "multiplier times slack is zero",
}


def kkt_report(
    program: tree.Program, problem: CompiledProblem, point: Array, certificate: Certificate, tol: float
) -> Report:
    """The last section is the verdict on each condition."""
    with np.errstate(all="ignore"):
        written = written_conditions(program, problem.model, point)
        at = _Conditions(problem, written, point, certificate, tol)
        sections = [lagrangian_section(program, problem.model, written), at.constraints(), *at.matrices()]
        sections += [at.stationarity(), at.verdict()]
    return Report(tuple(each for each in sections if each.columns or each.formula))


class _Conditions:
    def __init__(
        self,
        problem: CompiledProblem,
        written: list[Written],
        point: Array,
        certificate: Certificate,
        tol: float,
    ) -> None:
        self.problem, self.written, self.point, self.certificate = problem, written, point, certificate
        self.feasible_within = max(FEASIBLE, tol)
        # A value that is right to `tol` fixes the point, and so the gradient, to about its square root.
        self.within = math.sqrt(tol) if certificate.verified else tol
        self.is_feasible = certificate.feasibility <= self.feasible_within
        self.is_near = False
        self.prices = self._prices(tol) if self.is_feasible and math.isfinite(problem.value(point)) else None
        if self.prices:
            self.gradient_at = lagrangian_gradient(problem.model, written, self.prices.multipliers)
            self.gradient = self.gradient_at(point)

    def _prices(self, tol: float) -> Prices | None:
        certificate = self.certificate
        if not certificate.verified and all(isinstance(w.condition, Comparison) for w in self.written):
            # Beside the solution, Newton's step tells which constraints are meant to be active.
            local = newton_test(Candidate(self.problem, self.point, tol, is_conic=True), BY_HAND)
            if local and local.multipliers is not None and local.residuals and max(local.residuals) <= _NEAR:
                self.is_near = True
                return Prices(local.multipliers, *local.residuals)
            if fitted := fitted_prices(self.problem, self.written, self.point, self.feasible_within, tol):
                return fitted
        found = certificate._multipliers if self.written else []
        return None if found is None else Prices(found, certificate.stationarity, certificate.complementarity)

    def _entries(self, score: Callable[[int, Written], Array], most: int) -> list[tuple[int, int]]:
        """The conditions and entries with the highest positive scores, in the order written."""
        scores = [np.nan_to_num(score(k, each), nan=np.inf) for k, each in enumerate(self.written)]
        flat, ends = np.concatenate([np.zeros(0), *scores]), np.cumsum([0, *map(len, scores)])
        chosen = np.sort(np.argsort(-flat, kind="stable")[: min(most, np.count_nonzero(flat > 0))])
        owners = np.searchsorted(ends, chosen, "right") - 1
        return list(zip(owners.tolist(), (chosen - ends[owners]).tolist(), strict=True))

    def _broken(self, _: int, each: Written) -> Array:
        return np.where(self.is_feasible | (each.violations <= self.feasible_within), 0.0, each.violations)

    def _weights(self, k: int, each: Written) -> Array:
        """For each row its multiplier; for each matrix the least eigenvalue of its multiplier."""
        assert self.prices
        values, condition = self.prices.multipliers[k], each.condition
        if isinstance(condition, Comparison):
            return values
        if condition.kind != "psd":
            return np.zeros(each.slack.size)
        return np.linalg.eigvalsh(values.reshape(-1, condition.order, condition.order))[:, 0]

    def _wrong_sign(self, k: int, each: Written) -> Array:
        assert self.prices
        size = largest(self.prices.multipliers[k]) or 1.0
        return np.maximum(-self._weights(k, each), 0.0) / size * (not each.is_equation)

    def _unused(self, k: int, each: Written) -> Array:
        weights = self._weights(k, each)
        return np.where((weights == 0) | each.is_equation, 0.0, np.abs(weights * each.slack))

    def constraints(self) -> Section:
        def interest(k: int, each: Written) -> Array:
            return 1.0 + each.active(self.feasible_within) + 2 * (self._broken(k, each) > 0)

        names = ("constraint", "state", "left", "right", "slack", "multiplier")
        columns: dict[str, list[Any]] = {name: [] for name in names}
        chosen = self._entries(interest, _MOST_ROWS)
        for k in dict.fromkeys(k for k, _ in chosen):
            each, entries = self.written[k], [entry for owner, entry in chosen if owner == k]
            states = np.where(each.active(self.feasible_within), "active", "inactive")
            columns["constraint"] += map(each.name, entries)
            columns["state"] += np.where(self._broken(k, each) > 0, "broken", states)[entries].tolist()
            columns["slack"] += _cleaned(each.slack, each.sizes)[entries].tolist()
            numbers = {}
            if isinstance(each.condition, Comparison):
                values = evaluate(each.sides, self.point)
                numbers = {
                    n: _cleaned(values[s], each.sizes) for n, s in zip(names[2:], each.sides, strict=False)
                }
                if self.prices:
                    numbers["multiplier"] = each.price_sign * self.prices.multipliers[k] + 0.0
            for name in ("left", "right", "multiplier"):
                columns[name] += numbers[name][entries].tolist() if name in numbers else [None] * len(entries)
        paragraphs = []
        if (left_out := sum(each.slack.size for each in self.written) - len(chosen)) > 0:
            paragraphs.append(
                f"Not shown: {counted(left_out, 'more row')}. Broken and active ones come first."
            )
        if any(getattr(each.condition, "kind", "") == "psd" for each in self.written):
            paragraphs.append("The slack of a semidefinite constraint is its least eigenvalue.")
        if not self.prices:
            del columns["multiplier"]
        return Section("Constraints", paragraphs, columns=columns if chosen else {})

    def matrices(self) -> list[Section]:
        """The multiplier of each small semidefinite constraint."""
        sections = []
        for each, values in zip(self.written, self.prices.multipliers if self.prices else [], strict=False):
            condition = each.condition
            if not isinstance(condition, MatrixCondition) or condition.kind != "psd":
                continue
            if (order := condition.order) <= _LARGEST_SHOWN_ORDER and values.size == order**2:
                matrix = _cleaned(each.price_sign * values, largest(values)).reshape(order, order)
                places = [str(place + 1) for place in range(order)]
                columns = {"": places, **dict(zip(places, matrix.T.tolist(), strict=True))}
                sections.append(Section(f"Multiplier of {each.title}", columns=columns))
        return sections

    def stationarity(self) -> Section:
        if not self.prices:
            return Section("Stationarity")
        own, point = self.problem.gradient(self.point), self.point
        shown = np.sort(np.argsort(-np.abs(self.gradient), kind="stable")[:_MOST_ROWS])
        terms = largest(own[np.isfinite(own)])
        columns: dict[str, list[Any]] = {
            "unknown": [entry_name(self.problem.model, place) for place in shown],
            "value": (point[shown] + 0.0).tolist(),
            "objective": (own[shown] + 0.0).tolist(),
            "constraints": _cleaned(self.gradient - own, terms)[shown].tolist(),
            "dL": _cleaned(self.gradient, terms)[shown].tolist(),
        }
        paragraphs = [
            "`dL`, the derivative of L, is that of the objective plus that of the constraints' terms."
        ]
        kinks = [self._one_sided(place) for place in shown]
        if any(kinks):
            for side, name in enumerate(("dL from below", "dL from above")):
                columns[name] = [kink and kink[side] for kink in kinks]
            for name in ("objective", "constraints", "dL"):
                columns[name] = [None if kink else v for kink, v in zip(kinks, columns[name], strict=True)]
            paragraphs.append("At a kink L has two one-sided derivatives, and zero must lie between them.")
        if point.size > shown.size:
            paragraphs.append(
                f"Not shown: {counted(point.size - shown.size, 'more row')}, with smaller `dL`."
            )
        return Section("Stationarity", paragraphs, columns=columns)

    def _one_sided(self, place: int) -> tuple[float, float] | None:
        """The derivatives on each side of an entry, if they jump: a smooth change shrinks with the step."""

        def across(step: float) -> Array:
            move = np.zeros(self.point.size)
            move[place] = step * (largest(self.point) or 1.0)
            return np.array([self.gradient_at(self.point + side * move)[place] for side in (-1, 1)])

        near = across(1e-7)
        if not np.ptp(near) > 1e-6 * largest(near) or not np.ptp(near) > np.ptp(across(1e-6)) / 2:
            return None
        return float(near[0]), float(near[1])

    def verdict(self) -> Section:
        certificate, prices = self.certificate, self.prices
        residuals: list[float | None] = [certificate.feasibility, None, None, None]
        if prices:
            signs = max((largest(self._wrong_sign(*each)) for each in enumerate(self.written)), default=0.0)
            residuals[1:] = prices.stationarity, signs, prices.complementarity
            if certificate.verified and prices.stationarity > self.within:
                # Beside its own terms alone, an entry that vanishes at the solution may look unbalanced.
                whole = largest(self.gradient) / (largest(self.problem.gradient(self.point)) or math.nan)
                residuals[1] = whole if whole <= self.within**2 else prices.stationarity
        # A gap may prove a point optimal where no multipliers exist, or where they are found only roughly.
        failed = "not shown" if certificate.verified else "fails"
        verdicts = ["holds" if self.is_feasible else "fails"]
        verdicts += [
            "not tested" if r is None else "holds" if r <= self.within else failed for r in residuals[1:]
        ]
        is_unbounded = prices and are_unbounded(self.problem, self.written, self.point, prices.multipliers)
        if is_unbounded and verdicts[1] == "holds":
            verdicts[1] = "not shown"
        reasons = (self._infeasible, self._not_stationary, self._wrongly_signed, self._not_complementary)
        paragraphs = [why() for why, verdict in zip(reasons, verdicts, strict=True) if verdict == "fails"]
        if is_unbounded:
            paragraphs.append(
                "The multipliers are so large that the objective hardly counts in L, and this point may have "
                "none. They grow without bound near a solution where no constraint qualification holds."
            )
        elif prices and prices.are_dependent and verdicts[1] == "fails":
            paragraphs.append(
                "The gradients of the active constraints are linearly dependent. Without a constraint "
                "qualification even a solution may break the KKT conditions, so they cannot rule this "
                "point out."
            )
        elif not certificate.verified and "fails" not in verdicts and prices:
            paragraphs.append("The first-order conditions hold, but they are not enough here.")
        elif not certificate.verified and (
            self.is_near or not self.is_feasible and certificate.feasibility <= _NEAR
        ):
            paragraphs.append("It misses narrowly. If its numbers were rounded, allow a larger `tol`.")
        if "not shown" in verdicts and not is_unbounded:
            paragraphs.append(
                "The point was verified by a bound on its value. The multipliers that were found do not meet "
                "every condition: none need exist where no constraint qualification holds."
            )
        columns: dict[str, list[Any]] = {
            "condition": list(_CONDITIONS),
            "meaning": list(_CONDITIONS.values()),
            "verdict": verdicts,
            "residual": [None if each is None else float(each) for each in residuals],
        }
        return Section("Conditions", [*paragraphs, certificate.message], columns=columns)

    def _naming(self, score: Callable[[int, Written], Array], says: Callable[[int, int], str]) -> str:
        chosen = self._entries(score, _MOST_NAMED)
        count = sum(int(np.count_nonzero(score(*each))) for each in enumerate(self.written))
        phrases = [f"`{self.written[k].name(entry)}` {says(k, entry)}" for k, entry in chosen]
        return _listed(phrases, count - len(chosen))

    def _price(self, k: int, entry: int) -> str:
        each = self.written[k]
        return number(each.price_sign * self._weights(k, each)[entry])

    def _infeasible(self) -> str:
        def says(k: int, entry: int) -> str:
            room = self.written[k].slack[entry]
            return f"is broken by {number(-room)}" if room < 0 else "is not met"

        return f"Primal feasibility fails: {self._naming(self._broken, says) or 'see below'}."

    def _not_stationary(self) -> str:
        assert self.prices
        if (shortest := self.prices.subgradient) is not None:
            place = int(np.abs(shortest).argmax())
            return (
                "Stationarity fails: L has a kink here, and none of its subgradients is zero. The shortest "
                f"has {number(shortest[place])} for `{entry_name(self.problem.model, place)}`."
            )
        place = int(np.nan_to_num(np.abs(self.gradient), nan=np.inf).argmax())
        name = entry_name(self.problem.model, place)
        if kink := self._one_sided(place):
            return (
                f"Stationarity fails: L has a kink here, and no subgradient of zero was found. Its "
                f"derivative by `{name}` is {number(kink[0])} from below and {number(kink[1])} from above."
            )
        is_free = not any(each.active(self.feasible_within).any() for each in self.written)
        cause = (
            "no constraint is active, and the objective's gradient is not zero"
            if is_free
            else "the active constraints do not balance the objective's gradient"
        )
        return (
            f"Stationarity fails: {cause}. The derivative of L by `{name}` is {number(self.gradient[place])}."
        )

    def _wrongly_signed(self) -> str:
        named = self._naming(
            self._wrong_sign, lambda k, entry: f"needs the multiplier {self._price(k, entry)}"
        )
        return f"Dual feasibility fails: {named}. That sign is wrong: moving off it improves the objective."

    def _not_complementary(self) -> str:
        def says(k: int, entry: int) -> str:
            return f"has slack {number(self.written[k].slack[entry])} and multiplier {self._price(k, entry)}"

        return f"Complementary slackness fails: {self._naming(self._unused, says) or 'see the slacks'}."


def _listed(phrases: Sequence[str], more: int) -> str:
    return "; ".join([*phrases, *[f"and {more:,} more"] * (more > 0)])


def _cleaned(values: Array, sizes: Array | float) -> Array:
    """What is left of terms that cancel, but for their rounding, is zero."""
    return np.where((np.abs(values) <= 8 * EPS * sizes) & np.isfinite(sizes), 0.0, values)

"""What was derived from a model and recognised in it, and how it would be solved."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

from backends.settings import Settings
from modeler.explaining.choice import choose
from modeler.pipeline.compiling import CompiledProblem
from modeler.syntax.parser import parse_text
from modeler.syntax.printing import to_text
from modeler.syntax.tree import Program

if TYPE_CHECKING:
    from modeler.explaining.account import Account
    from modeler.explaining.gradient import Gradient


class Explanation:
    """Every step from a model to its method. Make one with `Problem.explain`, and print it to read them all.

    `convex` is true if proved (concave under `maximize`), false if disproved, and otherwise `None`. `sets`
    names the set of each independent block of unknowns. `method` is what a solve would run, or "none" if it
    could not start, and `reason` says why.
    """

    __module__ = "modeler"

    def __init__(self, _program: Program, _prepared: CompiledProblem, _settings: Settings) -> None:
        self._program, self._prepared, self._choice = _program, _prepared, choose(_prepared, _settings)
        self.convex: bool | None = _prepared.proof.convex
        if _prepared.is_nonconvex and self.convex:
            self.convex = None
        self.sets: list[str] = list(_prepared.convex_part.names) + ["nonconvex"] * bool(_prepared.unproved)
        self.method: str = self._choice.method
        self.reason: str = self._choice.reason

    @cached_property
    def gradient(self) -> dict[str, str | None]:
        """For each unknown, the formula in the model's language, or `None` if it is too long to write."""
        unknowns = self._prepared.model.unknowns
        formulas = self._gradient.written(unknowns)
        return {name: to_text(formulas[name]) if formulas else None for name in unknowns}

    @property
    def lipschitz(self) -> float | None:
        """A Lipschitz constant of the gradient on the feasible set. An objective with kinks has none."""
        found = self._prepared.written_lipschitz
        return float(found.value) if found else None

    @property
    def lipschitz_kind(self) -> str | None:
        """Either "bound", which is proved, or "estimate", which is sampled."""
        found = self._prepared.written_lipschitz
        return found.kind if found else None

    @cached_property
    def _gradient(self) -> Gradient:
        from modeler.explaining.gradient import derive_gradient

        return derive_gradient(self._program, self._prepared.model)

    @cached_property
    def _account(self) -> Account:
        from modeler.explaining.account import account_of

        return account_of(self._program, self._prepared, self._gradient, self._choice)

    def latex(self) -> str:
        """The whole explanation as a LaTeX document."""
        from modeler.explaining.typeset import as_document

        return as_document(self._account)

    def __str__(self) -> str:
        from modeler.explaining.text import as_text

        return as_text(self._account)

    __repr__ = __str__

    def _repr_markdown_(self) -> str:
        from modeler.explaining.typeset import as_markdown

        return as_markdown(self._account)

    def _repr_latex_(self) -> str:
        from modeler.explaining.typeset import as_mathematics

        return as_mathematics(self._account)

    def __getstate__(self) -> dict[str, Any]:
        # Syntax trees and terms may be too deep for the pickler, and are made again from the text.
        kept = {name: value for name, value in vars(self).items() if name not in ("_gradient", "_account")}
        return kept | {"_program": self._program.source}

    def __setstate__(self, state: dict[str, Any]) -> None:
        source = state["_program"]
        vars(self).update(state, _program=parse_text(source.text, source.name))


def explain_problem(program: Program, prepared: CompiledProblem, settings: Settings) -> Explanation:
    return Explanation(program, prepared, settings)

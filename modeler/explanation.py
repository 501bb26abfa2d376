"""What was derived from a model and recognised in it, and how it would be solved."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from backends.dispatcher import plan
from backends.sets.base import EmptySet
from backends.settings import Settings
from modeler.preparation import Prepared
from modeler.syntax.latex import program_to_latex
from modeler.syntax.parser import parse_text
from modeler.syntax.tree import Program


class Explanation:
    __module__ = "modeler"

    def __init__(self, _program: Program, _prepared: Prepared, _settings: Settings) -> None:
        self._program, self._prepared, self._settings = _program, _prepared, replace(_settings, callback=None)
        self.convex, self.sets = _prepared.proof.convex, list(_prepared.feasible_set.names)
        try:
            chosen = plan(_prepared.task(_prepared.model.starts, _settings.seed), _settings)
            self.method, self.reason = chosen.method, chosen.reason
        except EmptySet:
            self.method, self.reason = "none", _prepared.infeasibility()

    @property
    def lipschitz(self) -> float | None:
        return self._prepared.lipschitz and self._prepared.lipschitz.value

    @property
    def lipschitz_kind(self) -> str | None:
        return self._prepared.lipschitz and self._prepared.lipschitz.kind

    def __str__(self) -> str:
        return f"convex: {self.convex}\nsets: {', '.join(self.sets)}\nmethod: {self.method}. {self.reason}"

    def latex(self) -> str:
        head = "\\documentclass{article}\n\\usepackage{amsmath,amssymb}\n\\begin{document}\n"
        return f"{head}\\[{program_to_latex(self._program)}\\]\n\\end{{document}}"

    def _repr_latex_(self) -> str:
        return f"$${program_to_latex(self._program)}$$"

    def __getstate__(self) -> tuple[Any, ...]:
        return self._program.source, self._prepared, self._settings

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        Explanation.__init__(self, parse_text(state[0].text, state[0].name), *state[1:])


def explain_problem(program: Program, prepared: Prepared, settings: Settings) -> Explanation:
    return Explanation(program, prepared, settings)

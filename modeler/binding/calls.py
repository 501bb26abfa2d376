"""A call of a built-in function, and the checks on its arguments."""

from __future__ import annotations

from dataclasses import dataclass

from modeler.binding.scope import Scope
from modeler.binding.values import Layout, Value
from modeler.errors import ModelError, Span
from modeler.syntax import tree


@dataclass(frozen=True, eq=False)
class Call:
    expr: tree.Call
    scope: Scope

    @property
    def name(self) -> str:
        return self.expr.function

    @property
    def span(self) -> Span:
        return self.expr.span

    def argument(self, position: int = 0) -> Value:
        return self.scope.lower(self.expr.arguments[position])

    def arguments(self) -> list[Value]:
        return [self.scope.lower(argument) for argument in self.expr.arguments]

    def data(self, position: int = 0) -> Value:
        value = self.argument(position)
        if not value.is_data:
            place = self.expr.arguments[position].span
            raise ModelError(
                f"`{self.name}` takes only data here, but `{place.excerpt}` depends on the unknowns",
                place,
                "use numbers, `param`s and indices in this argument",
            )
        return value

    def refusal(self, wanted: str, given: object, fix: str) -> ModelError:
        return ModelError(f"`{self.name}` takes {wanted}, but is given {given}", fix=fix)

    def require_square(self, layout: Layout) -> None:
        if len(layout.shape) != 2 or layout.shape[0] != layout.shape[1]:
            raise self.refusal("a square matrix", layout, "give it as many rows as columns")

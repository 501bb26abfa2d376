"""A call of a built-in function, and the checks on its arguments."""

from __future__ import annotations

from dataclasses import dataclass

from modeler.atoms import ATOMS, specimen
from modeler.atoms.records import MatrixAtom
from modeler.binding.scope import Scope
from modeler.binding.values import Layout, Value, require_two_axes
from modeler.errors import ModelError, Span
from modeler.syntax import tree

_OF_ANY_ARRAY = {
    *(name for name, record in ATOMS.items() if not isinstance(specimen(record), MatrixAtom)),
    *("sum", "mean", "prod", "max", "min", "sumsq", "dot", "std", "variance", "median"),
    *("sqrt", "huber", "sign", "mod", "floor", "ceil", "normal_quantile"),
}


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
        value = self.scope.lower(self.expr.arguments[position])
        return value if self.name in _OF_ANY_ARRAY else require_two_axes(value, f"`{self.name}`")

    def arguments(self) -> list[Value]:
        return [self.argument(position) for position in range(len(self.expr.arguments))]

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

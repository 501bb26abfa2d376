"""The gradient of a model's objective, as a formula for each unknown."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from modeler.binding.builtins import BUILTINS
from modeler.explaining.adjoints import ReverseMode
from modeler.explaining.arrays import is_guarded
from modeler.explaining.reading import SymbolicModel
from modeler.explaining.terms import MOST_PARTS, ONE, TOO_LONG, NoFormula, Term
from modeler.explaining.tidying import symmetrised, tidied
from modeler.explaining.writing import Writer
from modeler.expressions.bound import BoundModel
from modeler.syntax import tree

_MEANINGS = {
    "inv": "`inv(M)` is the inverse of the matrix `M`",
    "sign": "`sign(t)` is -1, 0 or 1 for each entry",
    "ismax": "`ismax(v)` is 1 at the largest entry of `v` and 0 elsewhere (`ismax(v, k)`: at `k` entries)",
    "eigproj": "`eigproj(M)` is `v @ v'` for a unit eigenvector `v` of the largest eigenvalue of `M` "
    "(`eigproj(M, k)`: the sum for `k` eigenvalues)",
    "polar": "`polar(M)` is `U @ V'`, where the columns of `U` and `V` are the singular vectors of `M`",
    "leading": "`leading(M)` is `u @ v'`, where `u` and `v` belong to the largest singular value of `M`",
}
_KINKED = {"sign", "ismax", "polar", "leading", "eigproj"}


@dataclass(frozen=True)
class Gradient:
    terms: dict[str, Term]  # by unknown; empty if they cannot be written
    notes: list[str]  # sentences on how to read them
    declared: frozenset[str] = frozenset()
    has_conditions: bool = False

    def written(self, unknowns: Iterable[str], brackets: bool = False) -> dict[str, tree.Expr]:
        """With `brackets`, `ifelse(c, a, 0)` becomes `a * [c]`, which is for typesetting only."""
        writer = Writer(self.declared, brackets)
        return {name: writer.write(self.terms[name]) for name in unknowns if self.terms}


def derive_gradient(program: tree.Program, model: BoundModel) -> Gradient:
    try:
        found = _by_unknown(SymbolicModel(model, uses_symmetry=True), model)
        parts = _parts(found)
        if _symmetric_data(parts):  # `A' @ r` says more than `A @ r`, unless dropping the `'` merges terms
            general = _by_unknown(SymbolicModel(model, uses_symmetry=False), model)
            if len(general_parts := _parts(general)) <= len(parts):
                found, parts = general, general_parts
    except (NoFormula, RecursionError) as error:
        why = error if isinstance(error, NoFormula) else TOO_LONG
        return Gradient({}, [f"No formula is shown: {why}. The solver has the exact gradient all the same."])
    declared = frozenset([*model.data, *model.unknowns, *model.lets, *model.sets])
    return Gradient(found, _notes(parts, model, program), declared, any(map(is_guarded, parts)))


def _parts(formulas: dict[str, Term]) -> set[Term]:
    """Every term inside them, but for transposes."""
    parts, waiting = set(), list(formulas.values())
    while waiting:
        if (part := waiting.pop()) not in parts:
            parts.add(part)
            waiting += part.args
    return {part for part in parts if part.kind != "transpose"}


def _symmetric_data(parts: set[Term]) -> list[str]:
    matrices = (part for part in parts if part.kind == "name" and len(part.shape) == 2 and not part.varies)
    return sorted(matrix.tag.name for matrix in matrices if matrix.tag.symmetric)


def _by_unknown(reading: SymbolicModel, model: BoundModel) -> dict[str, Term]:
    reverse = ReverseMode()
    reverse.send(reading.objective, ONE, ())
    for name, formula in reversed(reading.lets.items()):
        reverse.through_let(name, formula)
    found = {name: reverse.weight_of(reading.names[name]) for name in model.unknowns}
    if sum(term.size for term in found.values()) > MOST_PARTS:
        raise NoFormula(TOO_LONG)
    return {
        name: reading.sets.in_members(
            tidied(symmetrised(tidied(term)) if model.unknowns[name].symmetric else term)
        )
        for name, term in found.items()
    }


def _notes(parts: set[Term], model: BoundModel, program: tree.Program) -> list[str]:
    called = {part.tag for part in parts if part.kind == "call"}
    even = [f"`{name}`" for name in _symmetric_data(parts)]
    notes = [f"It uses the symmetry of the data in {', '.join(even)}."] if even else []
    if any(unknown.symmetric for unknown in model.unknowns.values()):
        notes.append("For a symmetric unknown, it is the symmetric part `(G + G') / 2` of the gradient `G`.")
    for function, meaning in _MEANINGS.items():
        if function in called:
            notes.append(f"{meaning}{'' if function in BUILTINS else ' (models cannot call it)'}.")
    own = {statement.name.name for statement in program.statements if isinstance(statement, tree.Function)}
    for hidden in sorted(own & (called | {part.tag.name for part in parts if part.kind == "operation"})):
        notes.append(f"`{hidden}` is the built-in function here, not the model's own.")
    if called & _KINKED:
        notes.append("The formula holds away from the kinks, at which there is no gradient.")
    if any(part.kind == "random" for part in parts):
        notes.append(
            "Its random numbers are those drawn in the model; name them in a `let` to use them again."
        )
    return notes

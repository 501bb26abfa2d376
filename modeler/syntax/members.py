"""What the text of a model tells about its index sets, before there is any data."""

from __future__ import annotations

from collections.abc import Iterator

from modeler.errors import ModelError
from modeler.syntax import tree
from modeler.syntax.walk import children, descendants


def _expressions(program: tree.Program) -> Iterator[tree.Expr]:
    for statement in program.statements:
        for part in children(statement):
            yield from descendants(part)


class Vocabulary:
    def __init__(self, program: tree.Program) -> None:
        sets = [each for each in program.statements if isinstance(each, tree.IndexSet)]
        self.from_data = any(not each.default for each in sets)  # then any word may prove to be a member
        self.written: dict[str, str] = {}  # each member in braces, and how to speak of its first set
        owners = {each.default: f"`{each.name.name}`" for each in sets}
        for expr in _expressions(program) if "{" in program.source.text else ():
            for item in expr.items if isinstance(expr, tree.Braces) else ():
                for entry in children(item) if isinstance(item, tree.Tuple) else (item,):
                    if isinstance(entry, tree.Name | tree.Text):
                        word = entry.name if isinstance(entry, tree.Name) else entry.value
                        self.written.setdefault(word, owners.get(expr, "a set"))
        self.has_sets = bool(sets or self.written)


def tuple_widths(program: tree.Program) -> dict[str, int]:
    """How many parts the members of a set have, wherever the model takes them apart."""
    widths = {}
    for node in (*program.statements, *_expressions(program)):
        pairs = [(node.member, node.collection)] if isinstance(node, tree.Within) else []
        if loops := getattr(node, "loops", None):
            pairs = list(zip(loops.targets, loops.ranges, strict=True))
        for target, values in pairs:
            if isinstance(target, tree.Tuple) and isinstance(values, tree.Name):
                widths[values.name] = len(target.items)
    return widths


def two_readings(name: tree.Name, owner: str, declaration: str) -> ModelError:
    word = name.name
    return ModelError(
        f"`{word}` is both a member of {owner} and a declared name",
        name.span,
        f'for the member, write `"{word}"` in quotes; for the other, give it another name',
        declaration,
    )

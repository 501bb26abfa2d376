"""What an editor shows about a place in a model: hover text, in Markdown, and completions."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from backends.settings import OPTIONS
from modeler.atoms import ATOMS, specimen
from modeler.atoms.records import CONCAVE, CONVEX, DECREASING, INCREASING
from modeler.binding.builtins import ARITIES, SET_NAMES
from modeler.calculus.convexity import Prover
from modeler.calculus.ranges import Ranges
from modeler.calculus.symmetry import Symmetry
from modeler.errors import Span
from modeler.expressions import algebra
from modeler.expressions.bound import Row
from modeler.expressions.nodes import Node
from modeler.lsp.document import Document
from modeler.pipeline.compiling import CompiledProblem
from modeler.recognition.bounds import no_bounds
from modeler.report.cells import number
from modeler.syntax import tree
from modeler.syntax.language import language
from modeler.syntax.names import CONSTANTS
from modeler.syntax.parser import parse_text
from modeler.syntax.printing import to_text
from modeler.syntax.walk import children

_LONGEST_QUOTE = 300
_NO_VALUES = (tree.Compare, tree.Within, tree.Membership, tree.Logic, tree.Colon, tree.Text)
_KINDS = {
    "var": "unknown",
    "param": "data",
    "size": "size, read from the data",
    "let": "named expression",
    "set": "index set",
    "member": "member of a set",
    "parameter": "parameter of a function",
}


class Completion(NamedTuple):
    label: str
    kind: str  # variable, constant, function or keyword
    detail: str = ""


def hover(document: Document, offset: int) -> tuple[Span, str] | None:
    token = document.symbols.token_at(offset)
    if token is None:
        return None
    span, paragraphs = token.span, []
    symbol = document.symbols.definition(offset)
    is_called = token.source.text.startswith("(", token.end)
    if symbol:
        paragraphs += [_code(symbol.statement.text), _KINDS.get(symbol.kind, symbol.kind)]
        if symbol.kind in ("var", "param", "let", "size") and (facts := _facts(document, symbol.name)):
            paragraphs[-1] += f": {facts}"
    elif token.text in ARITIES and is_called:
        paragraphs.append(f"`{token.text}`: {function_facts(token.text)}")
    elif token.text in OPTIONS and _line_before(document, token.start).split() == ["option"]:
        return span, OPTIONS[token.text].help
    if (is_called or not symbol) and (found := _expression_facts(document, token.start)):
        span, facts = found
        paragraphs = [_code(span.text), facts, *paragraphs]
    return (span, "\n\n".join(paragraphs)) if paragraphs else None


def completions(document: Document, offset: int) -> list[Completion]:
    line = _line_before(document, offset)
    bare = re.sub(r'"[^"]*"', "", line)
    if "#" in bare or '"' in bare:
        return []
    if re.fullmatch(r"\s*option\s+\w*", line):
        return [Completion(name, "variable", option.help) for name, option in OPTIONS.items()]
    if setting := re.fullmatch(r"\s*option\s+(\w+)\s*=\s*\w*", line):
        option = OPTIONS.get(setting[1])
        words = () if option is None else ("true", "false") if option.type is bool else option.choices
        return [Completion(word, "constant") for word in words or ()]
    found = {}
    if re.search(r"(\bin|∈)\s+\w*$", bare) and not re.search(r"\bfor\b", bare):
        return [Completion(name, "constant", "a named set") for name in SET_NAMES]
    for word in (*language().keywords, "subject to", "set", "with"):
        if word.isascii() and word not in ("subject", "to"):
            found[word] = Completion(word, "keyword")
    found |= {name: Completion(name, "constant") for name in CONSTANTS}
    found |= {name: Completion(name, "function", function_facts(name)) for name in ARITIES}
    for name, symbol in document.symbols.visible(offset).items():
        if symbol.kind == "index" or symbol.span.end < offset:  # a name is declared before it is used
            kind = "function" if symbol.kind == "function" else "variable"
            found[name] = Completion(name, kind, symbol.statement.excerpt)
    return list(found.values())


def function_facts(name: str) -> str:
    fewest, most = ARITIES[name]
    count = f"{fewest} or more" if most is None else str(most) if most == fewest else f"{fewest} to {most}"
    facts = [f"{count} argument{'' if count == '1' else 's'}"]
    if name in ATOMS and (atom := specimen(ATOMS[name])) is ATOMS[name]:
        facts += [
            {CONVEX: "convex", CONCAVE: "concave"}.get(atom.curvature or 0, ""),
            {INCREASING: "increasing", DECREASING: "decreasing"}.get(atom.monotonicity or 0, ""),
            "nonsmooth" * (atom.smooth is False),
            f"needs {atom.domain}" * (atom.domain.has_ends or atom.domain.definite),
        ]
    return ", ".join(filter(None, facts))


def _line_before(document: Document, offset: int) -> str:
    return document.source.text[:offset].rpartition("\n")[2]


def _code(text: str) -> str:
    """The fence is longer than any run of backticks in the text, so the text cannot end it."""
    text = text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}opt\n{text}\n{fence}"


def _expression_facts(document: Document, offset: int) -> tuple[Span, str] | None:
    """Of the innermost expression at the offset that can stand alone, or as a list over its indices."""
    if (text := document.sound_part) is None:
        return None
    statements = (s for s in parse_text(text).statements if s.span.start <= offset < s.span.end)
    for expr, loops in reversed([each for s in statements for each in _around(s, offset, ())]):
        written = to_text(expr)
        if facts := _facts(document, written):
            return expr.span, facts
        if len(loops) == 1:
            entries = to_text(tree.Comprehension(expr.span, expr, loops[0]))
            if facts := _facts(document, entries, of_each=True):
                return expr.span, facts
    return None


def _around(
    node: tree.Expr | tree.Statement, offset: int, loops: tuple[tree.Loops, ...]
) -> Iterator[tuple[tree.Expr, tuple[tree.Loops, ...]]]:
    """The expressions that hold the offset, outermost first, each with the loops around it."""
    if isinstance(node, _NO_VALUES) and not any(c.span.start <= offset < c.span.end for c in children(node)):
        return
    if isinstance(node, tree.Expr) and not isinstance(node, _NO_VALUES):
        yield node, loops
    if isinstance(node, tree.Objective) and offset < node.value.span.start:
        yield node.value, loops
    own = getattr(node, "loops", None)
    for child in children(node):
        if child.span.start <= offset < child.span.end:
            yield from _around(child, offset, (*loops, own) if own else loops)


def _facts(document: Document, expression: str, of_each: bool = False) -> str | None:
    """Shape and curvature, as the binder and the prover find them for one more `let` in the model."""
    name, text = document.unused_name, document.sound_part
    problem = document.check(f"{text}\nlet {name} = {expression}").problem if text else None
    if problem is None:
        return None
    model = problem._prepared.model
    if name in model.lets:
        shape: Any = model.lets[name].shape
        nature = _curvature(model.lets[name].node, problem._prepared)
    else:
        values = model.data[name].values
        shape, nature = values.shape, "constant" if values.shape else f"constant, {number(float(values))}"
    if of_each:
        return f"scalar, {nature}, at each index"
    is_row = isinstance(model.shapes.get(problem._program.statements[-1].value), Row)  # type: ignore[attr-defined]
    return f"{_shape_text(shape, is_row)}, {nature}"


def _shape_text(shape: tuple[int, ...], is_row: bool) -> str:
    if len(shape) == 1:
        return f"{'row' if is_row else 'vector'} of length {shape[0]}"
    return f"{'x'.join(map(str, shape))} {'matrix' if len(shape) == 2 else 'array'}" if shape else "scalar"


def _curvature(node: Node, prepared: CompiledProblem) -> str:
    if algebra.is_affine(node):
        return "affine"
    model, region = prepared.model, prepared.feasible_set
    boxes = {
        "": no_bounds(model.point.size),
        " within the bounds on the unknowns": (region.lower, region.upper),
    }
    with np.errstate(all="ignore"):
        for where, box in boxes.items():
            prover = Prover(Ranges(*box), Symmetry(list(model.unknowns.values())))
            convex, concave = (prover.prove(each).convex for each in (node, algebra.scale(node, -1.0)))
            if convex or concave:
                return ("affine" if convex and concave else "convex" if convex else "concave") + where
    return "neither convex nor concave" if convex is concave is False else "not proved convex or concave"

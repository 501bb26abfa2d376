"""Tree nodes from the grammar's rules: one method a rule, called as the parser reduces it."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import Any, NamedTuple

from modeler.errors import ModelError, Span
from modeler.syntax import declaring, tree
from modeler.syntax.tokens import Token
from modeler.syntax.walk import children, with_children

_PLAIN_SPELLINGS = {
    "**": "^",
    "=": "==",
    "≠": "!=",
    **dict.fromkeys("≤⩽", "<="),
    **dict.fromkeys("≥⩾", ">="),
    **dict.fromkeys("⪯≼", "<<"),
    **dict.fromkeys("⪰≽", ">>"),
}
_LIST_ENTRY = re.compile(r"(-?)([0-9][^\s,\]]*)")

Parts = list[Any]  # a rule's tokens and the results of its inner rules, in order


class _Enclosed(NamedTuple):
    """An expression in parentheses or after a plus sign. They widen its parent's span and leave no node."""

    span: Span
    inner: tree.Expr


class _Subscripts(NamedTuple):
    span: Span
    items: tuple[tree.Expr, ...]


class _File(NamedTuple):
    span: Span
    path: tree.Text
    keys: tuple[tree.Text, ...]
    options: tuple[tree.Option, ...]


class _Loops(NamedTuple):
    span: Span
    loops: tree.Loops


def _span(parts: Parts) -> Span:
    first = parts[0].span
    return Span(first.source, first.start, parts[-1].span.end)


def _bare(part: Any) -> Any:
    return part.inner if type(part) is _Enclosed else part


def _nodes(parts: Parts) -> tuple[Any, ...]:
    return tuple([_bare(part) for part in parts if type(part) is not Token])


def _plain(operator: Token) -> str:
    return _PLAIN_SPELLINGS.get(operator.text, operator.text)


class TreeBuilder:
    def start(self, parts: Parts) -> tuple[tree.Statement, ...]:
        return tuple(statement for part in parts if isinstance(part, list) for statement in part)

    def declaration(self, parts: Parts) -> list[tree.Statement]:
        if parts[0].type == "VAR":
            return declaring.with_bounds(parts[1::2])
        if parts[0].type in ("PARAM", "SET"):
            return declaring.sharing_files(declaring.with_options(parts[1::2]))
        return parts[1::2]

    def param(self, parts: Parts) -> tree.Param:
        shape = next((part.items for part in parts if isinstance(part, _Subscripts)), None)
        if isinstance(parts[-1], _File):
            return tree.Param(_span(parts), parts[0], shape, None, *parts[-1][1:])
        return tree.Param(_span(parts), parts[0], shape, _bare(parts[-1]) if parts[2:] else None)

    def index_set(self, parts: Parts) -> tree.IndexSet:
        if isinstance(parts[-1], _File):
            return tree.IndexSet(_span(parts), parts[0], None, *parts[-1][1:])
        return tree.IndexSet(_span(parts), parts[0], _bare(parts[-1]) if parts[2:] else None)

    def file(self, parts: Parts) -> _File:
        has_option = parts[3:] and getattr(parts[-4], "type", "") == "WITH"
        path, *keys = _nodes(parts[:-4] if has_option else parts)
        return _File(_span(parts), path, tuple(keys), (self.option(parts[-3:]),) if has_option else ())

    def bound(self, parts: Parts) -> declaring.Bound:
        return declaring.Bound(_span(parts), _plain(parts[0]), _bare(parts[1]))

    def var(self, parts: Parts) -> list[tree.Var | declaring.Bound]:
        bounds = [part for part in parts if isinstance(part, declaring.Bound)]
        parts = parts[: len(parts) - len(bounds)]
        shape = next((part.items for part in parts if isinstance(part, _Subscripts)), ())
        return [tree.Var(_span(parts), parts[0], shape, symmetric=isinstance(parts[-1], Token)), *bounds]

    def let(self, parts: Parts) -> tree.Let:
        return tree.Let(_span(parts), parts[0], _bare(parts[2]))

    def function(self, parts: Parts) -> tree.Function:
        name, *parameters, value = _nodes(parts)
        return tree.Function(_span(parts), name, tuple(parameters), value)

    def start_value(self, parts: Parts) -> tree.Start:
        return tree.Start(_span(parts), parts[0], parts[1].items if parts[3:] else (), _bare(parts[-1]))

    def option(self, parts: Parts) -> tree.Option:
        return declaring.option(_span(parts), *_nodes(parts))

    def objective(self, parts: Parts) -> list[tree.Statement]:
        return [tree.Objective(_span(parts), parts[0].type == "MAXIMIZE", _bare(parts[1]))]

    def tie_break(self, parts: Parts) -> list[tree.Statement]:
        return [tree.TieBreak(_span(parts), _bare(parts[2]))]

    def show(self, parts: Parts) -> list[tree.Statement]:
        return [tree.Show(_span(parts), _nodes(parts))]

    def constraints(self, parts: Parts) -> list[tree.Statement]:
        return parts[1::2]

    def constraint(self, parts: Parts) -> tree.Constraint:
        loops = parts[-1].loops if isinstance(parts[-1], _Loops) else None
        label = parts[0] if parts[2:] and parts[1].type == "COLON" else None
        written = parts[2 if label else 0 : -1 if loops else None]
        *others, relation = _nodes(written)
        if others and isinstance(relation, tree.Compare | tree.Within):
            first, *rest = children(relation)
            several = tree.Tuple(_span([written[0], first]), (*others, first))
            relation = replace(with_children(relation, [several, *rest]), span=_span(written))
        if isinstance(relation, tree.Within) and isinstance(relation.collection, tree.Name):
            relation = tree.Membership(relation.span, relation.member, relation.collection)
        return tree.Constraint(_span(parts), label, relation, loops)

    def within(self, parts: Parts) -> tree.Expr:
        test = tree.Within(_span(parts), *_nodes(parts))
        return tree.Logic(test.span, "not", (test,)) if parts[1].type == "NOT" else test

    def tuple_(self, parts: Parts) -> tree.Tuple:
        return tree.Tuple(_span(parts), _nodes(parts))

    pattern = tuple_

    def braces(self, parts: Parts) -> tree.Braces:
        return tree.Braces(_span(parts), _nodes(parts))

    def set_builder(self, parts: Parts) -> tree.SetBuilder:
        return tree.SetBuilder(_span(parts), _bare(parts[1]), parts[2].loops)

    def loops(self, parts: Parts) -> _Loops:
        nodes = _nodes(parts)
        pairs, condition = (nodes[:-1], nodes[-1]) if len(nodes) % 2 else (nodes, None)
        return _Loops(_span(parts), tree.Loops(pairs[::2], pairs[1::2], condition))

    def condition(self, parts: Parts) -> tree.Logic:
        return tree.Logic(_span(parts), parts[-2].text, _nodes(parts))

    conjunction = denial = condition

    def comparison(self, parts: Parts) -> tree.Compare:
        return tree.Compare(_span(parts), tuple(map(_plain, parts[1::2])), _nodes(parts))

    def range(self, parts: Parts) -> tree.Range:
        return tree.Range(_span(parts), *_nodes(parts))

    def sum(self, parts: Parts) -> tree.Sum:
        signs = [1 if sign.text == "+" else -1 for sign in parts[1::2]]
        return tree.Sum(_span(parts), (1, *signs), _nodes(parts))

    def binary(self, parts: Parts) -> tree.Binary:
        return tree.Binary(_span(parts), _plain(parts[1]), _bare(parts[0]), _bare(parts[2]))

    def signed(self, parts: Parts) -> tree.Negate | _Enclosed:
        return (_Enclosed if parts[0].text == "+" else tree.Negate)(_span(parts), _bare(parts[1]))

    def transpose(self, parts: Parts) -> tree.Transpose:
        return tree.Transpose(_span(parts), _bare(parts[0]))

    def index(self, parts: Parts) -> tree.Index:
        return tree.Index(_span(parts), _bare(parts[0]), parts[1].items)

    def parentheses(self, parts: Parts) -> _Enclosed:
        return _Enclosed(_span(parts), _bare(parts[1]))

    def call(self, parts: Parts) -> tree.Call:
        return tree.Call(_span(parts), parts[0].text, _nodes(parts))

    def reduction(self, parts: Parts) -> tree.Reduction:
        return tree.Reduction(_span(parts), parts[0].text, _bare(parts[2]), parts[3].loops)

    def bracket(self, parts: Parts) -> tree.Bracket:
        return tree.Bracket(_span(parts), _nodes(parts))

    def comprehension(self, parts: Parts) -> tree.Comprehension:
        return tree.Comprehension(_span(parts), _bare(parts[1]), parts[2].loops)

    def indices(self, parts: Parts) -> _Subscripts:
        return _Subscripts(_span(parts), _nodes(parts))

    def colon(self, parts: Parts) -> tree.Colon:
        return tree.Colon(parts[0].span)

    def name(self, parts: Parts) -> tree.Name:
        return tree.Name(parts[0].span, parts[0].text)

    def text(self, parts: Parts) -> tree.Text:
        return tree.Text(parts[0].span, parts[0].text[1:-1])

    def number(self, parts: Parts) -> tree.Number:
        span, digits = parts[0].span, parts[0].text
        return tree.Number(span, math.inf) if digits == "∞" else _finite(span, digits.replace("−", "-"))

    def number_list(self, parts: Parts) -> tree.Bracket:
        token = parts[0]
        items: list[tree.Expr] = []
        for entry in _LIST_ENTRY.finditer(token.source.text, token.start, token.end):
            number = _finite(Span(token.source, *entry.span(2)), entry[2])
            items.append(tree.Negate(Span(token.source, *entry.span()), number) if entry[1] else number)
        return tree.Bracket(token.span, tuple(items))


def _finite(span: Span, digits: str) -> tree.Number:
    value = float(digits)
    if value == math.inf:
        raise ModelError(
            f"the number `{span.excerpt}` is too large: the limit is about 1.8e308",
            span,
            fix="rescale it, or write `inf` for no bound",
        )
    return tree.Number(span, value)

"""The grammar, compiled once: its parse table, its keywords and a pattern for its tokens."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache

from lark import Lark

from modeler.installation import GRAMMAR
from modeler.syntax.building import TreeBuilder


@dataclass(frozen=True)
class Language:
    """Holds no state of any one parse, so threads may share it."""

    parser: Lark
    keywords: dict[str, str]  # from a spelling to its terminal
    token_pattern: re.Pattern[str]  # a named group for each terminal; STRAY takes any other character


@cache
def language() -> Language:
    grammar = GRAMMAR.read_text(encoding="utf-8")
    parser = Lark(grammar, parser="lalr", lexer="basic", transformer=TreeBuilder())
    keywords, groups = {}, []
    for terminal in sorted(parser.terminals, key=lambda terminal: -terminal.priority):
        pattern = terminal.pattern.to_regexp()
        spellings = pattern.removeprefix("(?:").removesuffix(")").split("|")
        if spellings[0].isalpha():
            keywords.update(dict.fromkeys(spellings, terminal.name))
        else:
            groups.append(f"(?P<{terminal.name}>{pattern})")
    return Language(parser, keywords, re.compile("|".join([*groups, "(?P<STRAY>.)"])))

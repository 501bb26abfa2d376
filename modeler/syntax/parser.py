"""From model text to a syntax tree."""

from __future__ import annotations

from lark import Token as LarkToken
from lark.exceptions import UnexpectedToken

from modeler.errors import ModelError, Source
from modeler.limits import MAX_MODEL_CHARACTERS
from modeler.syntax.diagnosis import diagnose
from modeler.syntax.language import language
from modeler.syntax.placement import check_placement
from modeler.syntax.reading import normalise_line_ends
from modeler.syntax.scanning import Layout
from modeler.syntax.tree import Program


def parse_text(text: str, name: str = "<model>") -> Program:
    """The tree of a model, or a `ModelError` at a mistake in its syntax. `name` appears in messages."""
    if len(text) > MAX_MODEL_CHARACTERS:
        raise ModelError(
            f"the model is too large: {len(text):,} characters, where the limit is {MAX_MODEL_CHARACTERS:,}",
            fix='move the numbers to a data file, as in `param A[m, n] from "A.csv"`',
        )
    source = Source(normalise_line_ends(text), name)
    layout, parser = Layout(source), language().parser.parse_interactive("")
    for token in layout:
        try:
            parser.feed_token(token)  # type: ignore[arg-type]  # Lark reads only its `type`
        except UnexpectedToken:
            raise diagnose(token, layout, parser.accepts()) from None
    statements = parser.feed_token(LarkToken("$END", ""))
    for statement in statements:
        check_placement(statement)
    return Program(source, statements)

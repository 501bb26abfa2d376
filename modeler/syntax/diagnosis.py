"""The message for a token that the grammar cannot take."""

from __future__ import annotations

from collections.abc import Collection

from modeler.errors import ModelError
from modeler.syntax.scanning import Layout
from modeler.syntax.tokens import Token


def diagnose(token: Token, layout: Layout, expected: Collection[str]) -> ModelError:
    return ModelError(f"unexpected `{token.text}`", token.span)

"""A Pygments lexer for models. Pygments finds it by its entry point; nothing else imports this file."""

from __future__ import annotations

from pygments.lexer import RegexLexer, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

KEYWORDS = (
    *("param", "var", "let", "start", "minimize", "maximize", "minimise", "maximise", "then", "subject"),
    *("for", "in", "if", "and", "or", "not", "from", "show", "option", "symmetric"),
)


class OptLexer(RegexLexer):
    name = "Modeler"
    aliases = ["opt", "modeler"]
    filenames = ["*.opt"]
    mimetypes = ["text/x-opt"]

    tokens = {
        "root": [
            (r"\s+", Whitespace),
            (r"#.*", Comment.Single),
            (r'"[^"\n]*"|["“”„][^"“”\n]*["“”]', String),
            (r"subject[^\S\n]+to\b|s\.t\.", Keyword),
            (rf"set(?=[^\S\n]+(?!({'|'.join(KEYWORDS)})\b)[^\W0-9])", Keyword),
            (r"with(?=[^\S\n]+\w+[^\S\n]*=)", Keyword),
            (words(KEYWORDS, suffix=r"\b"), Keyword),
            (r"([0-9]+(\.(?![.*/^])[0-9]*)?|\.[0-9]+)([eE][-+−]?[0-9]+)?|∞", Number),
            (r"[^\W0-9]\w*(?=\()", Name.Function),
            (r"[^\W0-9]\w*", Name),
            (r"\.[.*/^]|[-+−–*/@^'’‘′<>=!≤≥≠∈⪰⪯⩽⩾≽≼]", Operator),
            (r"[()\[\]{},:;]", Punctuation),
            (r".", Text),
        ]
    }

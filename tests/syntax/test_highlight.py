import json
import re
from importlib import resources

from pygments.token import Comment, Keyword, Name, Number, Operator, String, Text

from modeler.syntax.highlight import KEYWORDS, OptLexer
from modeler.syntax.language import language

RULES = json.loads(resources.files("grammar").joinpath("opt.tmLanguage.json").read_text("utf-8"))["patterns"]
RESERVED = {word for word in language().keywords if word.isalpha()} - {"to"}


def test_keywords_are_those_of_the_grammar():
    lists = [re.fullmatch(r"\\b\(([a-z|]+)\)\\b", rule["match"]) for rule in RULES]
    assert {word for found in lists if found for word in found[1].split("|")} == RESERVED
    assert set(KEYWORDS) == RESERVED


def test_every_operator_of_the_grammar_is_coloured():
    candidates = [*map(chr, range(0x21, 0x2B00)), ".*", "./", ".^", ".."]
    kinds = ("COMPARISON", "POWER", "TIMES", "SIGN", "DOTS", "PRIME", "ASSIGN")
    operators = [text for text in candidates if language().token_pattern.match(text).lastgroup in kinds]
    textmate = next(rule["match"] for rule in RULES if rule["name"] == "keyword.operator.opt")
    assert "≤" in operators
    for text in operators:
        assert next(OptLexer().get_tokens(text)) == (Operator, text)
        assert re.fullmatch(textmate, text)


def test_lexer():
    text = 'subject to format: 2.*exp(μ′["#"]) ≤ 1e-3 ? # note'
    kinds = {word: kind for kind, word in OptLexer().get_tokens(text)}
    expected = {"subject to": Keyword, "format": Name, "2": Number, ".*": Operator, "exp": Name.Function}
    expected |= {"μ": Name, '"#"': String, "1e-3": Number, "?": Text, "# note": Comment.Single}
    assert expected.items() <= kinds.items()

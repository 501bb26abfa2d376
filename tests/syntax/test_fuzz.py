"""Whatever comes in, only a tree or a `ModelError` comes out."""

import os

from hypothesis import given, settings
from hypothesis import strategies as st

from modeler.errors import ModelError
from modeler.syntax.latex import program_to_latex
from modeler.syntax.printing import to_text
from modeler.syntax.reading import read_model
from tests.syntax.support import checked, expressions

# Set FUZZ_EXAMPLES for a longer run.
fuzz = settings(
    derandomize=True, database=None, deadline=None, max_examples=int(os.environ.get("FUZZ_EXAMPLES", 150))
)

MODEL = """param b [ n ] from "b.csv" , c = [ 1 , - 2.5 ] ; var x [ n ] , X [ 2 , 2 ] symmetric
let r = x ' @ b ; start x [ 1 .. 2 ] = 0 ; option tol = 1e-3
minimize norm ( x , 1 ) ^ 2 + sum ( x [ i ] for i in 1 .. n if i > 1 and not i == 3 )
then minimize sumsq ( X [ : , 1 ] ) ; show x
subject to cap : 0 <= x [ i ] <= ifelse ( i < 2 , 1 , inf ) for i in 1 .. n
X in psd"""
WORDS = MODEL.replace("\n", " \n ").split(" ")
ODDITIES = [
    *'%&|{}\\.#"“∈≠∞−²?\0\u200b\ud800▸',
    "s.t.",
    ">>",
    "or",
    "maximize",
    "000",
    str(list(range(9))),
    "",
]
pieces = st.sampled_from(WORDS + ODDITIES)


def assert_tree_or_refusal(text):
    try:
        program = checked(text)
    except ModelError as error:
        assert str(error).startswith("error: ")
        assert error.fix
        assert not error.span or 0 <= error.span.start < error.span.end <= len(text)
    else:
        assert program_to_latex(program).isascii()


@fuzz
@given(st.lists(st.tuples(st.integers(0, len(WORDS)), st.integers(0, 2), pieces), max_size=3))
def test_edited_model(edits):
    words = WORDS.copy()
    for position, dropped, piece in edits:
        words[position : position + dropped] = [piece]
    assert_tree_or_refusal(" ".join(words))


@fuzz
@given(st.sampled_from(["", "minimize ", "s.t. ", "param ", "var "]), st.lists(pieces | st.text(max_size=3)))
def test_jumbled_text(opening, parts):
    assert_tree_or_refusal(opening + "".join(parts))


@settings(fuzz, max_examples=fuzz.max_examples // 4)
@given(st.sampled_from(["minimize", "let y =", "start x =", "s.t. x <="]), expressions)
def test_any_expression(opening, expr):
    assert_tree_or_refusal(f"param A, μ, Sigma; var x, x1, w_max; {opening} {to_text(expr)}")


@fuzz
@given(st.sampled_from([b"", b"\xff\xfe", b"\xef\xbb\xbf", b"var x"]), st.binary())
def test_any_file(tmp_path_factory, opening, data):
    path = tmp_path_factory.getbasetemp() / "fuzzed.opt"
    path.write_bytes(opening + data)
    try:
        text = read_model(path)
    except ModelError as error:
        assert "not a plain text file" in error.cause
    else:
        assert_tree_or_refusal(text)

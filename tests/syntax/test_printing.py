import pytest
from hypothesis import given, settings

from modeler.syntax import tree
from modeler.syntax.printing import to_text
from tests.syntax.support import NOWHERE, expression, expressions, plain


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(expressions)
def test_text_parses_back_to_the_same_tree(expr):
    assert plain(expression(to_text(expr))) == plain(expr)


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("(A')@((A@x)-b)", "A' @ (A @ x - b)"),
        ("(-(x**2))+((-x)^(-1))", "-x^2 + (-x)^-1"),
        ("(a*b)/(c*d)", "a * b / (c * d)"),
        ("(a^b)^(c^d)", "(a^b)^c^d"),
        ("2.0.*[1e-7,0.50,1e20]", "2 .* [1e-7, 0.5, 1e20]"),
        ("sum((X[i,:]) for i in (1..(n)) if (not (i=2)))", "sum(X[i, :] for i in 1..n if not i == 2)"),
    ],
)
def test_only_needed_parentheses_are_kept(text, printed):
    assert to_text(expression(text)) == printed


def test_a_computed_negative_number_binds_like_a_sign():
    number = tree.Number(NOWHERE, -2.0)
    assert to_text(tree.Binary(NOWHERE, "^", number, number)) == "(-2)^-2"

import math
from concurrent.futures import ThreadPoolExecutor

import pytest

from modeler.errors import ModelError
from modeler.limits import MAX_MODEL_CHARACTERS, MAX_NESTING
from modeler.syntax.parser import parse_text
from tests.syntax.support import checked, expression, plain


def statements(text):
    return plain(parse_text(text).statements)


def test_declarations():
    text = """
        param a, A[m, n] from "d.mat"["X"], c[2] = 1
        var t, X[n, n] symmetric
        let r = t; start X[1..2, :] = 0
        maximise r
        then minimize t
        show t, X
        option tol = 1e-3, method = sgp, verbose = true, step = "armijo", seed = -1
    """
    assert statements(text) == (
        ("Param", "a", None, None, ("Text", "d.mat"), (), (), True),
        ("Param", "A", ("m", "n"), None, ("Text", "d.mat"), (("Text", "X"),), (), False),
        ("Param", "c", (2,), 1, None, (), (), False),
        ("Var", "t", (), False),
        ("Var", "X", ("n", "n"), True),
        ("Let", "r", "t"),
        ("Start", "X", (("Range", 1, 2), ("Colon",)), 0),
        ("Objective", True, "r"),
        ("TieBreak", "t"),
        ("Show", ("t", "X")),
        ("Option", "tol", 0.001),
        ("Option", "method", "sgp"),
        ("Option", "verbose", True),
        ("Option", "step", "armijo"),
        ("Option", "seed", -1),
    )


def test_constraints():
    text = "s.t. box: 0 <= x <= u\n x in simplex\n y = i for i in v, j in w if i != j"
    loops = ("Loops", ("i", "j"), ("v", "w"), ("Compare", ("!=",), ("i", "j")))
    assert statements(text) == (
        ("Constraint", "box", ("Compare", ("<=", "<="), (0, "x", "u")), None),
        ("Constraint", None, ("Membership", "x", "simplex"), None),
        ("Constraint", None, ("Compare", ("==",), ("y", "i")), loops),
    )


def test_sums_are_flat_and_products_lean_left():
    assert plain(expression("a - b + c")) == ("Sum", (1, -1, 1), ("a", "b", "c"))
    assert plain(expression("a / b * c")) == ("Binary", "*", ("Binary", "/", "a", "b"), "c")


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("-x^2", "-(x^2)"),
        ("2^-1*3", "(2^(-1))*3"),
        ("a^b**c", "a^(b^c)"),
        ("-a*b", "(-a)*b"),
        ("a^b'", "a^(b')"),
        ("A'[1]", "(A')[1]"),
        ("+a", "a"),
        ("1..n-1", "1..(n-1)"),
        ("2.*[1,2]", "2 .* [1, 2]"),
        ("2./x.^2", "2 ./ (x .^ 2)"),
        ("2.**x", "2^x"),
        ("[1., .5, 1e-3, 1E+2, 1e−1,]", "[1, 0.5, 0.001, 100, 0.1]"),
        ("[1-2, 1 - 2, 1- 2, (1 -2), x[n -1]]", "[(1-2), (1-2), (1-2), (1-2), x[n-1]]"),
        ("[i -1 for i in v]", "[(i-1) for i in v]"),
        ("[1, -2.5, 3e2, 0, -0.5,\n 6, 7, 8,]", "[(1), -2.5, 300, 0, -0.5, 6, 7, 8]"),
        ("ifelse(not a<b and c<d or e<f, 1, 0)", "ifelse(((not (a<b)) and c<d) or e<f, 1, 0)"),
        ("x’ @\u00a0μ′ − \u200by‘", "x' @ μ' - y'"),
        ("x[“a b”]", 'x["a b"]'),
    ],
)
def test_expression_means(text, meaning):
    assert plain(expression(text)) == plain(expression(meaning))


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("minimize\n a\n\n # why\n + b *\n c\n - d", "minimize a + b * c - d"),
        ("param a,\n b\n = 2", "param a, b = 2"),
        ("minimize f(a\n, b\n)", "minimize f(a, b)"),
        ("subject to\n y >= 2\n   -x <= 1", "s.t. y >= 2; -x <= 1"),
        ("subject  to: a <=\n b\n for i in v", "s.t. a <= b for i in v"),
        ("s.t.\n cap:\n a <= b", "s.t. cap: a <= b"),
        ("s.t. a <= b\nlet c = 1\n - 2", "s.t. a <= b; let c = 1 - 2"),
        ("minimize a then minimize b subject to a >= 0", "minimize a; then minimize b; s.t. a >= 0"),
        ("\ufeffvar x\r\nvar y # note\rvar z # note\u2028var w;;\n", "var x; var y; var z; var w"),
        ("s.t. a ≤ b ≥ c; X ⪰ Y ⪯ Z", "s.t. a <= b >= c; X >> Y << Z"),
        ("s.t. x ∈ S for i ∈ v if i ≠ 1", "s.t. x in S for i in v if i != 1"),
    ],
)
def test_layout_means(text, meaning):
    assert statements(text) == statements(meaning)


@pytest.mark.parametrize("name", ["lambda", "Σ", "x₁", "x̄", "मान", "重み", "to", "variance", "_a", "inform"])
def test_names(name):
    assert plain(expression(name)) == name


def test_infinity_and_text():
    assert plain(expression("∞")) == math.inf
    assert expression(r'"C:\new # −;"').value == r"C:\new # −;"


def test_spans_are_narrow_and_keep_the_parentheses_of_operands():
    product = expression("(a + b) * (-c[1])' # note")
    assert product.span.text == "(a + b) * (-c[1])'"
    assert product.left.span.text == "a + b"
    assert product.right.operand.operand.span.text == "c[1]"
    entry = expression("[1, 2, 3, 4, 5, 6,\n -7.5, 8]").items[6]
    assert (entry.span.text, entry.span.line, entry.span.column) == ("-7.5", 2, 2)


def test_long_sums_and_large_tables_are_ordinary():
    terms = " + ".join(f"{i} * x" for i in range(5000))
    rows = ",\n".join(str([i - j for j in range(300)]) for i in range(300))
    _, table, objective = checked(f"var x\nparam A = [{rows}]\nminimize {terms}").statements
    assert len(objective.value.terms) == 5000
    assert plain(table.default.items[1].items[299]) == ("Negate", 298)


@pytest.mark.parametrize(
    "nest",
    [
        lambda n: "(" * n + "x" + ")" * n,
        lambda n: "exp(" * n + "x" + ")" * n,
        lambda n: "-" * n + "x",
        lambda n: "x" + "*x" * n,
        lambda n: "x" + "^x" * n,
        lambda n: "x" + "'" * n,
    ],
)
def test_nesting_limit(nest):
    checked(f"var x; minimize {nest(MAX_NESTING - 1)}")
    for depth in (MAX_NESTING + 1, 3000):
        with pytest.raises(ModelError, match="nested too deeply"):
            expression(nest(depth))


def test_length_limit():
    with pytest.raises(ModelError, match="too large"):
        parse_text(" " * (MAX_MODEL_CHARACTERS + 1))


def test_threads_share_the_grammar():
    texts = [f"minimize {' + '.join([str(i)] * 300)}" for i in range(16)]
    with ThreadPoolExecutor(8) as pool:
        programs = list(pool.map(parse_text, texts))
    for i, program in enumerate(programs):
        assert {(term.value, term.span.text) for term in program.statements[0].value.terms} == {(i, str(i))}

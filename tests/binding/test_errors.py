"""Mistakes that show once a model has its data. A `§` marks where the caret belongs."""

import pytest

import modeler

MISTAKES = [
    ("var x[3]; minimize §x", "must be a scalar", "sum(...)"),
    ("var x[3]; var y[2]; minimize sumsq(§x + y)", "length 3 and a vector of length 2", "same shape"),
    ("param A[2, 3] = 1; var x[2]; minimize sumsq(§A @ x)", "2x3 matrix", "transpose `A`"),
    ("param A[2, 2] = 1; var x[2]; minimize sumsq(§A * x)", "ambiguous", "`@`"),
    ("var x[3]; minimize x[§0]^2", "out of range", "start at 1"),
    ("var x[3]; minimize x[§1.5]^2", "whole number", "floor"),
    ("var x[3]; minimize §x[1, 1]^2", "2 indices", "`x[i]`"),
    ("var x[3]; minimize sum(x[§i + 1]^2 for i in 1..3)", "when i = 3", "from 1 to 3"),
    ('var x[3]; minimize x[§"a"]^2', "no labels", "header"),
    ("var x[3]; var k; minimize x[§k]^2", "`k` is an unknown", "data"),
    ("var §x[0]; minimize sumsq(x)", "no entries", "1 or more"),
    ("var §X[2, 3] symmetric; minimize sumsq(X)", "square", "drop `symmetric`"),
    ("var X[2, 3]; minimize sumsq(X); subject to §X >> 0", "square", "`>=`"),
    ("var x[3]; start x = §[1, 2]; minimize sumsq(x)", "length 2", "same shape"),
    ("param §a; var x; minimize (x - a)^2", "no data", "--data a="),
    ("let A = [[1, 2], §[3]]; var x; minimize x^2", "length 1", "rows of one length"),
    ("var x; minimize §x^2 + 1 / 0", "infinite", "division by zero"),
    ("var x; minimize x^2 + §log(-1)", "NaN", "change the data"),
    ("let B = §inv([[1, 1], [1, 1]]); var x; minimize x^2", "singular", "change the data"),
    ("var x[2]; minimize norm(x, §0.5)", "1 or more, or `inf`", "norm(x, 1.5)"),
    ("var x[2]; minimize floor(§x[1])", "only data", "`param`"),
]


@pytest.mark.parametrize(("marked", "cause", "fix"), MISTAKES)
def test_the_error_names_the_place_the_cause_and_the_fix(marked, cause, fix):
    with pytest.raises(modeler.ModelError) as raised:
        modeler.solve(marked.replace("§", ""))
    error = raised.value
    assert (error.line, error.column) == (1, marked.index("§") + 1)
    assert cause in f"{error.cause} {error.note}"
    assert fix in error.fix

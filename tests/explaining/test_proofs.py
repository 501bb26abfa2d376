"""The chain of rules in an explanation."""

import pytest

import modeler


@pytest.mark.parametrize(
    ("model", "steps"),
    [
        (
            "var x[3]\nminimize exp(norm(x - 1, 3)) - log(min(x))",
            [
                "`norm(x - 1, 3)` holds a norm of order 3",
                "`exp(norm(x - 1, 3))` holds a convex function of convex",
            ],
        ),
        (
            "var x[3]\nmaximize log(min(x))\nsubject to sum(x) <= 1",
            [
                "`min(x)` holds a concave function of linear",
                "concave function of concave terms, which is increasing",
            ],
        ),
        (
            "var v[2], z\nminimize z * logsumexp(v / z)\nsubject to z >= 0; v >= 1",
            ["`logsumexp(v / z)` holds a convex function", "the perspective `z * g(u / z)` of a convex `g`"],
        ),
        (
            "var x, y\nmaximize sqrt(x * y)\nsubject to x >= 0; y >= 0\n"
            " x * y >= 1\n x / (y + 1) <= 2\n x^2 + exp(y) <= 9",
            [
                "add up to at most 1",
                "line 4 is convex once both sides",
                "its divisor",
                "`exp(y)` holds a convex",
            ],
        ),
    ],
)
def test_the_steps_are_listed_from_the_inside_out(model, steps):
    text = " ".join(str(modeler.explain(model)).split())
    places = [text.index(step) for step in steps]
    assert places == sorted(places)

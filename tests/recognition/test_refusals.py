"""Constraints that are not convex, and constraints that contradict each other."""

import pytest

import modeler
from tests.recognition.spellings import bound

NOT_CONVEX = [
    "norm(x) >= 1",
    "norm(x) == 1",
    "sumsq(x) == 1",
    "x' @ S @ x >= 1",
    "x[1] * x[2] <= 1",
    "abs(x[1]) >= 1",
    "max(x) >= 1",
    "min(x) <= 1",
    "sum(pos(x)) >= 1",
    "sum(pos(x)) - sum(pos(-x)) - sum(abs(x)) <= -1",
    "sin(x[1]) <= 0.5",
    "x[1] == x[2]^2",
    "sum(exp(x)) >= 5",
    "sum(sqrt(abs(x))) <= 1",
    "X @ X << eye(n)",
    'norm(X, "nuclear") >= 1',
]


@pytest.mark.parametrize("constraint", NOT_CONVEX)
def test_it_is_refused_at_its_line(constraint):
    with pytest.raises(modeler.ModelError, match="convex") as raised:
        bound(f"\n{constraint}").solve(convex=True)
    assert raised.value.line == 5


def test_an_equality_is_offered_its_convex_form():
    with pytest.raises(modeler.ModelError, match="<="):
        bound("sqrt(x' @ S @ x) == 1").solve(convex=True)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("x[1] >= 2", "x[1] <= 1"),
        ("sum(x) == 1", "x >= 0.5"),
        ("norm(x) <= 1", "w @ x >= 4"),
        ("norm(x, 1) <= 1", "x[2] >= 1.001"),
        ("x in simplex", "-sum(x .* log(x)) >= 1.42"),
        ("X in correlation", "X[1, 2] == 1.1"),
    ],
)
def test_a_conflict_names_only_its_members(first, second):
    name = "X" if "X" in first else "x"
    result = bound(f"idle: {name} <= 50\nalpha: {first}\nspare: sum({name}) >= -50\nbeta: {second}").solve()
    assert result.status == "infeasible"
    named = [label for label in ("idle", "alpha", "spare", "beta") if label in result.message]
    assert named == ["alpha", "beta"]

import numpy as np
import pytest
from scipy import sparse

from modeler.data.dimensions import Dimensions
from modeler.data.labelled import Labelled
from modeler.errors import ModelError


def vector(labels):
    return Labelled(np.arange(len(labels), dtype=float), (tuple(labels),))


def matched(first, second):
    """Where in `second` each label of `first` was found."""
    dimensions = Dimensions()
    dimensions.align(vector(first), ("n",), "a")
    return dimensions.align(vector(second), ("n",), "b").values.tolist()


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("rows", "columns", "expected"),
    [
        ("ba", "ba", [[4, 3], [2, 1]]),
        ("ba", "ab", [[3, 4], [1, 2]]),
        (None, "ba", [[4, 3], [2, 1]]),
        ("ba", None, [[4, 3], [2, 1]]),
        ("12", "ba", [[4, 3], [2, 1]]),
        ("ba", ("V1", "V2"), [[4, 3], [2, 1]]),
        (None, None, [[1, 2], [3, 4]]),
    ],
)
def test_a_square_table_follows_the_first(kind, rows, columns, expected):
    dimensions, given = Dimensions(), kind([[1.0, 2], [3, 4]])
    dimensions.align(vector("ab"), ("n",), "mu")
    labels = (rows and tuple(rows), columns and tuple(columns))
    data = dimensions.align(Labelled(given, labels), ("n", "n"), "Sigma")
    assert (data.values @ np.eye(2)).tolist() == expected
    assert data.labels == (("a", "b"), ("a", "b"))
    assert given[0, 0] == 1


@pytest.mark.parametrize(
    ("first", "second", "order"),
    [
        ("abc", "bca", [2, 0, 1]),
        ("aab", "aab", [0, 1, 2]),
        ("123", "312", [1, 2, 0]),
        ("123", "cab", [0, 1, 2]),
        (["é", "a b"], ["a\u00a0b", "e\u0301"], [1, 0]),
        (["2024-01-02", "2024-01-15"], ["15.01.2024", "02.01.2024"], [1, 0]),
        (["2024-01-02", "2024-01-03"], ["1/3/2024", "1/2/2024"], [1, 0]),
        (["2024-01-02 00:00:00", "2024-01-03 00:00:00"], ["3 Jan 2024", "2 Jan 2024"], [1, 0]),
        (["2024-01-15", "2024-01-16"], ["45307", "45306"], [1, 0]),
    ],
)
def test_matching(first, second, order):
    assert matched(first, second) == order


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("abc", "abd", "only in `b`: `d`; only in `a`: `c`"),
        ("abc", "ab", "only in `a`: `c`"),
        ("123", "234", "only in `b`: `4`"),
        (["AAPL", "MSFT"], ["MSFT", "APPL"], "did you mean `AAPL`"),
        ("aab", "aba", "`a` is repeated"),
        (["2024-01-02", "2024-02-01"], ["01/02/2024", "02/01/2024"], "two ways"),
        (
            ["2024-01-15", "2024-01-16"],
            ["15.01.2024", "17.01.2024"],
            "`b`: `17.01.2024`; only in `a`: `2024-01-16`",
        ),
    ],
)
def test_mismatches(first, second, message):
    with pytest.raises(ModelError, match=message):
        matched(first, second)


def test_dimensions_are_independent():
    dimensions = Dimensions()
    dimensions.align(vector("ab"), ("n",), "u")
    assert dimensions.align(vector("ba"), (None,), "v").labels == (("b", "a"),)
    assert (dimensions.labels("n"), dimensions.labels("m")) == (("a", "b"), None)


def test_headings_that_r_has_respelt():
    table = Labelled(np.eye(2), (("BRK-B", "7203"), ("BRK.B", "X7203")))
    assert Dimensions().align(table, ("n", "n"), "Sigma").labels[1] == ("BRK-B", "7203")

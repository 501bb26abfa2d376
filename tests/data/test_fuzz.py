"""Whatever a file holds, the outcome is sound data or a ModelError. FUZZ_EXAMPLES lengthens the run."""

import os

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from modeler.errors import ModelError

fuzz = settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 150)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
WORDS = [
    "0",
    "1",
    "2",
    "2020",
    "2021",
    "1.5",
    "1,5",
    "1,234",
    "-3e2",
    "5%",
    "inf",
    "-inf",
    "1e308",
    "NA",
    "",
    "",
]
WORDS += ['"', '""', "a", "b", "p", "x", "id", "Total", "# c", "(u)", "A title:", "sep=;", "1 2", "²"]
cells = st.sampled_from(WORDS)
tables = st.builds(
    lambda rows, delimiter: "\n".join(delimiter.join(row) for row in rows),
    st.integers(1, 4).flatmap(lambda n: st.lists(st.lists(cells, min_size=n - 1, max_size=n), max_size=6)),
    st.sampled_from([",", ";", "\t", " "]),
)
shapes = st.sampled_from([None, (), (None,), (1,), (2,), (None, None), (2, 2), (None, 1)])


@fuzz
@given(
    tables | st.text(max_size=30).map(str.encode) | st.binary(max_size=30),
    shapes,
    st.sampled_from([None, "a"]),
)
def test_any_content(load, content, shape, key):
    try:
        data = load(content, shape, key=key)
    except ModelError as error:
        assert "data.csv" in error.cause
        return
    assert not np.isnan(data.values).any()
    assert shape is None or data.values.ndim == len(shape)
    for labels, size in zip(data.labels, data.values.shape, strict=True):
        assert labels is None or len(labels) == size


@fuzz
@given(
    st.integers(2, 4).flatmap(
        lambda n: st.lists(
            st.lists(st.floats(allow_nan=False), min_size=n, max_size=n), min_size=1, max_size=4
        )
    ),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), (" ", ".")]),
    st.booleans(),
)
def test_any_numbers_are_read_exactly(load, rows, marks, labelled):
    delimiter, mark = marks
    lines = [[f"r{i}"] * labelled + [repr(x).replace(".", mark) for x in row] for i, row in enumerate(rows)]
    assert load("\n".join(map(delimiter.join, lines)), (None, None)).values.tolist() == rows

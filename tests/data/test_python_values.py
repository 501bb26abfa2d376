import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from modeler.data.python_values import convert
from modeler.errors import ModelError

VECTOR, MATRIX = (None,), (None, None)
A = np.array([[200.0, 0, 1], [0, 255, 3]])


@pytest.mark.parametrize(
    "value",
    [
        A,
        A.tolist(),
        tuple(A),
        A.astype(np.uint8),
        A.astype(np.float16),
        A.astype(object),
        np.asfortranarray(A),
        A.view(np.matrix),
        np.ma.masked_less(A, 0),
        A[None],
        [[Decimal(200), False, True], [0, Fraction(255), np.int8(3)]],
        pd.DataFrame(A),
        pd.DataFrame(A).astype("Int64"),
    ],
)
def test_dense_matrices_are_copied_as_float64(value):
    data = convert(value, name="A", shape=MATRIX)
    assert type(data.values) is np.ndarray
    assert data.values.dtype == np.float64
    assert data.values.flags.c_contiguous
    assert np.array_equal(data.values, A)
    assert data.labels == (None, None)
    assert not np.shares_memory(data.values, np.asarray(value))


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("dtype", [np.uint8, np.float64])
def test_sparse_stays_sparse(form, dtype):
    given = sparse.csr_matrix(A.astype(dtype)).asformat(form)
    values = convert(given, name="A", shape=MATRIX).values
    assert isinstance(values, sparse.csr_array)
    assert np.array_equal((values @ values.T).toarray(), A @ A.T)
    values.data[:] = 0
    assert np.array_equal(given.toarray(), A)


def test_duplicate_entries_add_up_without_overflow():
    given = sparse.coo_array((np.uint8([200, 200]), ([0, 0], [0, 0])), shape=(2, 2))
    assert convert(given, name="A", shape=None).values[0, 0] == 400
    assert given.nnz == 2


@pytest.mark.parametrize(
    ("value", "shape", "values", "labels"),
    [
        (3, (), 3, ()),
        (10**30, None, 1e30, ()),
        ([[3]], (), 3, ()),
        ([], VECTOR, [], (None,)),
        (range(2), VECTOR, [0, 1], (None,)),
        ([[1], [np.inf]], VECTOR, [1, np.inf], (None,)),
        ([np.inf, -np.inf], VECTOR, [np.inf, -np.inf], (None,)),
        ([1, 2], (2, 1), [[1], [2]], (None, None)),
        (sparse.csr_array([[0, 2]]), VECTOR, [0, 2], (None,)),
        ({"a": 1, 2020: 2}, VECTOR, [1, 2], (("a", "2020"),)),
        (
            pd.Series([1, 2], index=pd.date_range("2024-01-01", periods=2)),
            None,
            [1, 2],
            (("2024-01-01", "2024-01-02"),),
        ),
        (pd.Series([1, 2])[::-1], VECTOR, [2, 1], (("1", "0"),)),
        (pd.DataFrame({"k": ["a", "b"], "p": [1, 2], "q": [3, 4]}), VECTOR, [1, 2], (("a", "b"),)),
        ({"u": {"a": 1, "b": 2}, "v": {"b": 4, "a": 3}}, MATRIX, [[1, 3], [2, 4]], (("a", "b"), ("u", "v"))),
    ],
)
def test_shapes_and_labels(value, shape, values, labels):
    data = convert(value, name="p", shape=shape)
    assert (data.values.tolist(), data.labels) == (values, labels)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (None, "missing"),
        (float("nan"), "missing"),
        ([[1, 2], [3]], "row 2 has length 1, but row 1 has length 2"),
        ([1, [2]], "ragged"),
        ([[1, 2], [3, "4"]], "row 2, column 2 is the text `4`"),
        ([1, 2j], "entry 2 is complex"),
        ([1, 10**400], "entry 2 is beyond"),
        ("0.5", "is the text"),
        ({1, 2}, "is a set"),
        (np.ma.masked_equal([1, 2], 2), "entry 2 is masked"),
        (pd.Series({"a": 1, "b": None}, dtype="Int64"), r"entry 2 \(`b`\) is missing"),
        (pd.Series(pd.date_range("2024-01-01", periods=2)), "dates"),
        (sparse.csr_array([[0, 0], [0, np.nan]]), "row 2, column 2 is missing"),
        (sparse.csr_array([[1j, 0]]), "complex"),
        (np.broadcast_to(1.0, (10**6, 10**6)), "too large"),
        (range(10**12), "too large"),
        (LinearOperator((2, 3), matvec=A.__matmul__), "without `rmatvec`"),
        (LinearOperator((2, 3), matvec=A.__matmul__, rmatvec=(-A.T).__matmul__), "not its transpose"),
        (aslinearoperator(A * 1j), "not real"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(value, message):
    with pytest.raises(ModelError, match=message) as caught:
        convert(value, name="p", shape=None)
    assert "`p`" in caught.value.cause


def assert_multiplies_like(operator, matrix):
    random = np.random.default_rng(1)
    for columns in [(), (2,)]:
        y, x = (random.normal(size=(size, *columns)) for size in matrix.shape)
        np.testing.assert_allclose(operator @ x, matrix @ x, rtol=1e-12)
        np.testing.assert_allclose(operator.T @ y, matrix.T @ y, rtol=1e-12)


def test_linear_operator():
    operator = convert(aslinearoperator(A.astype(np.uint8)), name="A", shape=MATRIX).values
    assert_multiplies_like(pickle.loads(pickle.dumps(operator)), A)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_dask_matrix_stays_on_the_workers():
    import dask.array as da
    from distributed import Client, LocalCluster, futures_of

    matrix = np.random.default_rng(0).normal(size=(3000, 7))
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        operator = convert(da.from_array(matrix, chunks=(800, 4)), name="A", shape=MATRIX).values
        held = client.who_has(futures_of(operator.array))
        assert len(held) == 4
        assert all(held.values())
        pickled = pickle.dumps(operator)
        assert len(pickled) < matrix.nbytes / 10
        assert_multiplies_like(pickle.loads(pickled), matrix)
        assert convert(da.arange(3), name="b", shape=VECTOR).values.tolist() == [0, 1, 2]
        matrix[2000, 5] = np.nan
        with pytest.raises(ModelError, match="row 2001, column 6 is missing"):
            convert(da.from_array(matrix, chunks=(800, 4)), name="A", shape=MATRIX)

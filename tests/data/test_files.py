"""The formats other than text tables."""

import datetime
import io
import json
import pickle
import re
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

from modeler.data.files import array_names, load_file
from modeler.errors import ModelError

VECTOR, MATRIX = (None,), (None, None)
A = np.array([[1.5, 0, -2], [0, 4, 0]])
FRAME = pd.DataFrame(A, index=["r", "s"], columns=["a", "b", "c"])


def saved(save, *args, **options):
    stream = io.BytesIO()
    save(stream, *args, **options)
    return stream.getvalue()


def workbook(corner="A1", **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    top, left = openpyxl.utils.cell.coordinate_to_tuple(corner)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                sheet.cell(top + i, left + j, value)
    return saved(book.save)


def dense(data):
    return data.values.toarray() if sparse.issparse(data.values) else data.values


@pytest.mark.parametrize(
    ("suffix", "content", "is_sparse"),
    [
        (".npy", saved(np.save, A), False),
        (".NPY", saved(np.save, np.asfortranarray(A).astype(">f4")), False),
        (".npz", saved(np.savez, A), False),
        (".npz", saved(np.savez_compressed, p=A, other=np.array([None])), False),
        (".npz", saved(sparse.save_npz, sparse.csc_array(A)), True),
        (".npz", saved(sparse.save_npz, sparse.coo_matrix(A)), True),
        (".mat", saved(scipy.io.savemat, {"X": A, "note": "text"}), False),
        (".mat", saved(scipy.io.savemat, {"p": A}, format="4"), False),
        (".mat", saved(scipy.io.savemat, {"q": 1, "p": sparse.csc_array(A)}, do_compression=True), True),
        (".mtx", saved(scipy.io.mmwrite, A), False),
        (".mtx", saved(scipy.io.mmwrite, sparse.coo_array(A)).decode().encode("utf-16"), True),
        (".json", json.dumps(A.tolist()).encode("utf-8-sig"), False),
        (".json", json.dumps({"q": 1, "p": A.tolist()}), False),
        (".xlsx", workbook(Sheet=A.tolist()), False),
        (".xlsx", workbook("C4", Notes=[["Read me"]], Sheet=[["Title"], [], *A.tolist()]), False),
        (".xlsx", workbook(q=[[1]], p=[["1,5", 0, "-2"], [False, 4, 0]]), False),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith(".") else "",
)
def test_one_matrix_in_every_format(load, suffix, content, is_sparse):
    data = load(content, MATRIX, suffix=suffix)
    assert isinstance(data.values, sparse.csr_array if is_sparse else np.ndarray)
    assert data.values.dtype == np.float64
    assert np.array_equal(dense(data), A)


@pytest.mark.parametrize(
    ("suffix", "content"),
    [
        (".xlsx", saved(FRAME.to_excel)),
        (".xlsx", saved(FRAME.to_excel, startrow=3, startcol=2)),
        (".json", FRAME.to_json()),
        (".json", FRAME.to_json(orient="split")),
        (".json", FRAME.reset_index().to_json(orient="records")),
        (".json", json.dumps({"q": 1, "p": FRAME.to_dict()})),
    ],
    ids=range(6),
)
def test_labelled_tables(load, suffix, content):
    data = load(content, MATRIX, suffix=suffix)
    assert np.array_equal(data.values, A)
    assert data.labels == (("r", "s"), ("a", "b", "c"))
    if '"p"' not in str(content):
        column = load(content, VECTOR, suffix=suffix, key="c")
        assert (column.values.tolist(), column.labels) == ([-2, 0], (("r", "s"),))


def test_json_vectors(load):
    assert load('{"a": 1, "b": 2}', VECTOR, suffix=".json").labels == (("a", "b"),)
    assert load('{"a": 1}', VECTOR, suffix=".json").labels == (("a",),)
    assert load('{"a": 1, "p": 2}', (), suffix=".json").values == 2
    assert load('[1, "inf", -Infinity]', VECTOR, suffix=".json").values.tolist() == [1, np.inf, -np.inf]


def test_sheets_and_their_columns(load):
    days = [datetime.date(2024, 1, 2), datetime.datetime(2024, 1, 3)]
    book = workbook(
        one=[["date", "x", "y"], [days[0], 1, 2], [days[1], 3, 4]], two=[["y", "z"], [5, 6], [7, 8]]
    )
    assert load(book, VECTOR, suffix=".xlsx", name="x").labels == (("2024-01-02", "2024-01-03"),)
    assert load(book, VECTOR, suffix=".xlsx", key="z").values.tolist() == [6, 8]
    assert load(book, VECTOR, suffix=".xlsx", key="two!y").values.tolist() == [5, 7]
    assert load(book, VECTOR, suffix=".xlsx", key="two", name="y").values.tolist() == [5, 7]
    with pytest.raises(ModelError, match="on the sheets `one`, `two`"):
        load(book, VECTOR, suffix=".xlsx", key="y")


def test_a_formula_gives_its_saved_value(load):
    saved_by_excel = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(s=[[1], ["=A1+6"]]))) as original,
        zipfile.ZipFile(saved_by_excel, "w") as copy,
    ):
        for member in original.namelist():
            copy.writestr(member, re.sub(rb"<v ?/>|<v></v>", b"<v>7</v>", original.read(member)))
    assert load(saved_by_excel.getvalue(), VECTOR, suffix=".xlsx").values.tolist() == [1, 7]


def test_matlab_shapes(load):
    content = saved(scipy.io.savemat, {"r": 2, "v": sparse.csc_array([[1.0], [0]]), "row": [[1, 2]]})
    assert load(content, None, suffix=".mat", name="r").values.shape == ()
    assert load(content, VECTOR, suffix=".mat", name="v").values.tolist() == [1, 0]
    assert load(content, MATRIX, suffix=".mat", name="row").values.shape == (1, 2)


def test_matlab_7_3(tmp_path):
    path, columns = tmp_path / "new.mat", sparse.csc_array(A)
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("D", data=A.T).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("text", data=[[104]], dtype="u2").attrs["MATLAB_class"] = np.bytes_("char")
        file.create_dataset("huge", shape=(10**6, 10**6), dtype="f8", chunks=(10, 10))
        group = file.create_group("S")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(2))
        group.update(data=columns.data, ir=columns.indices.astype("u8"), jc=columns.indptr.astype("u8"))
    assert array_names(path) == ["D", "S", "huge"]
    for name in "DS":
        assert np.array_equal(dense(load_file(path, name=name, key=None, shape=MATRIX)), A)
    for name, message in [("text", "MATLAB char"), ("huge", "too large")]:
        with pytest.raises(ModelError, match=message):
            load_file(path, name=name, key=None, shape=None)


HUGE_NPY = saved(
    np.lib.format.write_array_header_1_0, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
)
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(name + ".npy", content)
    return stream.getvalue()


def huge_mat():
    content = saved(scipy.io.savemat, {"p": np.ones((3, 5))})
    return content.replace(np.int32([3, 5]).tobytes(), np.int32([10**6, 10**6]).tobytes())


def mat_of_unknown_type():
    content = saved(scipy.io.savemat, {"p": np.ones((3, 5))})
    return content.replace(np.int32([9, 120]).tobytes(), np.int32([8201, 120]).tobytes())


def sparse_npz(**changes):
    parts = {"format": "csr", "shape": (1, 2), "data": [1.0], "indices": [0], "indptr": [0, 1]}
    return saved(np.savez, **parts | changes)


@pytest.mark.parametrize(
    ("suffix", "content", "message"),
    [
        (".npy", HUGE_NPY, "too large"),
        (".npz", zipped(p=HUGE_NPY), "too large"),
        (".mat", huge_mat(), "too large"),
        (".mtx", BANNER + "2 2 900000000000\n1 1 1\n", "too large"),
        (".mtx", BANNER + "900000000000 2 1\n1 1 1\n", "too large"),
        (".npz", sparse_npz(shape=(1, 10**12)), "too large"),
        (".npz", sparse_npz(indices=[9]), "damaged sparse"),
        (".npy", saved(np.save, np.array([None])), "pickled"),
        (".npy", pickle.dumps([1.0]), "damaged"),
        (".npy", saved(np.save, A)[:-4], "damaged"),
        (".npy", saved(np.save, [1, np.nan]), "entry 2 is missing"),
        (".npy", saved(np.save, np.ones((2, 2, 2))), "3 axes"),
        (".npz", saved(np.savez, q=A, r=A), "no array named `p`"),
        (".mat", saved(scipy.io.savemat, {"p": {"a": 1}}), "MATLAB struct"),
        (".mat", saved(scipy.io.savemat, {"p": [[1, 2j]]}), "column 2 is complex"),
        (".mat", mat_of_unknown_type(), "damaged"),
        (".mat", "# Created by Octave 9\n", "Octave"),
        (".mtx", BANNER + "1 1 1\n1 1 1,5\n", "row 3"),
        (".mtx", BANNER + "1 1 1\n1 1 1.5.2\n", "row 3"),
        (".mtx", BANNER + "1 1 1\n1 1 1 234.5\n", "row 3"),
        (".mtx", BANNER + "2 2 1\n2 1 nan\n", "row 2, column 1 is missing"),
        (".mtx", BANNER + "2 2 2\n1 1 1\n", "damaged"),
        (".json", "[[1, 2], [3]]", "ragged"),
        (".json", "[[1, null]]", "row 1, column 2 is missing"),
        (".json", "[1,\n2,]", "row 2, column 3"),
        (".json", '{"p": 1, "p": 2}', "twice"),
        (".json", "[" * 100_000, "damaged"),
        (".xlsx", workbook("B2", s=[[1, 2], [3, None]]), "row 3, column 3: the cell is empty"),
        (".xlsx", workbook(s=[[1, 2], [3, "=A1"]]), "row 2, column 2: .* formula"),
        (".xlsx", workbook(s=[[1, 2], ["=A1", "=B1"]]), "row 2, column 1: .* formula"),
        (".xlsx", workbook(s=[[1]], t=[[2]]), "no sheet"),
        (".xls", b"\xd0\xcf\x11\xe0\x00\x00", "format"),
        *(
            (suffix, junk, "data")
            for suffix in (".npy", ".npz", ".mat", ".mtx", ".xlsx")
            for junk in ("", "x" * 300)
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals(load, suffix, content, message):
    with pytest.raises(ModelError, match=message) as caught:
        load(content, None, suffix=suffix)
    assert f"data{suffix}" in caught.value.cause


def test_missing_files_and_packages(tmp_path, load, monkeypatch):
    (tmp_path / "mu.csv").write_text("1")
    with pytest.raises(ModelError, match="did you mean `mu.csv`"):
        load_file(tmp_path / "mv.csv", name="p", key=None, shape=None)
    with pytest.raises(ModelError, match="not a regular file"):
        load_file(tmp_path, name="p", key=None, shape=None)
    with pytest.raises(ModelError, match="not a file of named arrays"):
        array_names(tmp_path / "mu.csv")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ModelError, match=r"opt-modeler\[excel\]"):
        load("", None, suffix=".xlsx")

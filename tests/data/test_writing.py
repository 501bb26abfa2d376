import csv
import os

import numpy as np
import pytest
import scipy.io

from modeler.data.files import array_names, load_file
from modeler.data.labelled import Labelled
from modeler.data.writing import write_arrays, write_atomically, write_table
from modeler.errors import ModelError

AWKWARD = ("=1+1", "+a", "-5", "@b", "\tc", "\rd", "'=e", 'f,"g";', "#h", "Nestlé", "two\nlines", "NA", "7")


def random_data(shape, labels):
    return Labelled(np.array(np.random.default_rng(0).normal(size=shape)), labels)


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".mat"])
@pytest.mark.parametrize(
    "data",
    [
        random_data((), ()),
        random_data(3, (None,)),
        random_data(1, (("a",),)),
        random_data(2, (("2020", "7"),)),
        random_data(len(AWKWARD), (AWKWARD,)),
        random_data((2, 3), (None, None)),
        random_data((2, 2), (("a", "b"), None)),
        random_data((2, 2), (None, ("id", "5"))),
        random_data((1, 2), (("a",), ("b", "c"))),
        random_data((2, 2), (("7", "3"), ("10", "40"))),
        random_data((len(AWKWARD),) * 2, (AWKWARD, AWKWARD)),
        Labelled(np.array([[0.0, 1, 2], [0.5, np.inf, 1e-300]]), (None, None)),
    ],
)
@pytest.mark.parametrize("name", ["x", "μ", "file", "nan"])
def test_what_is_written_is_read_back(tmp_path, suffix, data, name):
    path = tmp_path / f"out{suffix}"
    write_arrays(path, {name: data})
    back = load_file(path, name=name, key=None, shape=(None,) * data.values.ndim)
    assert np.array_equal(back.values, data.values)
    assert back.labels == data.labels


def test_several_arrays_in_long_form(tmp_path):
    arrays = {
        "t": Labelled(np.array(0.1), ()),
        "x": Labelled(np.array([2.0]), (("a",),)),
        "X": Labelled(np.array([[3.0, 4]]), (None, None)),
    }
    write_arrays(tmp_path / "out.csv", arrays)
    expected = "name,row,column,value\nt,,,0.1\nx,a,,2.0\nX,1,1,3.0\nX,1,2,4.0\n"
    assert (tmp_path / "out.csv").read_text() == expected


def test_matlab_gets_names_it_can_hold(tmp_path):
    names = ["μ", "mu", "Σ", "_t"]
    write_arrays(
        tmp_path / "out.mat", {name: Labelled(np.array(float(i)), ()) for i, name in enumerate(names)}
    )
    stored = scipy.io.loadmat(tmp_path / "out.mat")
    assert [stored[name].item() for name in ("mu_2", "mu", "Sigma", "x_t")] == [0, 1, 2, 3]
    assert array_names(tmp_path / "out.mat") == names


def test_no_text_starts_like_a_formula(tmp_path):
    write_table(tmp_path / "out.csv", ["=h", "v"], [(label, -1.5) for label in AWKWARD])
    with open(tmp_path / "out.csv", newline="", encoding="utf-8-sig") as stream:
        rows = list(csv.reader(stream))
    assert len(rows) == len(AWKWARD) + 1
    assert not any(row[0].startswith(tuple("=+-@\t\r")) for row in rows)
    assert rows[1][1] == "-1.5"


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def fail(stream):
        stream.write(b"half")
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(ModelError, match="No space left"):
        write_atomically(path, fail)
    with pytest.raises(ModelError, match="cannot write"):
        write_atomically(tmp_path / "absent" / "out.csv", fail)
    assert (os.listdir(tmp_path), path.read_text()) == (["out.csv"], "old")


def test_permissions_are_those_of_an_ordinary_write(tmp_path):
    (tmp_path / "plain").write_text("")
    (tmp_path / "private").touch(0o600)
    private = (tmp_path / "private").stat().st_mode
    for name in ("new", "private"):
        write_atomically(tmp_path / name, lambda stream: stream.write(b"1"))
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "plain").stat().st_mode
    assert (tmp_path / "private").stat().st_mode == private

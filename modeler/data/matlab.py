"""MATLAB's .mat files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

from __future__ import annotations

import io
import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from modeler.data.arrays import from_dense, from_sparse, is_sparse, quoted
from modeler.data.labelled import Labelled, Labels
from modeler.data.named import chosen_array, with_saved_labels
from modeler.data.request import Request
from modeler.errors import ModelError
from modeler.extras import import_extra
from modeler.limits import check_entries

# A two-column cell array of this name pairs each stand-in with the name that MATLAB could not hold.
ORIGINAL_NAMES = "modeler_names"

_NUMERIC = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


_MATRIX, _COMPRESSED = 14, 15
_OBJECT = 17  # the class of a `datetime`, a `string` or a `table`
_HEADER_BYTES = 4096  # of a variable; they hold its name and shape
_NUMBERS_OR_TEXT = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}


def _check_tags(stream: BinaryIO, order: str, end: int) -> None:
    """Walk the uncompressed elements of a version 5 file: SciPy crashes on one of an unknown type."""
    while stream.tell() + 8 <= end:
        kind, size = struct.unpack(order + "II", stream.read(8))
        if kind >> 16:  # a small element, with its data in its tag
            kind, size = kind & 0xFFFF, 0
        start = stream.tell()
        if kind not in {_MATRIX, _COMPRESSED, *_NUMBERS_OR_TEXT} or start + size > end:
            raise ValueError(f"the element at byte {start - 8} is not valid")
        if kind == _MATRIX:
            _check_tags(stream, order, start + size)
        stream.seek(start + size + (0 if kind == _COMPRESSED else -size % 8))


def _listing(stream: BinaryIO, order: str, end: int) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """The name, shape and class of each variable. SciPy's own list fails on a `datetime` or a `string`."""
    from scipy.io import whosmat

    stream.seek(0)
    header = stream.read(128)
    while stream.tell() + 8 <= end:
        kind, size = struct.unpack(order + "II", tag := stream.read(8))
        following, start = stream.tell() + size, stream.read(min(size, _HEADER_BYTES))
        start = zlib.decompressobj().decompress(start, _HEADER_BYTES) if kind == _COMPRESSED else tag + start
        if struct.unpack_from(order + "I", start, 16)[0] & 0xFF == _OBJECT:
            name, _, matlab_class = islice(_texts(start[24:], order), 3)
            yield name, (), matlab_class
        else:
            yield whosmat(io.BytesIO(header + start))[0]
        stream.seek(following)


def _texts(elements: bytes, order: str) -> Iterator[str]:
    while True:
        kind, size = struct.unpack_from(order + "II", elements)
        start, size = (4, kind >> 16) if kind >> 16 else (8, size)
        yield elements[start : start + size].decode("latin1")
        elements = elements[start + size + -(start + size) % 8 :]


class _ClassicFile:
    def __init__(self, path: Path, source: str) -> None:
        from scipy.io import whosmat

        self.path, self.source = path, source
        with path.open("rb") as stream:
            stream.seek(124)
            if order := {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(stream.read(4)):
                _check_tags(stream, order, path.stat().st_size)
            listing = list(_listing(stream, order, path.stat().st_size) if order else whosmat(stream))
        self.shapes = {name: shape for name, shape, _ in listing}
        self.classes = {name: kind for name, _, kind in listing if not name.startswith("__")}

    def read(self, name: str) -> Any:
        from scipy.io import loadmat

        shape = self.shapes[name]
        # SciPy lists a sparse logical matrix as merely logical.
        maybe_sparse = self.classes[name] in ("sparse", "logical")
        check_entries(max(shape) if maybe_sparse else math.prod(shape), f"{quoted(name)} in {self.source}")
        with self.path.open("rb") as stream:
            return loadmat(stream, variable_names=[name], spmatrix=False)[name]

    def texts(self, name: str) -> Labels | None:
        if self.classes.get(name) == "char":
            return tuple(str(row).rstrip() for row in self.read(name))
        if self.classes.get(name) != "cell":
            return None
        cells = self.read(name).ravel()
        if not all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" for cell in cells):
            return None
        return tuple("".join(cell.ravel()) for cell in cells)


class _Hdf5File:
    """MATLAB's arrays are column-major, so HDF5 shows them transposed."""

    def __init__(self, path: Path, source: str) -> None:
        self.h5py = import_extra("h5py", "hdf5", f"reading {source}")
        self.path, self.source = path, source
        with self.h5py.File(path, "r") as file:
            names = [name for name in file if not name.startswith("#") and self._is_own(file, name)]
            self.classes = {name: self._class(file[name]) for name in names}

    def _is_own(self, group: Any, name: str) -> bool:
        """Links may lead into other files, and are not followed."""
        return isinstance(group.get(name, getlink=True), self.h5py.HardLink)

    def _class(self, node: Any) -> str:
        kind = node.attrs.get("MATLAB_class", "double" if hasattr(node, "dtype") else "struct")
        return (
            "sparse" if "MATLAB_sparse" in node.attrs else kind.decode() if isinstance(kind, bytes) else kind
        )

    def _array(self, dataset: Any) -> np.ndarray:
        what = f"{quoted(dataset.name[1:])} in {self.source}"
        if dataset.external or dataset.is_virtual:
            raise ModelError(f"{what} is kept in another file", fix="save it again from MATLAB")
        check_entries(math.prod(dataset.shape) * max(1, dataset.dtype.itemsize / 8), what)
        array = np.asarray(dataset[()])
        return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array

    def read(self, name: str) -> Any:
        with self.h5py.File(self.path, "r") as file:
            node = file[name]
            if self.classes[name] == "sparse":
                return self._sparse(node)
            if node.attrs.get("MATLAB_empty"):  # then the data is the shape
                shape = [int(size) for size in self._array(node).ravel()]
                return np.zeros(shape if 0 in shape else (0, 0))
            return self._array(node).T

    def _sparse(self, group: Any) -> Any:
        from scipy.sparse import csc_array

        # A matrix of zeros has neither entries nor row indices.
        entries, rows, starts = (
            self._array(group[part]).ravel() if part in group and self._is_own(group, part) else np.zeros(0)
            for part in ("data", "ir", "jc")
        )
        shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
        return csc_array((entries, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)

    def texts(self, name: str) -> Labels | None:
        if self.classes.get(name) != "cell":
            return None
        with self.h5py.File(self.path, "r") as file:
            cells = [file[reference] for reference in self._array(file[name]).T.ravel()]
            if any(self._class(cell) != "char" for cell in cells):
                return None
            return tuple(self._array(cell).astype("<u2").tobytes().decode("utf-16-le") for cell in cells)


def _open(path: Path, source: str) -> tuple[_ClassicFile | _Hdf5File, dict[str, str]]:
    """The file, and the stored name of each of its variables."""
    with path.open("rb") as stream:
        start = stream.read(520)
    if start.startswith(b"# Created by Octave"):
        raise ModelError(f"{source} is in Octave's text format", fix="save it with `save -v7`")
    is_hdf5 = b"\x89HDF" in (start[:4], start[512:516])
    file = _Hdf5File(path, source) if is_hdf5 else _ClassicFile(path, source)
    pairs = file.texts(ORIGINAL_NAMES) or ()
    originals = dict(zip(pairs[::2], pairs[1::2], strict=False))
    return file, {originals.get(stored, stored): stored for stored in file.classes}


def mat_names(path: Path, source: str) -> list[str]:
    file, stored = _open(path, source)
    return [name for name in stored if file.classes[stored[name]] in _NUMERIC]


def read_mat(path: Path, source: str, request: Request) -> Labelled:
    file, stored = _open(path, source)
    names = [each for each in stored if file.classes[stored[each]] in _NUMERIC or each == request.wanted]
    chosen = chosen_array(names or list(stored), source, request)
    what, kind = f"{quoted(chosen)} in {source}", file.classes[stored[chosen]]
    if kind not in _NUMERIC:
        fix = "save plain arrays: `save(file, '-struct', 's')` for a struct, `table2array` for a table"
        raise ModelError(f"{what} is a MATLAB {kind}, not an array of numbers", fix=fix)
    array = file.read(stored[chosen])
    data = from_sparse(array, what) if is_sparse(array) else from_dense(array, what, owned=True)
    return with_saved_labels(data, stored[chosen], file.texts)

"""NumPy's .npy and .npz files, and SciPy's sparse .npz. Nothing is ever unpickled."""

from __future__ import annotations

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from modeler.data.arrays import from_dense, from_sparse, quoted
from modeler.data.labelled import Labelled, Labels
from modeler.data.named import chosen_array, with_saved_labels
from modeler.data.request import Request
from modeler.errors import ModelError
from modeler.limits import check_entries


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def _check_header(stream: IO[bytes], what: str) -> None:
    shape, dtype = _header(stream)
    if dtype.hasobject:
        raise ModelError(
            f"{what} holds pickled Python objects, which are never loaded because they can run code",
            fix="save it again as an array of floats",
        )
    check_entries(math.prod(shape) * max(1, dtype.itemsize / 8), what)


def _read(stream: IO[bytes], what: str) -> np.ndarray:
    _check_header(stream, what)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def read_npy(path: Path, source: str) -> Labelled:
    with path.open("rb") as stream:
        return from_dense(_read(stream, source), source, owned=True)


def _members(archive: zipfile.ZipFile) -> dict[str, bool]:
    """Whether each array of the archive is text."""
    members = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as stream:
                members[member[:-4]] = _header(stream)[1].kind in "US"
    return members


def _is_sparse_matrix(members: dict[str, bool]) -> bool:
    return members.get("format", False) and "shape" in members and "data" in members


def npz_names(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        members = _members(archive)
    return [] if _is_sparse_matrix(members) else [name for name, text in members.items() if not text]


def read_npz(path: Path, source: str, request: Request) -> Labelled:
    with zipfile.ZipFile(path) as archive:
        members = _members(archive)
        if _is_sparse_matrix(members):
            return _read_sparse(archive, path, source, request.key)

        def read(member: str) -> np.ndarray:
            with archive.open(member + ".npy") as stream:
                return _read(stream, f"{quoted(member)} in {source}")

        def texts(member: str) -> Labels | None:
            return tuple(read(member).astype(str).ravel().tolist()) if members.get(member) else None

        names = [member for member, text in members.items() if not text or member == request.wanted]
        chosen = chosen_array(names, source, request)
        data = from_dense(read(chosen), f"{quoted(chosen)} in {source}", owned=True)
        return with_saved_labels(data, chosen, texts)


def _read_sparse(archive: zipfile.ZipFile, path: Path, source: str, key: str | None) -> Labelled:
    from scipy.sparse import load_npz

    if key is not None:
        raise ModelError(f"{source} holds one sparse matrix, without a name", fix=f'remove `["{key}"]`')
    for member in archive.namelist():
        with archive.open(member) as stream:
            _check_header(stream, source)
    return from_sparse(load_npz(path), source)

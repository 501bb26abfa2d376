"""Writing results: whole or not at all, at full precision, with their labels."""

from __future__ import annotations

import contextlib
import os
import re
import secrets
import stat
import unicodedata
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, count
from numbers import Integral
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from modeler.data.arrays import is_sparse, quoted
from modeler.data.headers import CORNER, heads_labels
from modeler.data.labelled import Labelled
from modeler.data.matlab import ORIGINAL_NAMES
from modeler.data.members import all_combinations, flattened, parts_of
from modeler.data.named import LABEL_SUFFIXES
from modeler.data.numerals import is_text
from modeler.data.table import FORMULA_START
from modeler.errors import ModelError
from modeler.limits import check_entries

Cell = str | float | None

_MATLAB_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,54}")  # of at most 63 characters with a label suffix
LONG_HEADER = ("name", "row", "column", "value")
_NEEDS_QUOTES = re.compile(r'[",;|\s]|^(?:[#%/]|sep=)')


def write_atomically(path: Path, write: Callable[[BinaryIO], None]) -> None:
    """Let `write` fill a new file, which takes the place of `path` once it is complete."""
    target = Path(os.path.realpath(path))  # a link stays a link
    temporary = target.parent / f".modeler-{secrets.token_hex(8)}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise ModelError(f"cannot write {path}: it is not a regular file", fix="give a file's name")
        with open(temporary, "xb") as stream:
            if target.exists():
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            write(stream)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(temporary, target)
    except OSError as error:
        fix = "check that the folder exists and may be written to, and that no program has the file open"
        raise ModelError(f"cannot write {path}: {error.strerror or error}", fix=fix) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """A CSV file whose text a spreadsheet never takes for a formula."""

    def write(stream: BinaryIO) -> None:
        lines = [",".join(map(_cell, row)) for row in chain([header] if header else [], rows)]
        text = "".join(line + "\n" for line in lines)
        # Without a byte-order mark, Excel takes UTF-8 for a legacy code page.
        stream.write(text.encode("ascii" if text.isascii() else "utf-8-sig", errors="backslashreplace"))

    write_atomically(path, write)


def _cell(value: Cell) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value) if isinstance(value, Integral) else repr(float(value))
    text = "'" + value if FORMULA_START.match(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def write_arrays(path: Path, arrays: Mapping[str, Labelled]) -> None:
    """Write .csv, .npz or .mat, by the path's extension."""
    writers = {".csv": _write_csv, ".npz": _write_npz, ".mat": _write_mat}
    if path.suffix.lower() not in writers:
        raise ModelError(f"cannot write the format of {quoted(path.name)}", fix="use .csv, .npz or .mat")
    writers[path.suffix.lower()](path, arrays)


def _dense(name: str, values: Any) -> np.ndarray:
    if is_sparse(values):
        check_entries(values.shape[0] * values.shape[1], quoted(name))
        return values.toarray()
    if hasattr(values, "matvec"):
        raise ModelError(f"{quoted(name)} is known only by its products", fix="leave it out of the output")
    return np.asarray(values, dtype=np.float64)


def _write_csv(path: Path, arrays: Mapping[str, Labelled]) -> None:
    if len(arrays) != 1:
        write_table(path, LONG_HEADER, _long_rows(arrays))
        return
    ((name, data),) = arrays.items()
    write_table(path, [], array_table(name, data))


def array_table(name: str, data: Labelled) -> list[list[Cell]]:
    """An array's header and rows, laid out so that they read back as the same data."""
    values = _dense(name, data.values)
    if values.ndim > 2:
        names = [getattr(axis, "name", "") for axis in data.labels for _ in parts_of(axis or ())]
        keys = [
            each if each.isidentifier() and names.count(each) == 1 else f"key {k}"
            for k, each in enumerate(names, 1)
        ]
        entries = zip(
            *all_combinations(data.labels, values.shape).parts, values.ravel().tolist(), strict=True
        )
        return [[*keys, name], *map(list, entries)]
    row_labels, column_labels = (*data.labels, None, None)[:2]
    header = list(column_labels or ()) if values.ndim == 2 else [name if is_text(name) else "value"]
    rows = (values if values.ndim == 2 else values.reshape(-1, 1)).tolist()
    is_plain = all(map(is_text, header))
    if row_labels is None and is_plain and not (len(header) > 1 and heads_labels(header[0])):
        return [[*header], *rows] if header else rows
    # As in pandas, 0, 1, 2, ... stand in for labels that an axis does not have.
    header = ["" if is_plain and header else CORNER, *(header or map(str, range(values.shape[1])))]
    first_cells = row_labels or [str(i) for i in range(len(rows))]
    return [[*header], *([label, *row] for label, row in zip(first_cells, rows, strict=True))]


def _long_rows(arrays: Mapping[str, Labelled]) -> Iterator[list[str | float]]:
    for name, data in zip(arrays, map(flattened, arrays.values()), strict=True):
        for index, value in np.ndenumerate(_dense(name, data.values)):
            place = [axis[i] if axis else str(i + 1) for i, axis in zip(index, data.labels, strict=True)]
            yield [name, *(*place, "", "")[:2], value]


def _with_labels(arrays: Mapping[str, Labelled], text: Callable[[Any], np.ndarray]) -> dict[str, Any]:
    members = {name: data.values for name, data in arrays.items()}
    for name, data in arrays.items():
        for suffix, labels in zip(LABEL_SUFFIXES, data.labels, strict=False):
            if labels is None:
                continue
            if name + suffix in members:
                cause = f"the labels of {quoted(name)} would overwrite {quoted(name + suffix)}"
                raise ModelError(cause, fix="rename one of them, or write a .csv or .json file")
            members[name + suffix] = text(labels)
    return members


def _write_npz(path: Path, arrays: Mapping[str, Labelled]) -> None:
    dense = {name: Labelled(_dense(name, data.values), data.labels) for name, data in arrays.items()}

    def write(stream: BinaryIO) -> None:
        # Not `np.savez`, which would take an array named `file` for its own argument.
        with zipfile.ZipFile(stream, "w") as archive:
            for name, array in _with_labels(dense, lambda labels: np.array(labels, dtype=str)).items():
                with archive.open(name + ".npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)

    write_atomically(path, write)


def _write_mat(path: Path, arrays: Mapping[str, Labelled]) -> None:
    from scipy.io import savemat

    stored: dict[str, Labelled] = {}
    renamed = []
    for name, data in arrays.items():
        stand_in = name
        if not _MATLAB_NAME.fullmatch(name) or name == ORIGINAL_NAMES:
            stand_in = _matlab_name(name, {*arrays, *stored, ORIGINAL_NAMES})
            renamed.append((stand_in, name))
        stored[stand_in] = (
            data if is_sparse(data.values) else Labelled(_dense(name, data.values), data.labels)
        )
    members = _with_labels(stored, lambda labels: np.array(labels, dtype=object))
    if renamed:
        members[ORIGINAL_NAMES] = np.array(renamed, dtype=object)
    write_atomically(path, lambda stream: savemat(stream, members, oned_as="column"))


def _matlab_name(name: str, taken: set[str]) -> str:
    """A name that MATLAB can hold: `μ` becomes `mu`, `Σ` becomes `Sigma` and `é` becomes `e`."""
    spelt = ""
    for letter in unicodedata.normalize("NFKD", name):
        words = unicodedata.name(letter, "").lower().replace("lamda", "lambda").split()
        if words[:1] == ["greek"]:
            spelt += words[-1].capitalize() if letter.isupper() else words[-1]
        elif not unicodedata.combining(letter):
            spelt += letter if letter.isascii() and letter.isalnum() else "_"
    stem = (spelt if spelt[:1].isalpha() else "x" + spelt)[:48]
    return next(each for i in count(1) if (each := stem if i == 1 else f"{stem}_{i}") not in taken)

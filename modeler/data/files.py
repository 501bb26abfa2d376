"""Reading a data file of any supported format."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

from modeler.data.arrays import fit_shape, quoted
from modeler.data.confinement import check_confinement
from modeler.data.decoding import read_text
from modeler.data.delimited import read_delimited
from modeler.data.excel import read_xlsx
from modeler.data.json_files import json_names, read_json
from modeler.data.labelled import Labelled, Shape
from modeler.data.matlab import mat_names, read_mat
from modeler.data.matrix_market import read_mtx
from modeler.data.numpy_files import npz_names, read_npy, read_npz
from modeler.data.tables import read_table
from modeler.errors import ModelError, did_you_mean

_TEXT_TABLES = (".csv", ".tsv", ".txt", ".dat")
_FORMATS = (*_TEXT_TABLES, ".json", ".npy", ".npz", ".mat", ".mtx", ".xlsx")


def load_file(path: Path, *, name: str, key: str | None, shape: Shape | None) -> Labelled:
    """The data for the param `name`, with as many axes as `shape`. `key` picks an array, sheet or column."""
    source, suffix = _checked(path)
    if suffix in _TEXT_TABLES:
        with _refusing(source, suffix, (OSError, MemoryError)):
            grid = read_delimited(read_text(path, source), source, shape, suffix)
            return read_table(grid, name, key, shape)
    if key is not None and suffix in (".npy", ".mtx"):
        raise ModelError(f"{source} holds one array, without a name", fix=f'remove `["{key}"]`')
    with _refusing(source, suffix):
        if suffix == ".xlsx":
            data = read_xlsx(path, source, name, key, shape)
        elif suffix == ".json":
            data = read_json(path, source, name, key, shape)
        elif suffix in (".mat", ".npz"):
            data = (read_mat if suffix == ".mat" else read_npz)(path, source, name, key)
        else:
            data = (read_npy if suffix == ".npy" else read_mtx)(path, source)
    if shape is None and suffix in (".mat", ".mtx") and 1 in data.values.shape:
        shape = () if max(data.values.shape) == 1 else (None,)  # these formats have matrices alone
    return fit_shape(data, shape, f"the data for {quoted(key or name)} in {source}")


def array_names(path: Path) -> list[str]:
    """The names of the numeric arrays in a .mat, .npz or .json file."""
    source, suffix = _checked(path)
    with _refusing(source, suffix):
        if suffix == ".npz":
            return npz_names(path)
        if suffix in (".mat", ".json"):
            return (mat_names if suffix == ".mat" else json_names)(path, source)
    raise ModelError(
        f"{source} is not a file of named arrays, as .mat, .npz and .json files are",
        fix=f"say which param it is for, as in `NAME={path.name}`",
    )


def _checked(path: Path) -> tuple[str, str]:
    """How messages name the file, and its format."""
    check_confinement(path)
    source, suffix = quoted(path.name), path.suffix.lower()
    with _refusing(source, suffix):
        if not path.exists():
            near = did_you_mean(path.name, (each.name for each in path.parent.glob("*")))
            fix = near or "check the path; one in a model is relative to the model's file"
            raise ModelError(f"the data file {source} does not exist", fix=fix, note=f"looked for {path}")
        if not path.is_file():
            raise ModelError(f"{source} is not a regular file", fix="give the path of a data file")
    if suffix not in _FORMATS:
        raise ModelError(
            f"the format of {source} is not known", fix=f"save it as one of {' '.join(_FORMATS)}"
        )
    return source, suffix


@contextlib.contextmanager
def _refusing(source: str, suffix: str, caught: tuple[type[Exception], ...] = (Exception,)) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a refusal."""
    try:
        yield
    except ModelError:
        raise
    except caught as error:
        if isinstance(error, MemoryError):
            raise ModelError(f"{source} is too large for the memory", fix="use smaller data") from None
        if isinstance(error, OSError) and error.strerror:
            fix = "check its permissions, and close any program that has it locked"
            raise ModelError(f"cannot read {source}: {error.strerror}", fix=fix) from None
        raise ModelError(
            f"{source} is damaged, or is not a {suffix} file",
            fix="save it again, with the extension of its real format",
            note=" ".join(str(error).split())[:200],
        ) from None

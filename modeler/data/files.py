"""Reading a data file of any supported format."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from modeler.data.arrays import fit_shape, quoted
from modeler.data.confinement import check_confinement
from modeler.data.decoding import PACKINGS, NotText, read_guessing
from modeler.data.delimited import TextTable
from modeler.data.excel import Workbook
from modeler.data.grid import Grid
from modeler.data.json_files import json_names, read_json
from modeler.data.labelled import Labelled, Shape
from modeler.data.libsvm import LibsvmFile, is_libsvm
from modeler.data.matlab import mat_names, read_mat
from modeler.data.matrix_market import read_mtx
from modeler.data.numpy_files import npz_names, read_npy, read_npz
from modeler.data.parquet import read_parquet
from modeler.data.programs import ProgramFile, program_format
from modeler.data.ranges import cells_of, is_range, read_cells_or_table
from modeler.data.request import Options, Request
from modeler.data.table import Table
from modeler.data.tables import open_table
from modeler.errors import ModelError, did_you_mean

_ARRAYS = (".json", ".npy", ".npz", ".mat", ".mtx")
_WORKBOOKS = (".xlsx", ".xlsm")
_PARQUET = (".parquet", ".pq")
_FORMATS = (".csv", *_ARRAYS, ".xlsx", ".parquet")

Opened = TextTable | ProgramFile | LibsvmFile | Workbook | Grid


class Files:
    """The data files of one model. Each is read once, however many params use it."""

    def __init__(self, words: Collection[str] = ()) -> None:
        self.words = words  # the names and texts of the model, which may tell a file's code page
        self._opened: dict[tuple[object, ...], Opened] = {}
        self._guesses: dict[Path, str] = {}

    def load(self, path: Path, request: Request) -> Labelled:
        """The data for a param, with as many axes as its shape."""
        source, suffix = _checked(path)
        if suffix in _ARRAYS:
            return _read_array(path, source, suffix, request)
        opened = self._open(path, source, suffix, request.options, (request.name, *request.keys))
        with _refusing(
            source, suffix, (Exception,) if isinstance(opened, Workbook) else (OSError, MemoryError)
        ):
            if isinstance(opened, Workbook | LibsvmFile | ProgramFile):
                return opened.read(request)
            data = read_cells_or_table(
                opened if isinstance(opened, Grid) else opened.grid(request.shape), request
            )
        request.notes += self.encoding_notes(path, chain.from_iterable(filter(None, data.labels)))
        return data

    def table(self, path: Path, options: Options = Options(), headings: Sequence[str] = ()) -> Table:  # noqa: B008
        """A file's named columns, of text or numbers. The `headings` that are sought choose a sheet."""
        grid, headings, _ = self.located(path, options, headings, "")
        return open_table(grid, options, headings)

    def located(
        self, path: Path, options: Options, keys: Sequence[str], name: str
    ) -> tuple[Grid, tuple[str, ...], bool]:
        """The sheet or cells that the keys pick, those keys that name columns, and whether it is a range."""
        source, suffix = _checked(path)
        opened = None if suffix in _ARRAYS else self._open(path, source, suffix, options, (*keys, name))
        if opened is None or isinstance(opened, LibsvmFile | ProgramFile):
            raise ModelError(
                f"{source} is not a table with named columns", fix="use a .csv, .xlsx or .parquet file"
            )
        with _refusing(
            source, suffix, (Exception,) if isinstance(opened, Workbook) else (OSError, MemoryError)
        ):
            if not isinstance(opened, Workbook):
                grid = opened if isinstance(opened, Grid) else opened.grid(None)
            elif title := opened.parted(keys[0] if keys else name)[0]:
                grid = opened.grid(title)
                keys = [opened.parted(key)[1] if "!" in key or not at else key for at, key in enumerate(keys)]
            else:
                grid = opened.sheet_with(keys or [name])
        keys = tuple(filter(None, keys))
        return (
            (cells_of(grid, keys[0]), (), True)
            if len(keys) == 1 and is_range(keys[0])
            else (grid, keys, False)
        )

    def encoding_notes(self, path: Path, labels: Iterable[str]) -> list[str]:
        """A guessed code page cannot change a number, but it may misspell a label."""
        page = self._guesses.get(path)
        doubtful = (label for label in labels if not label.isascii() and label not in self.words)
        if not page or not (label := next(doubtful, None)):
            return []
        return [
            f"{quoted(path.name)} is not UTF-8, and its code page is guessed to be {page}. "
            f'If {quoted(label)} is misspelt, name the right one, as in `with encoding = "cp1250"`.'
        ]

    def _open(self, path: Path, source: str, suffix: str, options: Options, words: Sequence[str]) -> Opened:
        key = path.resolve(), options.encoding, options.decimal
        if key not in self._opened:
            with _refusing(source, suffix):
                if suffix in _WORKBOOKS:
                    self._opened[key] = Workbook(path, source, options.decimal)
                elif program_format(path):
                    self._opened[key] = ProgramFile(path, source)
                elif suffix in _PARQUET:
                    self._opened[key] = read_parquet(path, source)
                else:
                    self._opened[key] = self._open_text(path, source, suffix, options, words)
        return self._opened[key]

    def _open_text(
        self, path: Path, source: str, suffix: str, options: Options, words: Sequence[str]
    ) -> Opened:
        try:
            text, self._guesses[path] = read_guessing(path, source, options.encoding, {*self.words, *words})
        except NotText:
            if suffix in (".csv", ".tsv", ".txt", ".dat"):
                raise
            fix = f"save it as one of {' '.join(_FORMATS)}"
            raise ModelError(f"the format of {source} is not known, and it is not text", fix=fix) from None
        if re.match(r"\s*<(?:[!?]|html|table)", text[:200], re.IGNORECASE):
            raise ModelError(
                f"{source} is a web page or XML, not a table", fix="download the data itself, as .csv"
            )
        if is_libsvm(text):
            return LibsvmFile(text, source)
        return TextTable(
            text, source, Path(path.stem).suffix if suffix in PACKINGS else suffix, options.decimal
        )


def load_file(path: Path, *, name: str, key: str | None, shape: Shape | None) -> Labelled:
    """The data for the param `name`, with as many axes as `shape`. `key` picks an array, sheet or column."""
    return Files().load(path, Request(name, () if key is None else (key,), shape))


def program_text(path: Path) -> str:
    """An .mps, .qps or .lp file as the text of a model."""
    source, suffix = _checked(path)
    with _refusing(source, suffix):
        return ProgramFile(path, source).model_text()


def _read_array(path: Path, source: str, suffix: str, request: Request) -> Labelled:
    key, shape = request.key, request.shape
    if replace(request.options, keeps_gaps=False) != Options():
        raise ModelError(f"{source} is not a table, so `with` does not apply to it", fix="remove the options")
    if key is not None and suffix in (".npy", ".mtx"):
        raise ModelError(f"{source} holds one array, without a name", fix=f'remove `["{key}"]`')
    if len(request.keys) > 1:
        return _side_by_side(path, source, suffix, request)
    request.place = source
    with _refusing(source, suffix):
        if suffix == ".json":
            data = read_json(path, source, request)
        elif suffix in (".mat", ".npz"):
            data = (read_mat if suffix == ".mat" else read_npz)(path, source, request)
        else:
            data = (read_npy if suffix == ".npy" else read_mtx)(path, source)
    if shape is None and suffix in (".mat", ".mtx") and 1 in data.values.shape:
        shape = () if max(data.values.shape) == 1 else (None,)  # these formats have matrices alone
    return fit_shape(data, shape, f"the data for {quoted(request.wanted)} in {source}")


def _side_by_side(path: Path, source: str, suffix: str, request: Request) -> Labelled:
    """Several named vectors as the columns of a matrix."""
    first, *rest = parts = [
        _read_array(path, source, suffix, Request(key, (key,), (None,))) for key in request.keys
    ]
    for key, part in zip(request.keys[1:], rest, strict=True):
        if part.values.shape != first.values.shape or part.labels != first.labels:
            cause = (
                f"{quoted(key)} and {quoted(request.key)} in {source} differ in their length or their labels"
            )
            raise ModelError(cause, fix="read them as separate params")
    request.place, request.columns, request.by_name = source, request.keys, True
    data = Labelled(np.column_stack([part.values for part in parts]), (first.labels[0], request.keys))
    return fit_shape(data, request.shape, source)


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

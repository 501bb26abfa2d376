"""Results in files: strict JSON with a format version, arrays, and the way back to a starting point."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from modeler.certificate.record import RESIDUALS, Certificate
from modeler.data.arrays import from_nested, is_sparse, quoted
from modeler.data.decoding import read_text
from modeler.data.files import array_names
from modeler.data.labelled import Labelled
from modeler.data.long_tables import read_long_table
from modeler.data.workbooks import spreadsheet_library
from modeler.data.writing import write_arrays, write_atomically
from modeler.errors import ModelError
from modeler.limits import check_entries
from modeler.report.record import COUNTS, Record
from modeler.report.workbook import save_workbook

FORMAT_VERSION = 1
RESULT_FORMATS = (".json", ".csv", ".xlsx", ".npz", ".mat")
_FIELDS = (
    "status",
    "success",
    "message",
    "objective",
    "method",
    *COUNTS,
    "time",
    "violation",
    "gap",
    "residual",
)


def check_destination(path: Path, formats: Collection[str], inputs: Iterable[str] = ()) -> None:
    """Refuse now what would fail only after the work is done."""
    if path.suffix.lower() not in formats:
        raise ModelError(
            f"cannot write the format of {quoted(path.name)}", fix=f"use one of {' '.join(formats)}"
        )
    if path.suffix.lower() == ".xlsx":
        spreadsheet_library()
    target = os.path.realpath(path)
    if any(_same_file(target, each) for each in inputs):
        raise ModelError(f"writing {path} would replace the model's data", fix="choose another name")
    folder = os.path.dirname(target)
    if not os.path.isdir(folder):
        raise ModelError(f"cannot write {path}: its folder does not exist", fix="make the folder first")
    if os.path.exists(target) and not os.path.isfile(target):
        raise ModelError(f"cannot write {path}: it is not a regular file", fix="give a file's name")
    if not os.access(folder, os.W_OK | os.X_OK) or os.path.exists(target) and not os.access(target, os.W_OK):
        raise ModelError(f"cannot write {path}: permission denied", fix="choose another place")


def _same_file(first: str, second: str) -> bool:
    """By identity where both exist, as some file systems ignore case."""
    try:
        return os.path.samefile(first, second)
    except (OSError, ValueError):
        return False


def save_result(result: Record, path: Path) -> None:
    check_destination(path, RESULT_FORMATS, result._inputs)
    if path.suffix.lower() == ".json":
        write_json(path, result_document(result))
        return
    if path.suffix.lower() == ".xlsx":
        save_workbook(result, path)
        return
    # A table is for reading, as the report is; the other formats are for programs.
    names = result._shown if path.suffix.lower() == ".csv" else result._saved
    write_arrays(path, {name: result._labelled(name) for name in names})


def result_document(result: Record) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        **{name: getattr(result, name) for name in _FIELDS},
        "values": {name: result.values[name] for name in result._saved},
        "labels": {name: result.labels[name] for name in result._saved if any(result.labels[name])},
        "duals": result.duals,
        "history": [step._asdict() for step in result.history],
        "certificate": result.certificate and certificate_document(result.certificate),
        "notes": result.notes,
    }


def certificate_document(certificate: Certificate) -> dict[str, Any]:
    fields = {name: getattr(certificate, name) for name in ("status", "message", *RESIDUALS, "gap")}
    return fields | {"constraints": [row._asdict() for row in certificate.constraints]}


def json_text(document: Mapping[str, Any]) -> str:
    """ASCII on one line, with `null` for each number that is not finite."""
    return json.dumps(_plain(document), allow_nan=False)


def write_json(path: Path, document: Mapping[str, Any]) -> None:
    def write(stream: Any) -> None:
        stream.write(json_text(document).encode() + b"\n")

    write_atomically(path, write)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if is_sparse(value):
        check_entries(math.prod(value.shape), "a sparse matrix written in full")
        value = value.toarray()
    if isinstance(value, np.ndarray | np.generic):
        finite = np.isfinite(value)
        return (value if finite.all() else np.where(finite, value, np.array(None))).tolist()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def read_point(path: Path, unknowns: Collection[str]) -> dict[str, Labelled | Path]:
    """The values that a file holds for the unknowns. Those still to be read from it are given as its path."""
    suffix = path.suffix.lower()
    if suffix == ".csv" and os.path.isfile(path) and (arrays := read_long_table(path, unknowns)) is not None:
        return {**arrays}
    if suffix not in (".json", ".npz", ".mat"):
        if len(unknowns) > 1 and suffix != ".xlsx" and os.path.isfile(path):
            cause = f"{quoted(path.name)} holds one table, but the model has several unknowns"
            raise ModelError(cause, fix="start from a result saved with `--output FILE.json`")
        return dict.fromkeys(unknowns, path)
    names = array_names(path)
    if suffix == ".json" and "format_version" in names:
        return _saved_values(json.loads(read_text(path, quoted(path.name))), unknowns, quoted(path.name))
    return {name: path for name in unknowns if name in names or not names and len(unknowns) == 1}


def _saved_values(document: dict[str, Any], unknowns: Collection[str], source: str) -> dict[str, Any]:
    if document["format_version"] != FORMAT_VERSION:
        raise ModelError(
            f"{source} has format version {quoted(document['format_version'])}, not {FORMAT_VERSION}",
            fix="upgrade Modeler, or save the result again with this release",
        )
    if document.get("status") == "infeasible":
        raise ModelError(f"{source} is the result of an infeasible model", fix="start from another")
    values, labels = document.get("values"), document.get("labels", {})
    damaged = ModelError(f"{source} is not the result of one solve", fix="save one with `--output FILE.json`")
    if not isinstance(values, dict) or not isinstance(labels, dict):
        raise damaged
    found = {}
    for name in (name for name in unknowns if name in values):
        array = from_nested(values[name], f"`{name}` in {source}").values
        axes = labels.get(name, [None] * array.ndim)
        if not isinstance(axes, list) or len(axes) != array.ndim:
            raise damaged
        for axis, size in zip(axes, array.shape, strict=True):
            if axis is not None and not (isinstance(axis, list) and len(axis) == size):
                raise damaged
        found[name] = Labelled(array, tuple(tuple(map(str, axis)) if axis else None for axis in axes))
    return found

"""The meaning of what follows `--data`, `--at` and `--sweep`."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from modeler.api.model import Model
from modeler.api.sweeping import MAX_POINTS
from modeler.data.arrays import listed, quoted
from modeler.data.files import array_names
from modeler.data.numerals import typed_number
from modeler.data.python_values import Pick
from modeler.errors import ModelError
from modeler.report.saved import read_point
from modeler.syntax import tree

_PICK = re.compile(r"""(?P<file>.+\.\w+)\[["']?(?P<key>.+?)["']?\]""")
_FRACTION = re.compile(
    r'(?P<text>"(?:[^"\\]|\\.)*")|(?<![\w.])(?<![eE][-+])\d+(?:\.\d+)? ?/ ?\d+(?:\.\d+)?(?![\w.])'
)
_RANGE = re.compile(r"(?P<first>[^:]+?)\.\.(?P<last>[^:.][^:]*)(?::(?P<count>[0-9]{1,18})(?P<log>:log)?)?")
_SWEEP_FORMS = "write `1,2,5`, or `1..10`, or `0..1:11` for 11 even steps, or `0.01..100:9:log`"


def params_of(program: tree.Program) -> dict[str, tree.Param]:
    return {s.name.name: s for s in program.statements if isinstance(s, tree.Param)}


def data_files(model: Model) -> dict[str, Path]:
    declared = (s for s in model._program.statements if isinstance(s, tree.Param | tree.IndexSet))
    return {s.name.name: model._folder / s.file.value for s in declared if s.file}


def read_data(words: Sequence[str], program: tree.Program, swept: Sequence[str] = ()) -> dict[str, Any]:
    """`NAME=...` and a sweep win over an array of that name in a file."""
    params = params_of(program)
    named: dict[str, Any] = {}
    files = []
    for word in words:
        name, equals, text = word.partition("=")
        if not equals or name not in params and os.path.exists(word):
            files.append(_path(word))
        elif (name := name.strip()) in named:
            raise ModelError(f"`--data` gives {quoted(name)} twice", fix="remove one")
        else:
            named[name] = _value(name, text.strip())
    found: dict[str, Path] = {}
    for path in files:
        held = array_names(path)
        if not params.keys() & held:
            raise ModelError(
                f"no array in {quoted(path.name)} has the name of a `param`",
                note=f"it holds {listed(held) or 'none'}; the params are {listed(params) or 'none'}",
                fix=f"say which goes where, as in `--data NAME={path.name}[ARRAY]`",
            )
        for name in (name for name in held if name in params and name not in named and name not in swept):
            if found.setdefault(name, path) != path:
                cause = f"`{name}` is in both {quoted(found[name])} and {quoted(path)}"
                raise ModelError(cause, fix=f"choose one with `--data {name}={path}`")
    return found | named


def read_point_words(words: Sequence[str], unknowns: Mapping[str, tuple[int, ...]]) -> dict[str, Any]:
    """What follows `--at`. `NAME=...` wins over the value in a saved result."""
    named: dict[str, Any] = {}
    saved: dict[str, Any] = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.partition("="))
        if not equals or name not in unknowns and os.path.exists(word):
            if saved or not os.path.exists(_path(word)):
                cause = "`--at` gives two saved results" if saved else f"there is no file {quoted(word)}"
                raise ModelError(cause, fix="write `--at NAME=VALUE` for each unknown, or `--at RESULT.json`")
            saved = read_point(_path(word), list(unknowns))
        elif name in named:
            raise ModelError(f"`--at` gives {quoted(name)} twice", fix="remove one")
        else:
            named[name] = _value(name, text)
    return saved | named


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))  # the shell leaves `~` alone after `=`


def _value(name: str, text: str) -> Any:
    with suppress(ValueError):
        if "/" not in text or not os.path.exists(text):
            return typed_number(text)
    if os.path.exists(_path(text)):
        return _path(text)
    if text.startswith(("[", "{")):
        try:
            plain = _FRACTION.sub(lambda found: found["text"] or repr(typed_number(found[0])), text)
            return json.loads(re.sub(r"(?<=[\[,\s:-])inf(?=[\],\s}])", "Infinity", plain))
        except (ValueError, RecursionError):
            fix = "write a vector as `[1,2,3]` and a matrix as `[[1,2],[3,4]]`, in quotes if it has spaces"
            raise ModelError(f"cannot read {quoted(text)} as the data for {quoted(name)}", fix=fix) from None
    if pick := _PICK.fullmatch(text):
        return Pick(_path(pick["file"]), pick["key"])
    if not Path(text).suffix[1:2].isalpha():
        raise ModelError(
            f"the data for {quoted(name)}, {quoted(text)}, is not a number, a list or a file",
            fix=f"write `{name}=0.5`, `{name}=[1,2,3]` or `{name}=file.csv`",
        )
    return _path(text)


def read_sweeps(words: Sequence[str]) -> dict[str, list[float]]:
    sweeps = {}
    for word in words:
        name, _, text = (part.strip() for part in word.partition("="))
        if not name or not text:
            raise ModelError(
                f"{quoted('--sweep ' + word)} is not `NAME=VALUES`", fix="write `--sweep gamma=1,2,5`"
            )
        if name in sweeps:
            raise ModelError(
                f"`--sweep` gives {quoted(name)} twice", fix=f"join them, as in `{name}=1..3,10`"
            )
        parts = text.removeprefix("[").removesuffix("]").split(",")
        sweeps[name] = [value for part in parts for value in _sweep_values(part.strip())]
    return sweeps


def _sweep_values(text: str) -> list[float]:
    """MATLAB and Python read `a:b:c` differently, so it is not among the forms."""
    found = _RANGE.fullmatch(text)
    try:
        first, last = (float(found["first"]), float(found["last"])) if found else (float(text), 0.0)
    except ValueError:
        raise ModelError(f"cannot read {quoted(text)} as values to sweep", fix=_SWEEP_FORMS) from None
    if not found:
        return [first]
    if not math.isfinite(last - first):
        raise ModelError(f"the range {quoted(text)} is not finite", fix=_SWEEP_FORMS)
    if not found["count"] and not (first.is_integer() and last.is_integer() and first <= last):
        raise ModelError(f"the range {quoted(text)} needs a number of points", fix=f"write `{text}:11`")
    count = int(found["count"] or last - first + 1)
    if count > MAX_POINTS or found["count"] and count < 2:
        raise ModelError(f"the range {quoted(text)} must have 2 to {MAX_POINTS:,} points", fix=_SWEEP_FORMS)
    if found["log"] and not (min(first, last) > 0 or max(first, last) < 0):
        raise ModelError(f"the logarithmic range {quoted(text)} reaches 0", fix="give both ends one sign")
    values = (np.geomspace if found["log"] else np.linspace)(first, last, count)
    return [float(f"{value:.15g}") for value in values]  # 0.3, not 0.30000000000000004

"""Matrix Market's .mtx files."""

from __future__ import annotations

import io
import re
from pathlib import Path

from modeler.data.arrays import from_dense, from_sparse, is_sparse, quoted
from modeler.data.decoding import read_text
from modeler.data.labelled import Labelled
from modeler.errors import ModelError
from modeler.limits import check_entries

_PREAMBLE = re.compile(r"(?:[ \t]*(?:%[^\n]*)?\n)*+")
_REAL = r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|(?i:inf|infinity|nan))"
_FIELDS = {"pattern": [], "integer": [r"[-+]?\d++"], "complex": [_REAL, _REAL]}


def read_mtx(path: Path, source: str) -> Labelled:
    from scipy.io import mminfo, mmread

    text = read_text(path, source).replace("\r\n", "\n").replace("\r", "\n").replace("\u2212", "-")
    text = text.replace("\u00a0", " ").strip() + "\n"
    raw = re.sub(r"(?<=\s)\+(?=[\d.iI])", "", text).encode()  # SciPy takes no plus sign
    rows, columns, entries, form, field, _ = mminfo(io.BytesIO(raw))
    check_entries(max(rows, columns, entries if form == "coordinate" else rows * columns), source, copies=4)
    # SciPy reads an entry up to its first strange character, so `1,5` would silently be 1.
    parts = [r"\d++"] * (2 if form == "coordinate" else 0) + _FIELDS.get(field, [_REAL])
    entry = r"[ \t]++".join(parts)
    preamble = _PREAMBLE.match(text)
    if stray := re.compile(rf"\n(?![ \t]*+(?:{entry})?[ \t]*+$)(.*)", re.MULTILINE).search(
        text, preamble.end() if preamble else 0
    ):
        row = text.count("\n", 0, stray.end()) + 1
        raise ModelError(
            f"{source}, row {row}: {quoted(stray[1])} is not an entry of a {field} {form} matrix",
            fix="write plain numbers with a decimal point, separated by spaces",
        )
    matrix = mmread(io.BytesIO(raw), spmatrix=False)
    return from_sparse(matrix, source) if is_sparse(matrix) else from_dense(matrix, source, owned=True)

"""Linear and quadratic programs in the MPS, QPS and LP formats, read by HiGHS."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from modeler.data.arrays import fit_shape, from_sparse, listed
from modeler.data.decoding import PACKINGS, read_text
from modeler.data.labelled import Labelled
from modeler.data.named import chosen_array
from modeler.data.request import Request
from modeler.errors import ModelError

# For each kind of row: the constraint's label, its relation, and the suffix of its arrays.
_ROWS = (("equal", "==", "eq"), ("at_most", "<=", "le"), ("at_least", ">=", "ge"))
# HiGHS reads on past these, and so would solve another program than the one written.
_LOSSES = re.compile(r"not defined|undefined|duplicate|ignor|same name|LHS", re.IGNORECASE)
_HARMLESS = re.compile(r"less than|tolerance|summed", re.IGNORECASE)


def program_format(path: Path) -> str | None:
    """`mps` or `lp`, by the extension, which may come before that of a packing."""
    suffix = Path(path.stem).suffix if path.suffix.lower() in PACKINGS else path.suffix
    return {".mps": "mps", ".qps": "mps", ".lp": "lp"}.get(suffix.lower())


class ProgramFile:
    """The arrays of `c'x + x'Qx / 2 + offset` over rows and bounds, labelled with the file's names."""

    def __init__(self, path: Path, source: str) -> None:
        from scipy import sparse

        self.name, self.source = path.name, source
        model, self.notes = _read(path, source)
        lp, count = model.lp_, model.lp_.num_col_
        columns, rows = tuple(lp.col_names_) or None, list(lp.row_names_)
        if whole := [name for name, kind in zip(columns or (), lp.integrality_, strict=False) if int(kind)]:
            cause = f"{source} has integer or semi-continuous variables, {listed(whole, 4)}"
            raise ModelError(
                cause, fix="Modeler solves continuous problems: unmark them to solve the relaxation"
            )
        self.maximize = int(lp.sense_) < 0
        vectors = {"c": lp.col_cost_, "lower": lp.col_lower_, "upper": lp.col_upper_}
        self.arrays = {
            name: Labelled(np.array(each, dtype=float), (columns,)) for name, each in vectors.items()
        }
        self.arrays["offset"] = Labelled(np.array(float(lp.offset_)), ())
        if (hessian := model.hessian_).dim_ and np.any(hessian.value_):
            half = sparse.csc_array(
                (hessian.value_, hessian.index_, hessian.start_), shape=(hessian.dim_,) * 2
            )
            half.resize((count, count))
            half = sparse.tril(half)
            square = from_sparse(half + sparse.tril(half, -1).T, source)
            self.arrays["Q"] = Labelled(square.values, (columns, columns))
        entries = lp.a_matrix_
        matrix = sparse.csc_array(
            (entries.value_, entries.index_, entries.start_), (lp.num_row_, count)
        ).tocsr()
        low, high = np.array(lp.row_lower_, dtype=float), np.array(lp.row_upper_, dtype=float)
        kinds = {"eq": (low == high, low), "le": (low != high, high), "ge": (low != high, low)}
        for kind, (applies, side) in kinds.items():
            if len(picked := np.flatnonzero(applies & np.isfinite(side))):
                labels = tuple(re.sub("^HiGHS_R(.*)", _numbered, rows[i]) for i in picked) if rows else None
                self.arrays[f"A_{kind}"] = Labelled(
                    from_sparse(matrix[picked], source).values, (labels, columns)
                )
                self.arrays[f"b_{kind}"] = Labelled(side[picked], (labels,))

    def read(self, request: Request) -> Labelled:
        request.notes += self.notes
        return fit_shape(
            self.arrays[chosen_array(self.arrays, self.source, request)], request.shape, request.place
        )

    def model_text(self) -> str:
        """The same program as a model that takes its data from the file."""
        arrays = self.arrays
        if '"' in self.name or not self.name.isprintable():
            raise ModelError(f"a model cannot name the file {self.source}", fix="rename it, without quotes")
        params, objective, constraints = ["c[n]"], "c' @ x", []
        if "Q" in arrays:
            params, objective = [*params, "Q[n, n]"], f"{objective} + x' @ Q @ x / 2"
        if arrays["offset"].values:
            params, objective = [*params, "offset"], f"{objective} + offset"
        for label, relation, kind in _ROWS:
            if f"A_{kind}" in arrays:
                params.append(f"A_{kind}[m_{kind}, n], b_{kind}[m_{kind}]")
                constraints.append(f"  {label}: A_{kind} @ x {relation} b_{kind}")
        for bound, relation in (("lower", ">="), ("upper", "<=")):
            if np.isfinite(arrays[bound].values).any():
                params.append(f"{bound}[n]")
                constraints.append(f"  {bound}_bound: x {relation} {bound}")
        lines = [f'param {each} from "{self.name}"' for each in params]
        lines += ["var x[n]", f"{'maximize' if self.maximize else 'minimize'} {objective}"]
        return "\n".join(lines + ["subject to"] * bool(constraints) + constraints) + "\n"


def _numbered(name: re.Match[str]) -> str:
    return f"row {int(name[1]) + 1}" if name[1].isdecimal() else name[0]


def _warnings(log: str) -> list[str]:
    return [
        " ".join(line.split())[:200] for line in re.findall(r"^(?:WARNING|ERROR): *(.*)", log, re.MULTILINE)
    ]


def _read(path: Path, source: str) -> tuple[Any, list[str]]:
    """The model, and notes on what HiGHS warned of."""
    import highspy

    form, solver = program_format(path), highspy.Highs()
    text = read_text(path, source).replace("\r\n", "\n").replace("\r", "\n")
    with tempfile.TemporaryDirectory() as folder:
        # HiGHS goes by the extension, and knows neither `.qps` nor other encodings.
        copy, log = Path(folder, f"program.{form}"), Path(folder, "log")
        copy.write_text(text + "\n", encoding="utf-8")
        solver.setOptionValue("log_to_console", False)
        solver.setOptionValue("log_file", str(log))
        solver.setOptionValue("small_matrix_value", 1e-12)  # the least it allows
        solver.setOptionValue("large_matrix_value", np.inf)
        status = solver.readModel(str(copy))
        solver.setOptionValue("log_file", "")
        said = log.read_text(encoding="utf-8", errors="replace").replace(str(copy), path.name)
    warnings = _warnings(said)
    if status == highspy.HighsStatus.kError or not solver.getNumCol():
        fix = "check its sections, its numbers, and that it ends with " + (
            "`ENDATA`" if form == "mps" else "`End`"
        )
        kind = "an MPS file" if form == "mps" else "an LP file in CPLEX's format"
        raise ModelError(f"{source} cannot be read as {kind}", fix=fix, note="; ".join(warnings[:3]))
    first = warnings[:1]  # a misspelt name may be what sent the reader on to the fixed format
    warnings = _warnings(said.rpartition("fixed format parser")[2])  # not of the failed try at free format
    for warning in warnings:
        if _LOSSES.search(warning) and not _HARMLESS.search(warning):
            note = "; ".join(dict.fromkeys([*first, warning]))
            raise ModelError(f"part of {source} would be lost in reading", fix="correct it", note=note)
    notes = [f"Of {source}, HiGHS says: {warning.rstrip('.')}." for warning in warnings[:3]]
    if (
        form == "mps"
        and re.match(r"\* ?SENSE: ?Max", text)
        and not re.search("^OBJSENSE", text, re.MULTILINE)
    ):
        solver.changeObjectiveSense(highspy.ObjSense.kMaximize)  # PuLP says so in a comment alone
        notes.append(f"The objective of {source} is maximised, as the comment in its first line says.")
    return solver.getModel(), notes

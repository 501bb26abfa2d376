"""The built-in functions. Each public atom is one; the others here are built from atoms and linear maps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from modeler.atoms import ATOMS, specimen
from modeler.atoms.records import Atom, Parametric
from modeler.binding import array_functions as arrays
from modeler.binding import atom_calls, blocks, loops, reported, structured
from modeler.binding import data_functions as data
from modeler.binding.calls import Call
from modeler.binding.values import Value


@dataclass(frozen=True)
class Builtin:
    lower: Callable[[Call], Value]
    fewest: int = 1
    most: int | None = 1


def _of_atom(record: Atom | Parametric) -> Builtin:
    count = 2 if isinstance(record, Parametric) else 1
    return Builtin(atom_calls.atom, count, count)


BUILTINS: dict[str, Builtin] = {
    **{name: _of_atom(record) for name, record in ATOMS.items() if specimen(record).public},
    "sqrt": Builtin(arrays.sqrt),
    "huber": Builtin(arrays.huber, 2, 2),
    "sum": Builtin(arrays.total),
    "mean": Builtin(arrays.reduced),
    "prod": Builtin(arrays.reduced),
    "max": Builtin(arrays.extreme, 1, None),
    "min": Builtin(arrays.extreme, 1, None),
    "dot": Builtin(arrays.dot, 2, 2),
    "sumsq": Builtin(arrays.sumsq),
    "norm": Builtin(atom_calls.norm, 1, 2),
    "rownorms": Builtin(atom_calls.norms_along_axis),
    "colnorms": Builtin(atom_calls.norms_along_axis),
    "cummax": Builtin(atom_calls.cummax),
    "trace": Builtin(arrays.trace),
    "rowsum": Builtin(arrays.along_axis),
    "colsum": Builtin(arrays.along_axis),
    "colmean": Builtin(arrays.along_axis),
    "diag": Builtin(arrays.diag),
    "cumsum": Builtin(arrays.cumsum),
    "diff": Builtin(arrays.diff),
    "hstack": Builtin(blocks.hstack, 1, None),
    "vstack": Builtin(blocks.vstack, 1, None),
    "vec": Builtin(blocks.vec),
    "reshape": Builtin(blocks.reshape, 3, 3),
    "kron": Builtin(structured.kron, 2, 2),
    "conv": Builtin(structured.conv, 2, 2),
    "sign": Builtin(reported.sign),
    "inv": Builtin(reported.inv),
    "ismax": Builtin(reported.ismax, 1, 2),
    "eigproj": Builtin(reported.eigproj, 1, 2),
    "ones": Builtin(data.filled(1.0), 1, None),
    "zeros": Builtin(data.filled(0.0), 1, None),
    "eye": Builtin(data.eye),
    "mod": Builtin(data.entrywise(np.mod), 2, 2),
    "floor": Builtin(data.entrywise(np.floor)),
    "ceil": Builtin(data.entrywise(np.ceil)),
    "normal_quantile": Builtin(data.entrywise(data.normal_quantile)),
    "ifelse": Builtin(lambda call: loops.choose(call.expr, call.scope), 3, 3),
    "std": Builtin(arrays.spread),
    "variance": Builtin(arrays.spread),
    "median": Builtin(data.median),
    "cov": Builtin(data.cov),
    "rand": Builtin(data.random, 0, None),
    "randn": Builtin(data.random, 0, None),
}

ARITIES = {name: (builtin.fewest, builtin.most) for name, builtin in BUILTINS.items()}
SET_NAMES = ("simplex", "psd", "spectrahedron", "correlation", "sdd")

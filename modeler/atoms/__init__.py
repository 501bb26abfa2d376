"""The functions of the language. One record holds every fact about each, and every stage reads it."""

from __future__ import annotations

from functools import lru_cache
from typing import TypeVar

from modeler.atoms import entrywise, matrix, means, powers, reductions, special, symmetric
from modeler.atoms.records import Atom, Parametric

Family = TypeVar("Family", bound=Atom)

_FILES = entrywise, special, powers, reductions, means, matrix, symmetric
ATOMS: dict[str, Atom | Parametric] = {record.name: record for file in _FILES for record in file.RECORDS}


@lru_cache(maxsize=4096)
def lookup(name: str, family: type[Family], parameter: float | None = None) -> Family:
    """The record of a function. There is no fallback for a name that is unknown, or of another family."""
    record = ATOMS.get(name)
    if isinstance(record, Parametric) and parameter is not None:
        record, parameter = record.make(parameter), None
    if not isinstance(record, family) or parameter is not None:
        raise LookupError(f"no {family.__name__} atom is called {name!r}")
    return record


def specimen(record: Atom | Parametric) -> Atom:
    """The record itself, or one member of a parametric family."""
    return record.make(record.examples[0]) if isinstance(record, Parametric) else record

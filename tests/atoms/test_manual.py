"""The manual's table of atoms comes from the registry. `python -m tests.atoms.test_manual` rewrites it."""

import re
from pathlib import Path

from modeler.atoms import ATOMS, specimen
from modeler.atoms.records import Entrywise, Parametric, Reduction

PAGE = Path(__file__).parents[2] / "docs" / "functions.md"
TABLE = re.compile(r"^\| Atoms \|.*?\n\n", re.MULTILINE | re.DOTALL)


def facts(atom):
    domain, is_entrywise = atom.domain, isinstance(atom, Entrywise)
    if domain.definite or getattr(atom, "symmetric", False):
        where = "positive definite" if domain.definite else "symmetric"
    elif domain.has_ends:
        where = f"{domain.lower:g} " + (f"to {domain.upper:g}" if domain.upper < float("inf") else "or more")
    else:
        where = "between poles" if domain.poles else "any"
    has_cones = atom.conic or getattr(atom, "multiple_of", None)
    return (
        "each entry" if is_entrywise else "all entries" if isinstance(atom, Reduction) else "a matrix",
        {1: "convex", -1: "concave", None: "by interval"}[atom.curvature],
        {1: "increasing", -1: "decreasing", None: "no"}[atom.monotonicity],
        where,
        "yes" if atom.smooth else "no",
        "yes" if has_cones else "no",
    )


def table():
    rows = {}
    for name, record in ATOMS.items():
        atom = specimen(record)
        if atom.public or getattr(atom, "norm", False):
            call = f"{name}(x, k)" if isinstance(record, Parametric) else name
            rows.setdefault(facts(atom), []).append(f"`{call}`" if atom.public else f'`norm(X, "{name}")`')
    head = ["Atoms", "Of", "Curvature", "Monotone", "Domain", "Smooth", "Conic form"]
    lines = [head, ["---"] * len(head), *([", ".join(names), *row] for row, names in rows.items())]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + "\n"


def test_the_table_is_current():
    assert TABLE.search(PAGE.read_text(encoding="utf-8"))[0] == table()


if __name__ == "__main__":
    PAGE.write_text(TABLE.sub(lambda _: table(), PAGE.read_text(encoding="utf-8")), encoding="utf-8")

"""Times models with nonconvex constraints beside SLSQP, trust-constr and IPOPT, with exact derivatives."""

from __future__ import annotations

import argparse
from itertools import chain

from benchmarks.nonconvex import large, races
from benchmarks.nonconvex.collection import PROBLEMS

_TABLES = ["collection", "variants", "large"]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.nonconvex", description=__doc__)
    names = [*PROBLEMS, *large.SIZES]
    parser.add_argument("--tables", nargs="+", choices=_TABLES, default=_TABLES)
    parser.add_argument(
        "--only", nargs="+", metavar="NAME", choices=names, default=names, help="as hs71, chain"
    )
    parser.add_argument("--factors", nargs="+", type=int, default=[1, 10], help="on the large models' sizes")
    parser.add_argument("--patience", type=float, default=120.0, help="the most seconds for a large model")
    arguments = parser.parse_args()
    problems = {name: PROBLEMS[name] for name in arguments.only if name in PROBLEMS}
    models = [name for name in arguments.only if name in large.SIZES]
    tables = (
        races.table(problems),
        races.variants(problems),
        large.table(models, arguments.factors, arguments.patience),
    )
    for name, lines in zip(_TABLES, tables, strict=True):
        if name in arguments.tables:
            for line in chain(lines, [""]):
                print(line, flush=True)


if __name__ == "__main__":
    main()

"""Prints the tables of everyday problems in docs/speed.md."""

from __future__ import annotations

import argparse
import warnings

from benchmarks.everyday.races import FAMILIES, growth, speeds

_TABLES = ("speed", "growth")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.everyday", description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=_TABLES, default=_TABLES)
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=list(FAMILIES), metavar="FAMILY")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3], help="growth takes the first")
    parser.add_argument("--scale", type=float, default=10.0, help="the factor on the larger size's entries")
    arguments = parser.parse_args()
    if min(arguments.seeds) < 0 or not 1 <= arguments.scale < float("inf"):
        parser.error("seeds must be 0 or more, and the scale 1 or more")
    warnings.simplefilter("ignore")  # peers warn of the inaccuracy that loose tolerances ask for
    tables = {
        "speed": speeds(arguments.only, arguments.seeds),
        "growth": growth(arguments.only, arguments.seeds[0], arguments.scale),
    }
    for name in arguments.tables:
        print()
        for line in tables[name]:
            print(line, flush=True)


if __name__ == "__main__":
    main()

"""Prints the tables of docs/speed.md."""

from __future__ import annotations

import argparse
from pathlib import Path

from benchmarks.speed import instances
from benchmarks.speed.growth import growth
from benchmarks.speed.overheads import overheads
from benchmarks.speed.races import against_own_methods, against_peers, races

_TABLES = ("peers", "methods", "overheads", "growth")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with a9a.mat, w8a.mat and phishing.mat (X and y)")
    parser.add_argument("--tables", nargs="+", choices=_TABLES, default=_TABLES)
    parser.add_argument(
        "--only", nargs="+", metavar="PROBLEM", default=[""], help="the starts of their names"
    )
    parser.add_argument("--patience", type=float, default=300.0, help="the most seconds for one run")
    parser.add_argument(
        "--every-peer", action="store_true", help="also those that are known to be far slower"
    )
    arguments = parser.parse_args()
    if arguments.data is None:
        print("The logistic problems are left out: they need --data.")
    elif missing := [name for name in instances.RADII if not (arguments.data / f"{name}.mat").is_file()]:
        parser.error(f"{arguments.data} has no {missing[0]}.mat")
    known = races(arguments.data)
    chosen = {name: race for name, race in known.items() if name.startswith(tuple(arguments.only))}
    if arguments.only == [""]:
        del chosen["inexact-5000"]  # its peer takes minutes, so it runs only by name
    if not chosen:
        parser.error(f"no problem has such a name; choose from {', '.join(known)}")
    tables = {
        "peers": against_peers(chosen, arguments.patience, arguments.every_peer),
        "methods": against_own_methods(chosen, arguments.patience),
        "overheads": overheads(),
        "growth": growth(),
    }
    for name in arguments.tables:
        print()
        for line in tables[name]:
            print(line, flush=True)


if __name__ == "__main__":
    main()

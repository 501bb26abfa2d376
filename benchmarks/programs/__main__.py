"""Times linear and quadratic programs from model text to answer, beside CVXPY with its best solver."""

from __future__ import annotations

import argparse
from pathlib import Path

from scipy.io.matlab import MatReadError

from benchmarks.programs.instances import Program
from benchmarks.programs.races import table


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.programs", description=__doc__)
    parser.add_argument("data", type=Path, help="a folder of .mat files with q, r, A, l, u and perhaps P")
    parser.add_argument("--only", nargs="+", metavar="NAME", default=[""], help="the starts of their names")
    parser.add_argument("--patience", type=float, default=10.0, help="the most seconds for one run")
    arguments = parser.parse_args()
    starts = tuple(name.upper() for name in arguments.only)
    programs = {}
    for path in sorted(arguments.data.glob("*.mat")):
        if path.stem.upper().startswith(starts):
            try:
                programs[path.stem] = Program.read(path)
            except (OSError, ValueError, MatReadError) as error:
                parser.error(f"cannot read {path}: {error}")
    if not programs:
        parser.error(f"{arguments.data} has no such .mat file")
    for line in table(programs.items(), arguments.patience):
        print(line, flush=True)


if __name__ == "__main__":
    main()

"""The Hock-Schittkowski problems with nonlinear constraints that are written out here, by name."""

from benchmarks.nonconvex import hs_large, hs_small
from benchmarks.nonconvex.problems import Problem

PROBLEMS: dict[str, Problem] = {
    name: each
    for module in (hs_small, hs_large)
    for name, each in vars(module).items()
    if isinstance(each, Problem)
}

"""Judges Modeler's claims on badly scaled models: python -m tests.differential.judge 0 5000"""

import argparse
import sys
import time
from collections import Counter, defaultdict
from contextlib import suppress
from typing import NamedTuple

import numpy as np

import modeler
from tests.differential.badly_scaled import FAMILIES, FULL_REACH, draw, family_of

WRONG = 1e-4  # a hundred times the default `tol`, so that no fault is a matter of how that is read
REFERENCE_ERROR = 1e-12  # the well scaled model is itself evaluated in floating point
LEAST_SHARE = 0.98


class Verdict(NamedTuple):
    solved: bool
    faults: dict  # what is false, by kind
    said: str


def faults_of_result(case, result):
    """Not finding the answer is no fault. Claiming what is untrue is."""
    if result.status in ("infeasible", "unbounded") or case.status in ("infeasible", "unbounded"):
        claims = result.success or result.status in ("infeasible", "unbounded")
        if claims and result.status != case.status:
            yield f"false {result.status}", f"it is {case.status}"
        elif case.status == "unbounded" and result.gap is not None and np.isfinite(result.gap):
            yield "false gap", f"{result.gap:.2e}, but it is unbounded"
        return
    if not np.isfinite(result["z"]).all():
        if result.success:
            yield f"false {result.status}", "the point is not finite"
        return
    scale = max(1.0, abs(case.optimum))
    reported, true = result.objective / case.factor, case.value(result["z"])
    if result.success:
        minima = [case.optimum, *(case.local_values if result.status == "stationary" else ())]
        error = min(max(abs(reported - each), abs(true - each)) for each in minima)
        if not error <= WRONG * scale + case.rounding:
            yield f"false {result.status}", f"{reported:.9g} (truly {true:.9g}), not {case.optimum:.9g}"
        elif (violation := case.violation(result["z"])) > WRONG + case.blur:
            yield f"false {result.status}", f"a constraint is off by {violation:.1e}"
    if result.gap is not None:
        # The objective's own rounding may excuse the reported value, but not the point as well.
        error = max(reported - case.rounding, min(reported, true)) - case.optimum
        if not (gap := result.gap / abs(case.factor)) >= error - REFERENCE_ERROR * scale:
            yield "false gap", f"{gap:.2e}, where the error is {error:.2e}"


def faults_of_proofs(case, explanation):
    convex = case.status != "stationary"
    if explanation.convex is not None and explanation.convex != convex:
        yield "false proof", f"convex is {explanation.convex}"
    elif case.hessian is not None and "==" not in case.text and explanation.lipschitz_kind == "bound":
        least = np.linalg.norm(case.hessian, 2)
        if explanation.lipschitz < least * (1 - 1e-9):
            yield "false proof", f"a Lipschitz bound of {explanation.lipschitz:.6e}, under {least:.6e}"


def judge(case, **options):
    try:
        problem = modeler.parse(case.text).bind(case.data)
        result = problem.solve(**options)
        faults = dict(faults_of_result(case, result))
    except modeler.ModelError as error:
        return Verdict(False, {}, f"refused: {error.cause}")
    with suppress(modeler.ModelError):  # it then claims nothing
        faults |= faults_of_proofs(case, problem.explain())
    ended = result.status == case.status or result.success
    solved = ended and f"false {result.status}" not in faults
    return Verdict(solved, faults, f"{result.status}: {result.message}")


def main():
    parser = argparse.ArgumentParser("python -m tests.differential.judge", description=__doc__)
    parser.add_argument("first", type=int, help="the first seed; alone, its model and result are printed")
    parser.add_argument("stop", type=int, nargs="?", help="the seed after the last")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--reach", type=int, default=FULL_REACH, help="scale by up to 2 to this power")
    parser.add_argument("--method")
    parser.add_argument("--time-limit", type=float, default=5.0)
    arguments = parser.parse_args()
    options = {"method": arguments.method, "time_limit": arguments.time_limit}
    if arguments.stop is None:
        case = draw(arguments.first, arguments.reach)
        print(case.text, *(f"{name} =\n{value}" for name, value in case.data.items()), sep="\n")
        print(f"truth: {case.status}, {case.optimum * case.factor!r} at {case.answer}")
        print(modeler.solve(case.text, case.data, **options), judge(case, **options), sep="\n")
        return 0
    tried, solved, seconds, found = Counter(), Counter(), Counter(), defaultdict(list)
    for seed in range(arguments.first, arguments.stop):
        if (family := family_of(seed)) not in arguments.families:
            continue
        case, began = draw(seed, arguments.reach), time.process_time()
        try:
            verdict = judge(case, **options)
        except Exception as error:
            verdict = Verdict(False, {"crash": repr(error)}, "")
        tried[family] += 1
        solved[family] += verdict.solved
        seconds[family] += time.process_time() - began
        for kind, detail in (
            verdict.faults or ({} if verdict.solved else {"unsolved": verdict.said})
        ).items():
            found[kind].append(f"  {seed} {family}: {detail[:160]}")
    for kind, lines in sorted(found.items()):
        print(f"{kind}: {len(lines)}", *lines, sep="\n")
    for family in tried:
        print(f"{family:12}{solved[family]:5} of {tried[family]} solved, {seconds[family]:.1f} s")
    faults = sum(len(lines) for kind, lines in found.items() if kind != "unsolved")
    print(f"{faults} faults; {solved.total()} of {tried.total()} solved")
    return int(faults > 0 or solved.total() < LEAST_SHARE * tried.total())


if __name__ == "__main__":
    sys.exit(main())

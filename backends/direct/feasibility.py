"""Whether a program has any point, by a solve without its objective."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from backends.direct.attempts import attempts
from backends.direct.clarabel import Clarabel
from backends.direct.duality import proves_infeasible
from backends.direct.highs import Highs
from backends.direct.program import Answer, ConicProgram


def feasibility_answers(program: ConicProgram) -> Iterator[Answer]:
    """Points for the caller to check, until a claim of infeasibility is proved; that one is the last."""
    bare = replace(program, cost=np.zeros(program.size), hessian=None, constant=0.0)
    for answer in attempts(bare, Highs() if bare.is_linear else Clarabel()):
        if answer.claim == "solved":
            yield answer
        elif proves_infeasible(bare, answer.dual):
            yield replace(answer, claim="infeasible")
            return


def is_infeasible(program: ConicProgram) -> bool:
    """Whether that is proved before a solve claims a point."""
    return any(answer.claim == "infeasible" for answer in islice(feasibility_answers(program), 1))

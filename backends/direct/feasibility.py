"""Whether a program has any point, by a solve without its objective."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from backends.arrays import Array
from backends.direct.attempts import attempts
from backends.direct.clarabel import Clarabel
from backends.direct.duality import check_farkas_ray
from backends.direct.highs import Highs
from backends.direct.program import ConicProgram


def feasible_points(program: ConicProgram) -> Iterator[Array]:
    """Ever more careful ones, for the caller to check. Raises `ProvedEmpty` if there is none."""
    bare = replace(program, cost=np.zeros(program.size), hessian=None, constant=0.0)
    for answer in attempts(bare, Highs() if bare.is_linear else Clarabel()):
        if answer.claim == "solved":
            yield answer.point
        else:
            check_farkas_ray(bare, answer.dual)

"""The face of a form at a point, from the constraints that are active there."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array, largest
from backends.conic.cones import find_contact, inward
from backends.conic.prepared import Prepared
from backends.conic.program import Frame, diagonal_matrix
from backends.conic.saddle import Saddle, stacked
from backends.sets.base import Face


def active_face(
    prepared: Prepared, point: Array, slope: Array, metric: Array | None, tolerance: float
) -> Face | None:
    """The face of a form without hidden entries, where slacks up to `tolerance` (relative) are active."""
    standard, inequalities = prepared.standard, prepared.inequalities
    if inequalities:
        planes = inequalities.tangent(point)
        if planes is None:
            return None
        standard = planes.cut(standard)
    # In these units the metric is Euclidean.
    units = np.ones(len(point)) if metric is None else metric**-0.5
    frame = Frame(standard, units)
    slack, terms = frame.slack(point), standard.over_cones(frame.terms(point))
    margin = (tolerance * terms + np.finfo(float).tiny ** 0.5) * inward(standard)
    contact = find_contact(standard, slack - margin, np.zeros(len(slack)))
    held, curved = np.flatnonzero(contact.held), contact.curved()
    rows = stacked(frame.matrix[held], curved[0] @ frame.matrix) if curved else frame.matrix[held]
    try:
        saddle = Saddle(diagonal_matrix(np.ones(len(point))), rows)
    except np.linalg.LinAlgError:
        return None
    moving, still = (point > standard.lower) & (point < standard.upper), np.zeros(rows.shape[0])

    def tangent(direction: Array) -> Array:
        return saddle.solve(direction * moving / units, still)[0] * units * moving

    bends = []
    if curved or inequalities:
        forces = saddle.solve(-slope * units, still)[1]
        dual = forces[len(held) :] @ curved[0] if curved else np.zeros(len(slack))
        dual[held] = forces[: len(held)]
        scale = largest(dual) / (largest(contact.slack) or 1.0) * 1e3 or 1.0
        shape = find_contact(standard, contact.slack, dual / scale).curved()
        if shape:
            matrix, curvature = frame.matrix, scale * shape[1]
            bends.append(lambda direction: (curvature @ (matrix @ (direction / units))) @ matrix / units)
        if inequalities:
            weights = np.maximum(dual * frame.factors, 0.0)[len(prepared.standard.rhs) :]
            hessian = inequalities.hessian(point, weights)
            bends.append(lambda direction: hessian @ direction)

    def bending(direction: Array) -> Array:
        return np.sum([bend(direction) for bend in bends], axis=0)

    return Face(tangent, bending if bends else None, None if moving.all() else moving)

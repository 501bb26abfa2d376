"""The second-order test: no direction of the critical cone may curve the Lagrangian downward.

The least curvature on a cone is an eigenvalue on one of its faces, so the faces are searched (Kaplan's test
of copositivity). The Lagrangian's own value then decides whether the fall is worth the tolerance.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from backends.arrays import Array, largest
from modeler.certificate.candidate import Candidate
from modeler.certificate.decrement import ROUNDING, Decrement, Face, spectrum
from modeler.certificate.expansion import Expansion
from modeler.expressions.evaluation import evaluate
from modeler.expressions.magnitudes import magnitudes

_MOST_FACES = 64  # all of them, for up to six tight rows without a multiplier
_MOST_PROBES = 24
_LENGTHS = 4.0 ** np.arange(0, -9, -1)  # in sizes of the unknowns that move


def downward_direction(candidate: Candidate, model: Expansion, found: Decrement) -> Array | None:
    """A step that lowers the Lagrangian by more than the tolerance and keeps to the linearised rows."""
    for _, direction in zip(range(_MOST_PROBES), _directions(candidate, model, found), strict=False):
        if (step := _probed(candidate, model, found, direction)) is not None:
            return step
    return None


def _directions(candidate: Candidate, model: Expansion, found: Decrement) -> Iterator[Array]:
    jacobian, scale = model.jacobian, found.scale
    # A multiplier that is small beside the slopes that it balances holds nothing.
    terms = found.terms + np.abs(found.hessian.matrix) @ _sizes(model, scale)
    shares = np.abs(found.multipliers[:, None] * jacobian) / np.where(terms > 0, terms, 1.0)
    firm = model.equal | (shares.max(axis=1, initial=0.0) > candidate.tol)
    loose = np.flatnonzero(found.tight & ~firm)
    normals = jacobian[loose] / np.maximum(np.linalg.norm(jacobian[loose] * scale, axis=1), 1e-300)[:, None]
    waiting: deque[frozenset[int]] = deque([frozenset()])
    seen = set(waiting)
    for _ in range(max(2, min(_MOST_FACES, int(3e7 / model.width**3)))):
        if not waiting:
            return
        held, working = waiting.popleft(), firm.copy()
        working[loose[list(held)]] = True
        vectors, values = spectrum(found.hessian, Face(jacobian, working, scale).basis)
        order = np.argsort(values)
        # All downward directions at once come first. A flat one may fall at the third order, as `x^3` does.
        tried = [(vectors[:, index], values[index]) for index in order[values[order] <= 0][:3]]
        if np.count_nonzero(values < 0) > 1:
            tried.insert(0, (vectors @ (values < 0), -1.0))
        # At a corner, a product of three unknowns falls only if all of them leave their bounds.
        flat = vectors[:, values == 0]
        inward = flat @ np.linalg.lstsq(normals @ flat, -np.ones(loose.size))[0]
        if flat.shape[1] > 1 and inward.any():
            tried.append((inward, 0.0))
        for vector, value in tried:
            vector = vector / largest(vector / scale)
            for sign in (1.0, -1.0):
                broken = np.flatnonzero(sign * (normals @ vector) > 1e-9).tolist()
                if not broken:
                    yield sign * vector
                elif value < 0 and (wider := held.union(broken)) not in seen:
                    seen.add(wider)
                    waiting.appendleft(wider)
        if values.min(initial=0.0) < 0:
            waiting.extend(new := [face for k in range(loose.size) if (face := held | {k}) not in seen])
            seen.update(new)


def _sizes(model: Expansion, scale: Array) -> Array:
    sizes = np.zeros(scale.size)
    sizes[: model.program.first.size] = np.abs(model.point[model.program.first])
    return sizes


def _probed(candidate: Candidate, model: Expansion, found: Decrement, direction: Array) -> Array | None:
    vector, point, program = model.in_point(direction), candidate.point, model.program
    if not vector.any():
        return None
    moving = np.abs(direction / found.scale)[program.column] > 1e-3
    own = largest(point[moving] / vector[moving])
    # At zero the unknowns have no size, and the probe must not vanish with them.
    lengths = np.concatenate([length * _LENGTHS for length in (own, 1 / largest(vector)) if length])
    rates = model.jacobian @ direction
    blocking = ~found.tight & (rates > 0)
    reach = np.min(-model.residuals[blocking] / rates[blocking], initial=np.inf)
    lengths = np.append(lengths[lengths < reach], reach * _LENGTHS[:4] if reach < np.inf else [])
    written = model.written(found.multipliers * model.curved)
    prices = [
        y
        for y, condition in zip(written, program.conditions, strict=True)
        if condition in program.comparisons
    ]
    priced = [(y, node) for y, node in zip(prices, program.differences, strict=True) if y.any()]
    roots = [program.objective, *(node for _, node in priced)]

    def lagrangian(at: Array, rounded_up: bool = False) -> float:
        values = evaluate(roots, at)
        value = float(values[roots[0]][0] + sum(y[y != 0] @ values[node][y != 0] for y, node in priced))
        if not rounded_up:
            return value
        sizes = magnitudes(roots, values, np.abs(at), 1e-13)
        return value + ROUNDING * float(sizes[roots[0]][0] + sum(np.abs(y) @ sizes[n] for y, n in priced))

    level = lagrangian(point) - 2 * max(candidate.allowance, abs(found.gain)) - candidate.rounding
    best, step = level, None
    for length in np.sort(lengths):
        value = lagrangian(point + length * vector)
        if value < best and lagrangian(point + length * vector, rounded_up=True) < level:
            best, step = value, length * vector
        elif step is not None or not value <= 2 * candidate.value - level + abs(
            lagrangian(point) - candidate.value
        ):
            break  # past a rise lies another valley, which is no concern of a local test
    return step

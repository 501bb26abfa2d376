"""Multipliers by least squares on the active conditions, which needs no conic solve."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array, largest
from backends.objective import Objective
from modeler.recognition.bounds import has_finite
from modeler.recognition.forms import Forms, anywhere, greatest, sums
from modeler.recognition.normal import NormalForm, Postsolve, Whole
from modeler.recognition.parts import Part, listed, places_in

_ACTIVE = 1e-9  # a condition this near its limit, relative to its terms, holds with equality
_FITS = 1e-3  # what the multipliers may leave of the gradient; the point itself is only nearly optimal
_SMALL_ORDER = 30  # up to here the conic solver finds the multipliers of a matrix condition quickly


@dataclass(frozen=True, eq=False)
class Found:
    """How the least value grows with each entry's active bound, each row's active limit, and the others."""

    bounds: Array
    rows: Array
    others: list[tuple[Postsolve, Array]]


def unsure_slopes(form: NormalForm, objective: Objective, point: Array) -> Array:
    """The entries beside a bound where the slope is infinite, as that of `x log x` is at 0.

    Their values are right to within the tolerance, but their slopes may be anything.
    """
    reach = _ACTIVE * largest(point)
    inward = (point <= form.lower + reach) * 1.0 - (point >= form.upper - reach)
    if not objective.barrier or not inward.any():
        return np.zeros(form.size, dtype=bool)
    here, inside = objective.at(point), objective.at(point + reach * inward)
    moves = np.abs(here.gradient - inside.gradient) > _FITS * largest(inside.gradient)
    # Curvature that falls so fast is not a matter of the entry's units.
    singular = ~(np.abs(here.hessian_diagonal()) <= 2 * np.abs(inside.hessian_diagonal()))
    return (inward != 0) & moves & singular


def _of_ball(part: Part, point: Array, slope: Array) -> Found | None:
    """By Euler's identity for the norm. An entry at its middle leaves its slope to its bound."""
    content, ball = part.content, part.content.lifted[0].ball
    if ball is None:
        return None
    least = np.where(point >= content.upper[part.index], -np.inf, 0.0)
    most = np.where(point <= content.lower[part.index], np.inf, 0.0)
    price = np.minimum(slope @ (point - ball.middle), np.zeros(1))
    return Found(np.clip(slope, least, most) * (point == ball.middle), np.zeros(0), [(ball.origin, price)])


def by_active_set(part: Part, point: Array, slope: Array) -> Found | None:
    """`None` if the part is not of a kind for this, or the multipliers found do not pass the test."""
    content = part.content
    if part.recipe is None or any(whole.kind == "sdd" for whole in content.wholes):
        return None
    if content.lifted:
        return _of_ball(part, point[part.index], slope[part.index])
    if content.wholes:
        return _of_matrix(part, point[part.index], slope[part.index])
    columns = listed(part.index)
    gradient = slope[columns]
    if content.symmetry.unknowns:
        gradient = (gradient + slope[content.symmetry.mirror(columns)]) / 2
    here, size = point[columns], largest(point[columns])
    # The limits between which the multiplier of each entry's bounds must lie.
    least = np.where(here >= content.upper[columns] - _ACTIVE * size, -np.inf, 0.0)
    most = np.where(here <= content.lower[columns] + _ACTIVE * size, np.inf, 0.0)
    if not content.rows.count + content.norms.count:
        return Found(np.clip(gradient, least, most), np.zeros(0), [])

    linearised = _normals(content, point, size)
    if linearised is None:
        return None
    normals, kinks, low, high = linearised
    normals, kinks = (forms.renumbered(places_in(columns, forms.column)) for forms in (normals, kinks))
    free = (least == most) & (np.bincount(kinks.column, minlength=len(columns)) == 0)
    values = _fitted(normals, gradient, free, low < high)
    if np.bincount(np.append(normals.column, kinks.column)).max(initial=0) <= 1:
        values = np.where(anywhere(normals.row, free[normals.column], normals.count), values, 0.0)
        values = _within_signs(values, normals, kinks, gradient, free, least, most)
    values = np.clip(values, low, high)
    rest = gradient - sums(normals.column, normals.value * values[normals.row], len(columns))
    absorbed = sums(kinks.column, -kinks.value * values[kinks.row], len(columns))
    rest -= np.clip(rest, -absorbed, absorbed)
    bounds = np.clip(rest, least, most)
    # Only the solver's failure is worse than a poor fit, and inside the set the gradient is mere noise.
    if largest(rest - bounds) > _FITS * largest(gradient) and np.any(low < high):
        return None
    count = content.rows.count
    return Found(bounds, values[:count], [(content.norms.origin, values[count:])])


def _active_limits(content: NormalForm, point: Array, size: float) -> tuple[Array, Array]:
    """The limits between which the multiplier of each row must lie."""
    rows = content.rows
    values, slack = (
        rows.forms.at(point),
        _ACTIVE * size * sums(rows.forms.row, np.abs(rows.forms.value), rows.count),
    )
    return np.where(values >= rows.upper - slack, -np.inf, 0.0), np.where(
        values <= rows.lower + slack, np.inf, 0.0
    )


def _normals(content: NormalForm, point: Array, size: float) -> tuple[Forms, Forms, Array, Array] | None:
    """For each row and norm: its gradient, its weights on entries at a kink, and its multiplier's limits."""
    rows, norms, inner = content.rows, content.norms, content.norms.inner
    values, curved = inner.at(point), norms.euclidean[norms.group]
    lengths, slack = norms.of(values), _ACTIVE * (size * inner.peaks() + np.abs(inner.offset))
    active = lengths >= norms.right.at(point) - norms.of(slack)
    at_kink = active[norms.group] & (np.abs(values) <= slack) & ~curved
    if np.any(active & norms.euclidean & (lengths <= norms.of(slack))) or np.any(inner.lengths[at_kink] > 1):
        return None
    turns = np.where(curved, np.nan_to_num(values / lengths[norms.group]), np.sign(values) * ~at_kink)
    normals = inner.scaled(turns).summed(norms.group, norms.count) - norms.right
    kinks = abs(inner).scaled(1.0 * at_kink).summed(rows.count + norms.group, rows.count + norms.count)
    low, high = _active_limits(content, point, size)
    low, high = np.append(low, np.where(active, -np.inf, 0.0)), np.append(high, np.zeros(norms.count))
    return Forms.stack([rows.forms, normals]), kinks, low, high


def _fitted(normals: Forms, gradient: Array, free: Array, active: Array) -> Array:
    """The multiples of the active normals that come nearest to the gradient on the free entries."""
    used = free[normals.column] & active[normals.row]
    seen = Forms(normals.row[used], normals.column[used], normals.value[used], normals.offset)
    lengths = np.sqrt(sums(seen.row, seen.value**2, seen.count))
    units = np.divide(1.0, lengths, out=np.zeros(seen.count), where=lengths > 0)
    seen = seen.scaled(units).with_offset(0.0)
    if np.bincount(seen.column).max(initial=0) <= 1:
        return seen.at(gradient) * units
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    matrix = seen.matrix(len(gradient))
    # A small shift lets redundant rows through; repeating the solve takes its bias out.
    factors = splu((matrix @ matrix.T + 1e-13 * eye_array(seen.count)).tocsc())
    values = np.zeros(seen.count)
    for _ in range(4):
        values += factors.solve(matrix @ (gradient - values @ matrix))
    return values * units


def _within_signs(
    values: Array, normals: Forms, kinks: Forms, gradient: Array, free: Array, least: Array, most: Array
) -> Array:
    """For normals that share no entry and have no free one, the least multiples that suit the bounds."""
    ratios, rising = gradient[normals.column] / normals.value, normals.value > 0
    has_floor = np.where(rising, most[normals.column], least[normals.column]) == 0
    has_ceiling = np.where(rising, least[normals.column], most[normals.column]) == 0
    floor = greatest(normals.row[has_floor], ratios[has_floor], normals.count)
    ceiling = -greatest(normals.row[has_ceiling], -ratios[has_ceiling], normals.count)
    ceiling = np.minimum(
        ceiling, -greatest(kinks.row, np.abs(gradient[kinks.column] / kinks.value), kinks.count)
    )
    return np.where(
        anywhere(normals.row, free[normals.column], normals.count), values, np.clip(0.0, floor, ceiling)
    )


def _of_matrix(part: Part, here: Array, gradient: Array) -> Found | None:
    content, first = part.content, part.content.wholes[0]
    order = first.shape[0]
    if first.kind in ("nuclear", "spectral"):
        matrix, slope = _centred(here, first), gradient.reshape(first.shape)
        slope = (slope + slope.T) / 2 if part.keeps_symmetry else slope
        own, dual = (np.sum, np.max) if first.kind == "nuclear" else (np.max, np.sum)
        is_active = own(np.linalg.svdvals(matrix)) >= first.radius * (1 - _ACTIVE)
        rate = -dual(np.linalg.svdvals(slope)) * is_active
        return Found(np.zeros(part.size), np.zeros(0), [(first.origin, np.array([rate]))])

    slope = (gradient.reshape(order, order) + gradient.reshape(order, order).T) / 2
    size = largest(here)
    # The directions in which each condition holds with equality; its multiplier lives on them.
    pinned = []
    for whole in content.wholes:
        eigenvalues, vectors = np.linalg.eigh(_centred(here, whole))
        pinned.append(vectors[:, np.abs(eigenvalues) <= 100 * _ACTIVE * max(size, largest(eigenvalues))])
    lower, upper = content.lower[part.index], content.upper[part.index]
    at_bound = np.arange(0)
    if has_finite(lower) or has_finite(upper):
        at_bound = np.flatnonzero((here <= lower + _ACTIVE * size) | (here >= upper - _ACTIVE * size))
    rows, whole_point = content.rows, np.zeros(content.size)
    whole_point[part.index] = here
    low, high = _active_limits(content, whole_point, size)
    low = np.append(low, np.where(here[at_bound] >= upper[at_bound] - _ACTIVE * size, -np.inf, 0.0))
    high = np.append(high, np.where(here[at_bound] <= lower[at_bound] + _ACTIVE * size, np.inf, 0.0))
    normals = Forms.stack([rows.forms.renumbered(rows.forms.column - first.start), Forms.entries(at_bound)])
    values = np.clip(_fitted_outside(normals.scaled(1.0 * (low < high)), slope, pinned), low, high)
    rest = slope - sums(normals.column, normals.value * values[normals.row], part.size).reshape(order, order)
    others = []
    for whole, basis in zip(content.wholes, pinned, strict=True):
        sign = 1.0 if whole.kind == "above" else -1.0
        eigenvalues, vectors = np.linalg.eigh(sign * basis.T @ rest @ basis)
        factor = basis @ vectors * np.sqrt(np.maximum(eigenvalues, 0.0))
        multiplier = factor @ factor.T
        rest -= sign * multiplier
        others.append((whole.origin, multiplier.ravel()))
    if largest(rest) > _FITS * largest(slope) and order <= _SMALL_ORDER and any(b.size for b in pinned):
        return None
    return Found(sums(at_bound, values[rows.count :], part.size), values[: rows.count], others)


def _centred(here: Array, whole: Whole) -> Array:
    return (here if whole.middle is None else here - whole.middle).reshape(whole.shape)


def _fitted_outside(normals: Forms, slope: Array, pinned: list[Array]) -> Array:
    """The multiples of the normals nearest to the slope, apart from its parts on the pinned bases."""
    if not normals.value.size:
        return np.zeros(normals.count)
    from scipy.sparse.linalg import LinearOperator, lsqr

    def outside(flat: Array) -> Array:
        matrix = flat.reshape(slope.shape)
        for basis in pinned:
            matrix = matrix - basis @ (basis.T @ matrix @ basis) @ basis.T
        return matrix.ravel()

    matrix, unit = normals.matrix(slope.size), largest(slope) or 1.0
    operator = LinearOperator(
        matrix.shape[::-1],
        lambda values: outside(values @ matrix),
        lambda flat: matrix @ outside(flat),
        dtype=float,
    )
    return unit * lsqr(operator, outside(slope / unit), atol=1e-12, btol=1e-12, iter_lim=300)[0]

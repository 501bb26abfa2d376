"""Directions in which a feasible set runs on for ever: proofs that a program has no minimiser.

A direction that costs nothing and loosens a constraint without end lets that constraint be dropped, since
a long enough step along it pays for any later move. A direction of descent after such steps is the end of a
curve, such as the parabola `y = x^2`, along which the objective falls without limit. This is facial
reduction of the dual, by linear programs (Permenter and Parrilo).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from backends.arrays import Array, largest
from backends.conic.cones import outside
from backends.conic.standard import standardize
from backends.direct.clarabel import Clarabel
from backends.direct.dual_cones import over_cones, square_matrices
from backends.direct.duality import ROUNDED
from backends.direct.equilibration import ConeScaling, column_units, scaled
from backends.direct.highs import Highs
from backends.direct.program import ConicProgram

_CLEAR = 1e-7  # a rate of change, relative to its terms, that no error of a solver explains
_LOPSIDED = 1e-5  # the ratio of a cone's two factors at which one of them may be on its way to zero
_MOST_STEPS = 5
_E_FOLDS = 10.0  # a gain of this many tolerances for each factor e keeps a solver going


def descent_direction(program: ConicProgram, point: Array) -> Array | None:
    """From a feasible point, the checked direction of a ray or a curve with no least objective."""
    units = column_units(program)
    view = scaled(program, units).program
    directions, ahead = _Directions(view, point / units), np.zeros(program.size)
    for _ in range(_MOST_STEPS):
        if (descent := directions.descent()) is not None:
            return np.where(ahead != 0, ahead, descent) * units  # earlier steps are the longer ones
        loosening = directions.loosening()
        if loosening is None or not directions.release(loosening):
            break
        ahead = np.where(ahead != 0, ahead, loosening)
    if program.blocks and (ray := _curved_ray(view)) is not None:
        return ray * units
    return None


def receding_direction(program: ConicProgram, point: Array, dual: Array) -> Array | None:
    """Of an optimal pair, a direction along which the infimum is approached and never reached.

    If it loosens a cone for nothing, a minimiser would leave that cone no multiplier; yet it has one.
    """
    if not program.blocks:
        return None
    cones, slack, force = ConeScaling(program), program.image(point), np.abs(dual)
    grower, partner, sign = _pairs(cones, slack).T
    terms = over_cones(program, program.terms(point))
    is_exponential = sign < 0
    lopsided = np.abs(slack[partner]) < _LOPSIDED * np.abs(slack[grower + is_exponential])
    pressed = force[partner] * terms[partner] > _LOPSIDED * float(
        np.abs(program.gradient(point)) @ column_units(program)
    )
    if not (suspects := grower[lopsided & pressed & _is_tied(cones, slack, grower, partner)]).size:
        return None
    units = column_units(program)
    directions = _Directions(scaled(program, units).program, point / units)
    loosening = directions.loosening(np.isin(np.arange(len(slack)), suspects))
    return None if loosening is None else loosening * units


def may_hide_logarithm(program: ConicProgram, point: Array, dual: Array, tol: float) -> bool:
    """Whether the logarithms are worth so little that a fall without limit would pass for convergence."""
    slack = program.image(point) if program.blocks else point
    heads = [block.start + block.heads for block in program.blocks if block.kind == "exponential"]
    # The objective falls by this much whenever the arguments grow by the factor e.
    falls = [float(np.abs(dual[a]) @ np.abs(slack[a + 1])) for a in heads]
    return bool(falls) and min(falls) < _E_FOLDS * tol * abs(program.value(point))


def _pairs(cones: ConeScaling, slack: Array) -> Array:
    """Rows of a growing entry, the entry that may shrink as it grows, and the sign of its growth."""
    pairs = [(np.zeros(0, int),) * 3]
    for block in cones.program.blocks:
        a, one = block.start + block.heads, np.ones(len(block.heads), int)
        if block.kind in ("power", "rotated"):
            pairs += [(a, a + 1, one), (a + 1, a, one)]
        elif block.kind == "exponential":
            pairs.append((a, a + 2, -one))
        elif block.kind == "psd":
            for span, order in square_matrices(block):
                diagonal = span.start + np.arange(order) * (order + 1)
                least = diagonal[np.argmin(slack[diagonal])]
                pairs.append((diagonal, np.full(order, least), np.ones(order, int)))
    return np.hstack([np.array(pair) for pair in pairs]).T


def _is_tied(cones: ConeScaling, slack: Array, grower: Array, partner: Array) -> Array:
    """Whether some other entry of the cone, which no unknown can move, keeps the partner above zero."""
    fixed = (np.diff(cones.program.matrix.indptr) == 0) & (slack != 0)
    count = len(slack)
    held = np.flatnonzero(
        fixed | (np.abs(slack) > _LOPSIDED**0.5 * np.exp2(cones.shared(np.log2(np.abs(slack)))))
    )
    keys = np.concatenate(
        [cones.first[held] * count + cones.second[held], cones.second[held] * count + cones.first[held]]
    )
    return np.isin(grower * count + partner, keys) | (
        (partner == grower + 2) & fixed[np.minimum(grower + 1, count - 1)]
    )


class _Directions:
    """Directions that keep a scaled program feasible because each entry of each cone moves the safe way."""

    def __init__(self, program: ConicProgram, point: Array) -> None:
        from scipy import sparse

        self.cones = cones = ConeScaling(program)
        self.program, self.slack = program, program.image(point)
        count, size = len(program.offset), program.size
        # The limits on the rate of change of each row, then of each unknown, then of the gradient.
        self.least, self.most = np.zeros((2, count + 2 * size))
        for place, low, high in (
            (slice(0, program.rows), program.row_lower, program.row_upper),
            (slice(count, count + size), program.lower, program.upper),
        ):
            self.least[place], self.most[place] = (np.where(np.isinf(end), end, 0.0) for end in (low, high))
        for block in program.blocks:
            rows, heads = np.arange(count)[block.span], block.start + block.heads
            if block.kind == "exponential":
                self.least[heads], self.most[heads + 2] = -np.inf, np.inf
            else:
                own = np.where(cones.weight == 0, cones.second, cones.first)[rows] == rows
                self.most[rows[own & (cones.weight[rows] % 1 == 0)]] = np.inf
        flat = sparse.csr_array((size, size)) if program.hessian is None else program.hessian
        self.rates = sparse.vstack([program.matrix, sparse.eye_array(size), flat], "csr")

    def _best(self, gain: Array, cost_limit: float) -> Array | None:
        """The direction with the most gain, if it passes the check."""
        from scipy import sparse

        cost, ones = self.program.cost, np.ones(self.program.size)
        matrix = sparse.vstack([self.rates, sparse.csr_array(cost[None, :])], "csr")
        least, most = np.append(self.least, -np.inf), np.append(self.most, cost_limit)
        search = ConicProgram(
            -gain / (largest(gain) or 1.0),
            None,
            0.0,
            -ones,
            ones,
            matrix,
            np.zeros(len(least)),
            least,
            most,
            (),
        )
        for direction in _vertices(search):
            rates, allowed = matrix @ direction, ROUNDED * search.terms(direction)
            is_safe = np.all((rates >= least - allowed) & (rates <= most + allowed))
            if is_safe and gain @ direction > _CLEAR * (np.abs(gain) @ np.abs(direction)):
                return direction
        return None

    def descent(self) -> Array | None:
        return self._best(-self.program.cost, np.inf)

    def loosening(self, among: Array | None = None) -> Array | None:
        signs = np.isinf(self.most) * 1.0 - np.isinf(self.least)
        if among is not None:
            signs *= np.append(among, np.zeros(len(signs) - len(among)))
        return self._best(signs @ self.rates, 0.0)

    def release(self, direction: Array) -> bool:
        """Drops the limits that a long step along the direction pays for; false if there are none."""
        cones, count = self.cones, len(self.slack)
        grows = np.abs(self.rates @ direction) > _CLEAR * (abs(self.rates) @ np.abs(direction))
        freed, positive = grows.copy(), grows[:count] | (self.slack > 0)
        first, second = cones.first, cones.second
        for block in self.program.blocks:
            span, a = block.span, block.start + block.heads
            if block.kind == "exponential":
                freed[a] = grows[a + 2] & positive[a + 1]
                freed[a + 2] = freed[a]
            elif block.kind == "psd":
                for entries, order in square_matrices(block):
                    paid = (grows[entries] | np.isinf(self.least[entries]))[:: order + 1]
                    freed[entries] = _paid_entries(self.slack[entries].reshape(order, order), paid)
            else:
                paid = (grows[first] & positive[second]) | (grows[second] & positive[first])
                between = (cones.weight % 1 > 0) | (first == second)
                freed[span] = (paid & (between | grows[:count]))[span]
        freed &= np.isfinite(self.least) | np.isfinite(self.most)
        self.least[freed], self.most[freed] = -np.inf, np.inf
        return bool(freed.any())


def _paid_entries(matrix: Array, paid: Array) -> Array:
    """A growing diagonal entry pays for its row and column if the rest is definite (Schur's complement)."""
    rest = np.linalg.eigvalsh(matrix[np.ix_(~paid, ~paid)])
    return (paid | paid[:, None]).ravel() & np.all(rest > _CLEAR * largest(matrix))


def _vertices(search: ConicProgram) -> Iterator[Array]:
    """The best one; that for the cost's signs, which no steep term hides; and one with room in every row."""
    margin = _CLEAR * search.terms(search.upper) * (search.row_lower < search.row_upper)
    roomy = replace(search, row_lower=search.row_lower + margin, row_upper=search.row_upper - margin)
    for each in (search, replace(search, cost=np.sign(search.cost)), roomy):
        direction = np.nan_to_num(Highs().solve(each).point)
        yield direction
        yield np.where(np.abs(direction) > 1e-12, direction, 0.0)


def _curved_ray(program: ConicProgram) -> Array | None:
    """The projection of the steepest descent on the recession cone, if it is a ray of descent."""
    from scipy import sparse

    def through_zero(limits: Array) -> Array:
        return np.where(np.isinf(limits), limits, 0.0)

    flat = sparse.csr_array((0, program.size)) if program.hessian is None else program.hessian
    still = np.zeros(flat.shape[0])
    cone = ConicProgram(
        program.cost,
        sparse.eye_array(program.size, format="csr"),
        0.0,
        through_zero(program.lower),
        through_zero(program.upper),
        sparse.vstack([flat, program.matrix], "csr"),
        np.zeros(len(still) + len(program.offset)),
        np.append(still, through_zero(program.row_lower)),
        np.append(still, through_zero(program.row_upper)),
        tuple(replace(block, start=block.start + len(still)) for block in program.blocks),
    )
    found, standard = np.nan_to_num(Clarabel().solve(cone).point), standardize(cone.form())[0]
    for ray in (found, np.where(np.abs(found) > _CLEAR * largest(found), found, 0.0)):
        allowed = ROUNDED * standard.over_cones(abs(standard.matrix) @ np.abs(ray))
        is_safe = np.all(outside(standard, -(standard.matrix @ ray)) <= allowed)
        if is_safe and program.cost @ ray < -_CLEAR * largest(program.cost) * largest(ray):
            return ray
    return None

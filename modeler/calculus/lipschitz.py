"""How fast a gradient can change on the feasible set: a proved bound, or else a sampled estimate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from backends.arrays import Array, Matrix, dense, largest
from backends.objective import Position
from modeler.calculus.definiteness import is_psd
from modeler.calculus.domain import DomainCondition, pole_within
from modeler.calculus.hessian_bounds import HessianBound, hessian_bounds
from modeler.calculus.hessians import Pairing, assemble, core_of, gram, written_out
from modeler.calculus.objective import ModelObjective
from modeler.calculus.quadratic import Split
from modeler.calculus.ranges import Ranges
from modeler.calculus.smoothness import kink_within
from modeler.expressions import algebra
from modeler.expressions.evaluation import linear_value
from modeler.expressions.maps import Added, Chain, Cumsum, LinearMap, Scale, Times
from modeler.expressions.nodes import Node

_DENSE_ORDER = 1200  # up to here, all the eigenvalues are computed
_FACTORED_ORDER = 20_000  # up to here, an iterative value is confirmed by a factorisation
_EDGES_TRIED = 3  # entries of an argument; each costs two projections
_FAR = 1e4  # times the size of a point: far enough for its projection to minimise a linear function
_ROUNDING = 1 + 1e-12


@dataclass(frozen=True)
class Lipschitz:
    value: float
    kind: str  # "bound" or "estimate"
    origin: str  # where it comes from, as a clause


def proved_bound(split: Split, ranges: Ranges, convex: bool) -> Lipschitz | None:
    terms = hessian_bounds(split.rest, ranges) if split.rest else []
    if terms is None or not all(
        np.isfinite(t.high).all() and (convex or np.isfinite(t.low).all()) for t in terms
    ):
        return None
    fixed = split.pairings
    bound = _largest(fixed + [term.pairing(term.high) for term in terms], split.size)
    if not convex:
        opposite = [Pairing(-pairing.weights, pairing.left, pairing.right) for pairing in fixed]
        bound = max(bound, _largest(opposite + [term.pairing(-term.low) for term in terms], split.size))
    return Lipschitz(max(bound, 0.0) * _ROUNDING, "bound", _origin(split, terms)) if bound < np.inf else None


def _origin(split: Split, terms: Sequence[HessianBound]) -> str:
    if not terms:
        return (
            "the largest eigenvalue of the constant Hessian" if split.products else "the gradient is constant"
        )
    ranges: dict[str, dict[str, None]] = {}  # a term in several unknowns has a range for each part
    for term in terms[:3]:
        if term.source.span:
            ranges.setdefault(term.source.span.excerpt, {})[
                f"[{term.low.min():.4g}, {term.high.max():.4g}]"
            ] = None
    clauses = [
        f"the weighted second derivative{'s' * (len(own) > 1)} of `{text}` "
        f"stay{'s' * (len(own) == 1)} within {' and '.join(own)}"
        for text, own in ranges.items()
    ]
    return "; ".join([*clauses, "L is the largest eigenvalue of the Hessian with these at their extremes"])


def _largest(pairings: Sequence[Pairing], size: int) -> float:
    """An upper bound on the largest eigenvalue of the sum."""
    if not pairings:
        return 0.0
    hessian = assemble(pairings, size)
    if (core := core_of(hessian)) is not None:
        return _largest_eigenvalue(core[0] * core[1])
    matrix = written_out(hessian, max(_DENSE_ORDER**2, 30 * size))
    return _norm(hessian) if matrix is None else _largest_eigenvalue(matrix)


def _largest_eigenvalue(matrix: Matrix) -> float:
    order = matrix.shape[0]
    if order <= _DENSE_ORDER:
        return float(np.linalg.eigvalsh(dense(matrix))[-1]) if np.isfinite(abs(matrix).sum()) else np.inf
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import ArpackError, eigsh

    discs = float(np.max(abs(matrix).sum(axis=1)))
    if order > _FACTORED_ORDER or discs == 0:
        return discs
    try:
        start = np.random.RandomState(0).standard_normal(order)
        # Lanczos approaches from below, so its value is raised and then confirmed.
        raised = 1.005 * float(eigsh(matrix, 1, which="LA", tol=1e-3, v0=start, return_eigenvectors=False)[0])
    except ArpackError:
        return discs
    return raised if 0 < raised < discs and is_psd(raised * eye_array(order) - matrix, 0.0) else discs


def _norm(linear: LinearMap) -> float:
    """An upper bound on the spectral norm."""
    if isinstance(linear, Chain):
        return _norm(linear.outer) * _norm(linear.inner)
    if isinstance(linear, Added):
        return sum(map(_norm, linear.terms))
    if isinstance(linear, Scale):
        return float(np.max(np.abs(linear.factor)))
    if isinstance(linear, Cumsum):
        return 0.5 / np.sin(np.pi / (4 * linear.rows + 2))
    if isinstance(linear, Times):
        if linear.opaque:
            return np.inf
        tall = linear.data if linear.data.shape[0] >= linear.data.shape[1] else linear.data.T
        if isinstance(tall, np.ndarray) or tall.shape[1] <= _FACTORED_ORDER:
            return float(np.sqrt(_largest_eigenvalue(gram(tall, 1.0))))
        return float(np.sqrt(abs(tall).sum(axis=0).max() * abs(tall).sum(axis=1).max()))
    return float(np.sqrt(linear.apply(linear.T.apply(np.ones(linear.rows))).max()))


def why_none(objective: ModelObjective, ranges: Ranges, project: Callable[[Array], Array]) -> str | None:
    """A clause on why the gradient has no Lipschitz constant on the set, where a cause is found."""
    rest = objective.compiled.split.rest
    if rest is None:
        return None
    if pole := pole_within([rest], ranges):
        return f"the bounds do not keep {_quoted(pole)} from a pole"
    if kink := kink_within(rest, ranges):
        return f"the gradient of {_quoted(kink)} jumps"
    for condition in objective.compiled.domain:
        if (condition.node.atom.degree or 0) < 2 and _reaches_edge(condition, ranges, project):
            return f"the curvature of {_quoted(condition.node)} grows without bound at the edge of its domain"
    if np.isfinite(ranges.box).all():
        return None
    direction = 1.5 + np.sin(np.arange(objective.size) ** 2)
    for sign in (1.0, -1.0):
        far = [objective.at(project(sign * radius * direction)) for radius in (1e2, 1e6, 1e10)]
        sizes = [np.inf if np.isinf(at.value) else largest(at.hessian_times(direction)) for at in far]
        if all(later == np.inf or later > 10 * earlier for earlier, later in pairwise(sizes)):
            return "the curvature grows without bound far out in the feasible set"
    return None


def _quoted(node: Node) -> str:
    return f"`{node.span.excerpt}`" if node.span else "a term"


def _reaches_edge(condition: DomainCondition, ranges: Ranges, project: Callable[[Array], Array]) -> bool:
    """The box may be wider than the set, so a linear argument is also pushed toward the edge within it."""
    operand, domain = algebra.as_linear(condition.node.operand), condition.node.atom.domain
    if domain.definite:
        return not np.all(ranges[operand][0].reshape(-1)[:: math.isqrt(operand.size) + 1] > 0)
    margins = [condition.margins(end) for end in ranges[operand]]
    doubtful = np.flatnonzero((margins[0] <= 0) | (margins[1] <= 0))
    if not doubtful.size or not algebra.is_affine(operand):
        return bool(doubtful.size)
    [(point, of)] = operand.terms.items()
    centre = project(np.zeros(point.size))
    for entry in doubtful[:_EDGES_TRIED]:
        row = of.T.apply(np.eye(1, operand.size, entry)[0])
        reach = _FAR * max(largest(centre), 1.0) / (largest(row) or 1.0)
        ends = [linear_value(operand, {point: project(centre + sign * reach * row)}) for sign in (-1, 1)]
        near, far = sorted(condition.margins(end)[entry] for end in ends)
        if near <= far / _FAR**2:
            return True
    return False


def sampled_estimate(positions: Iterable[Position]) -> Lipschitz | None:
    """The largest curvature that power steps find at some points."""
    generator, found = np.random.RandomState(0), []
    for position in positions:
        vector = generator.standard_normal(position.point.size)
        for _ in range(30):
            vector = position.hessian_times(vector / (np.linalg.norm(vector) or 1.0))
        if np.isfinite(position.value) and np.isfinite(vector).all():
            found.append(float(np.linalg.norm(vector)))
    origin = (
        f"the largest curvature at {len(found)} feasible points, since no bound on the whole set was found"
    )
    return Lipschitz(max(found), "estimate", origin) if found else None

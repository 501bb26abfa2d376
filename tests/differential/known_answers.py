"""Well scaled models whose answer is known, with data of few binary digits so that rescaling stays exact.

Most are built backwards from the KKT conditions: draw the answer, the active constraints and their
multipliers, then let one row of the objective balance the gradient of the Lagrangian.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, special

# Functions of the residual `r = A @ x - b`.
LOSSES = {
    "linear": np.sum,
    "squares": lambda r: r @ r,
    "norm": np.linalg.norm,
    "absolute": lambda r: np.abs(r).sum(),
    "largest": lambda r: np.abs(r).max(),
    "hinge": lambda r: np.maximum(r, 0).sum(),
    "logistic": lambda r: np.logaddexp(0, r).sum(),
    "logsumexp": special.logsumexp,
    "entropy": lambda r: special.xlogy(np.maximum(r, 0), np.maximum(r, 0)).sum(),
}
PYTHAGOREAN = ([3, 4], [1, 2, 2], [2, 3, 6], [1, 1, 1, 1])


@dataclass
class Known:
    """Minimise `loss(A @ x - b)`; the loss "quadratic" is `r' @ diag(weights) @ r`.

    Each constraint is `(kind, G, h, radius)` on `G @ x - h`: "<=" or "==" 0, or a "ball". Bounds are apart.
    """

    loss: str
    A: np.ndarray
    b: np.ndarray
    x: np.ndarray  # a minimiser, if there is one
    constraints: list = field(default_factory=list)
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    weights: np.ndarray | None = None
    status: str = "optimal"
    other_minimisers: list = field(default_factory=list)  # local ones

    def value(self, x):
        r = self.A @ x - self.b
        return float(self.weights @ r**2 if self.loss == "quadratic" else LOSSES[self.loss](r))

    def violation(self, x):
        """About the distance to the farthest constraint."""
        found = [0.0]
        for kind, G, h, radius in self.constraints:
            r, sizes = G @ x - h, np.maximum(np.abs(G).sum(axis=1), 1)
            excess = {"<=": r, "==": np.abs(r), "ball": np.linalg.norm(r) - radius}[kind]
            found.append(np.max(excess / (sizes.max() if kind == "ball" else sizes)))
        found += [] if self.lower is None else [np.max(self.lower - x)]
        found += [] if self.upper is None else [np.max(x - self.upper)]
        return float(max(found))


def _integers(random, *shape, most=4):
    """None is zero."""
    return random.integers(1, most + 1, shape) * random.choice([-1.0, 1.0], shape)


def _constrain(random, known, kinds):
    """Adds constraints that hold at the answer, and returns their part of the Lagrangian's gradient."""
    x, n = known.x, len(known.x)
    pull = np.zeros(n)
    if "rows" in kinds:
        G = _integers(random, random.integers(1, 2 * n), n)
        active = random.random(len(G)) < 0.5
        active[0], active[n - 1 :] = True, False
        known.constraints.append(("<=", G, G @ x + ~active * random.integers(1, 9, len(G)), 0))
        pull += (active * random.integers(1, 4, len(G))) @ G
    if "equations" in kinds:
        G = _integers(random, max(1, n // 3), n)
        known.constraints.append(("==", G, G @ x, 0))
        pull += _integers(random, len(G), most=2) @ G
    if "ball" in kinds:
        r = np.array(PYTHAGOREAN[random.integers(len(PYTHAGOREAN))], float)
        G = _integers(random, len(r), n)
        known.constraints.append(("ball", G, G @ x - r, np.linalg.norm(r)))
        pull += r @ G
    if "bounds" in kinds:
        side = random.choice([-1, 0, 0, 1], n)
        known.lower = x - (side != -1) * random.integers(1, 9, n)
        known.upper = x + (side != 1) * random.integers(1, 9, n)
        pull += side * random.integers(1, 4, n)
    return pull


def _some(random, *kinds):
    return [kind for kind in kinds if random.random() < 0.5]


def _answer(random):
    return _integers(random, random.integers(2, 9), most=12) / 4


def program(random, conic=False):
    x = _answer(random)
    known = Known("linear", None, None, x)
    pull = _constrain(random, known, ["ball" if conic else "rows", *_some(random, "equations", "bounds")])
    known.A = -pull[None]
    known.b = known.A @ x - _integers(random, 1, most=20)
    return known


def fit(random, loss):
    x = _answer(random)
    n, m = len(x), len(x) + random.integers(3, 30)
    r = _integers(random, m)
    if loss in ("absolute", "hinge"):
        r[:n], r[-1] = 0, 1
        slope = np.sign(r) if loss == "absolute" else 1.0 * (r > 0)
        slope[:n] = 0.5  # within the kink
    elif loss == "largest":
        r[:n], r[-1] = 5 * np.sign(r[:n]), 5
        slope = np.sign(r) * (np.abs(r) == 5)
    else:
        r[-1] = 4
        slope = r
    known = Known(loss, _integers(random, m, n), None, x, weights=np.ones(m))
    kinds = _some(random, "rows", "equations", "bounds", "ball") if random.random() < 0.6 else []
    # The slope is a subgradient up to a positive factor, which the multipliers absorb.
    known.A[-1] = -(slope[:-1] @ known.A[:-1] + _constrain(random, known, kinds)) / slope[-1]
    known.b = known.A @ x - r
    return known


def _derivatives(loss, r):
    if loss == "entropy":
        return np.log(r) + 1, np.diag(1 / r)
    p = special.expit(r) if loss == "logistic" else special.softmax(r)
    return p, np.diag(p) - (np.diag(p**2) if loss == "logistic" else np.outer(p, p))


def smooth(random, loss):
    """Newton's method solves it under equations, and a multiplier's sign makes each an active inequality."""
    x = np.abs(_answer(random))
    n = len(x)
    if loss == "entropy":
        A, b, G = np.eye(n), np.zeros(n), np.vstack([np.ones(n), _integers(random, (n - 1) // 3, n)])
    else:  # rows in both signs span every direction, so the minimum is attained
        A = np.vstack([np.eye(n), -np.eye(n), _integers(random, random.integers(5, 30), n) / 4])
        b, G = A @ x + _integers(random, len(A)) / 2, _integers(random, random.integers(0, n // 2 + 1), n)
    known, h = Known(loss, A, b, x), G @ x
    free = linalg.null_space(G) if len(G) else np.eye(n)
    for _ in range(500):
        slope, curvature = _derivatives(loss, A @ x - b)
        gradient = free.T @ (slope @ A)
        if np.abs(gradient).max() < 1e-12:
            break
        step = free @ np.linalg.solve(free.T @ A.T @ curvature @ A @ free, gradient)
        x = x - step / max(1, 2 * np.abs(A @ step / (x if loss == "entropy" else 1)).max())
    else:
        raise AssertionError("the reference did not converge")
    known.x = x
    if len(G) and random.random() < 0.5:
        signs = np.where(np.linalg.lstsq(G.T, -slope @ A)[0] < 0, -1.0, 1.0)
        known.constraints.append(("<=", signs[:, None] * G, signs * h, 0))
    elif len(G):
        known.constraints.append(("==", G, h, 0))
    return known


def nonconvex(random):
    """A convex quadratic in all unknowns but the last, which is concave, with a minimum at each bound."""
    x = _answer(random)
    n = len(x)
    A = linalg.block_diag(np.vstack([np.eye(n - 1), _integers(random, 2, n - 1)]), 1.0)
    last = np.eye(n)[-1]
    lower, upper = x - 4 + last, x + 4 - 4 * last
    weights = np.append(np.ones(n + 1), -1)
    return Known(
        "quadratic", A, A @ (x - 2 * last), x, [], lower, upper, weights, "stationary", [x - 3 * last]
    )


def infeasible(random):
    """One more row contradicts a positive combination of the others, or misses a ball."""
    known = program(random, conic=random.random() < 0.4)
    kind, G, h, radius = known.constraints[0]
    if random.random() < 0.5:
        known.loss, known.A, known.b = "squares", np.eye(len(known.x)), known.x + 1
    y = random.integers(1, 3, len(G)) if kind == "<=" else G @ known.x - h
    beyond = y @ h + radius**2 + random.choice([1, 16])
    known.constraints.append(("<=", -(y @ G)[None], np.array([-beyond]), 0))
    known.status = "infeasible"
    return known


def unbounded(random):
    """Every row is turned so that a ray keeps to it, and the objective so that it falls along the ray."""
    x = _answer(random)
    ray, G = _integers(random, len(x)), _integers(random, 2 * len(x), len(x))
    G *= np.where(G @ ray > 0, -1, 1)[:, None]
    cost = _integers(random, len(x))
    cost = -ray if cost @ ray == 0 else -np.sign(cost @ ray) * cost
    rows = ("<=", G, G @ x + random.integers(1, 5, len(G)), 0)
    return Known("linear", cost[None], np.array([cost @ x]), x, [rows], status="unbounded")

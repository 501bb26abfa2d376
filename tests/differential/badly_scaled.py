"""Models with a known answer, in units and about origins that differ by up to 2^30, about 1e9.

Every product and sum that makes the data is checked in rational arithmetic to be exact, so the model as given
has precisely the optimal value of the well scaled one, times a factor.
"""

from fractions import Fraction
from functools import partial

import numpy as np

from tests.differential import known_answers

EPS = np.finfo(float).eps
FULL_REACH = 30  # binary digits
SPELLINGS = {
    "linear": ["sum({})"],
    "squares": ["sumsq({})", "norm({})^2"],
    "norm": ["norm({})"],
    "absolute": ["sum(abs({}))", "norm({}, 1)"],
    "largest": ["max(abs({}))", "norm({}, inf)"],
    "hinge": ["sum(max({}, 0))"],
    "logistic": ["sum(log(1 + exp({})))"],
    "logsumexp": ["logsumexp({})"],
    "entropy": ["sum(({0}) .* log({0}))"],
}
DEGREES = {"linear": 1, "squares": 2, "norm": 1, "absolute": 1, "largest": 1, "hinge": 1}  # of homogeneity


class Inexact(Exception):
    pass


def rational(values):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, float))


def exactly(values):
    rounded = np.asarray(values).astype(float)
    if not np.all(rational(rounded) == values):
        raise Inexact
    return rounded


def solve_exactly(matrix, right):
    """Gauss-Jordan elimination on fractions, for a matrix that needs no pivoting."""
    rows = np.column_stack([matrix, right])
    for i in range(len(rows)):
        rows[i] /= rows[i, i]
        for j in set(range(len(rows))) - {i}:
            rows[j] -= rows[j, i] * rows[i]
    return rows[:, -1]


class Case:
    """What the judge reads.

    `text`, `data` and the unknown `z` are the model, and `status`, `optimum` and `answer` the truth. Values
    are in the well scaled units: the objective as written is `factor` times as large. `value(z)` and
    `violation(z)` are free of cancellation. `rounding` and `blur` are how far rounding may move them.
    """

    factor, blur, local_values, hessian = 1.0, 0.0, (), None

    def _write(self, size, objective, constraints=()):
        self.text = "\n".join(
            [
                *(f"param {name}{list(np.shape(value)) or ''}" for name, value in self.data.items()),
                f"var z[{size}]",
                f"{'minimize' if self.factor > 0 else 'maximize'} {objective}",
                *(["subject to", *constraints] if constraints else []),
            ]
        )


class Rescaled(Case):
    """A known model in `x`, written in `z`, where `x = T @ z - shift`."""

    def __init__(self, known, random, reach):
        self.known, self._random, self._reach = known, random, reach
        self.status, self.optimum = known.status, known.value(known.x)
        self.local_values = [known.value(x) for x in known.other_minimisers]
        self.data = {}
        self._change_unknowns()
        objective = self._objective()
        self._write(len(known.x), objective, [*self._constraints(), *self._bounds()])
        self.answer = solve_exactly(self._T, rational(known.x) + self._shift).astype(float)
        size = float(np.max(np.abs(self._T).astype(float) @ np.abs(self.answer) + np.abs(self._shift)))
        self.blur = 8 * EPS * size
        moves = np.eye(len(known.x)) * self.blur
        if known.loss == "quadratic":  # it is multiplied out
            self.rounding = self.blur * size * np.abs(known.A.T @ known.A).sum()
        else:
            slope = 2 * np.abs(known.A @ known.x - known.b).max() if known.loss == "squares" else 4
            self.rounding = slope * np.linalg.norm(known.A @ moves, axis=0).sum()

    def _scales(self, *shape, odd=True):
        """A third of the time none. Odd factors keep equilibration by powers of two from undoing them."""
        random = self._random
        if random.random() < 1 / 3:
            return rational(np.ones(shape))
        powers = 2.0 ** random.integers(-self._reach, self._reach + 1, shape)
        return rational(powers * (random.choice([1, 0.75, 0.625, 0.875], shape) if odd else 1))

    def _change_unknowns(self):
        known, random, n = self.known, self._random, len(self.known.x)
        boxed = known.lower is not None
        self._T = np.diag(self._scales(n, odd=not boxed)) + Fraction(0)
        reach = self._reach // 2 if known.loss == "quadratic" else self._reach
        offsets = rational(np.round(random.uniform(-1, 1, n) * 2.0 ** random.integers(0, reach + 1, n)))
        self._shift = offsets * 0
        move = random.choice(["none", "origin", "columns"])
        if move == "origin":
            self._shift = offsets
        elif move == "columns" and not boxed and known.loss != "entropy":
            # As when data columns are shifted, and the first unknown is an intercept.
            self._T[0, 1:] = offsets[1:] * self._T.diagonal()[1:]

    def _affine(self, G, h, scales):
        G, scales = rational(G), np.broadcast_to(scales, len(G))
        return scales[:, None] * (G @ self._T), scales * (rational(h) + G @ self._shift)

    def _give(self, **values):
        self.data |= {name: exactly(value) for name, value in values.items()}

    def _objective(self):
        known, random = self.known, self._random
        weight = self._scales()[()] * int(random.choice([1, 1, -1]))
        inner = self._scales()[()] if known.loss in DEGREES else Fraction(1)
        self.factor = float(exactly(weight * inner ** DEGREES.get(known.loss, 1)))
        A, b = self._affine(known.A, known.b, inner)
        if known.loss == "quadratic":
            weighted = weight * rational(known.weights) * A.T
            self._give(P=weighted @ A, q=-2 * weighted @ b, r=weight * rational(known.weights) @ b**2)
            self.hessian = 2 * self.data["P"]
            return "z' @ P @ z + q' @ z + r"
        self._give(A=A, b=b, w=weight)
        if known.loss == "squares":
            self.hessian = 2 * float(weight) * self.data["A"].T @ self.data["A"]
        return "w * " + random.choice(SPELLINGS[known.loss]).format("A @ z - b")

    def _constraints(self):
        for i, (kind, G, h, radius) in enumerate(self.known.constraints):
            scales = self._scales() if kind == "ball" else self._scales(len(G))
            self._give(**dict(zip((f"G{i}", f"h{i}"), self._affine(G, h, scales), strict=True)))
            if kind == "ball":
                self._give(**{f"R{i}": scales * Fraction(radius)})
                yield self._random.choice(["norm({}) <= R{}", "sumsq({}) <= R{}^2"]).format(
                    f"G{i} @ z - h{i}", i
                )
            else:
                yield f"G{i} @ z {kind} h{i}"

    def _bounds(self):
        if self.known.lower is not None:
            ends = rational([self.known.lower, self.known.upper])
            low, high = (ends + self._shift) / self._T.diagonal()
            self._give(low=low, high=high)
            yield "low <= z <= high"

    def _original(self, z):
        return (self._T @ rational(z) - self._shift).astype(float)

    def value(self, z):
        return self.known.value(self._original(z))

    def violation(self, z):
        return self.known.violation(self._original(z))


class PolynomialFit(Case):
    """Least squares in raw units, solved in rational arithmetic from the data as rounded."""

    status = "optimal"
    _AXES = ((0, 1), (1950, 1), (273.15, 2.5), (1.7e9, 3600), (1.7e9, 1), (1e5, 10), (4e-7, 1e-8), (45000, 7))
    _WORST_CONDITION = 1e10  # with columns of equal length; QR then still finds the value

    def __init__(self, random, reach):
        origin, spacing = self._AXES[random.integers(len(self._AXES)) if reach == FULL_REACH else 0]
        count = random.integers(10, 60)
        t, line = origin + spacing * np.arange(count), np.linspace(-1, 1, count)
        A = np.vander(t, random.integers(2, 7 if reach == FULL_REACH else 4), increasing=True)
        while np.linalg.cond(A / np.linalg.norm(A, axis=0)) > self._WORST_CONDITION:
            A = A[:, :-1]
        unit = 2.0 ** random.integers(-reach, reach + 1)
        b = unit * (np.polyval(random.normal(0, 3, A.shape[1]), line) + random.normal(0, 0.5, count))
        self.data, self.factor, self.hessian = {"A": A, "b": b}, unit**2, 2 * A.T @ A
        self._A, self._b = rational(A / unit), rational(b / unit)
        answer = solve_exactly(self._A.T @ self._A, self._A.T @ self._b)
        self.answer = answer.astype(float)
        self.optimum = float(np.sum((self._A @ answer - self._b) ** 2))
        self.rounding = 8 * EPS * self.optimum**0.5 * np.linalg.norm(np.abs(A / unit) @ np.abs(self.answer))
        columns = " + ".join(f"z[{j}] * A[:, {j}]" for j in range(1, A.shape[1] + 1))
        self._write(A.shape[1], f"sumsq({random.choice(['A @ z', columns])} - b)")

    def value(self, z):
        return float(np.sum((self._A @ rational(z) - self._b) ** 2))

    def violation(self, z):
        return 0.0


FAMILIES = {
    "polynomial": None,
    "lp": known_answers.program,
    "cone": partial(known_answers.program, conic=True),
    **{
        loss: partial(known_answers.fit, loss=loss)
        for loss in ("squares", "quadratic", "norm", "absolute", "largest", "hinge")
    },
    **{loss: partial(known_answers.smooth, loss=loss) for loss in ("logistic", "logsumexp", "entropy")},
    "nonconvex": known_answers.nonconvex,
    "infeasible": known_answers.infeasible,
    "unbounded": known_answers.unbounded,
}


def family_of(seed):
    return list(FAMILIES)[seed % len(FAMILIES)]


def draw(seed, reach=FULL_REACH):
    random = np.random.default_rng(seed)
    if (make := FAMILIES[family_of(seed)]) is None:
        return PolynomialFit(random, reach)
    known = make(random)
    for _ in range(200):
        try:
            return Rescaled(known, random, reach)
        except Inexact:
            continue
    raise AssertionError(f"no exact scaling for seed {seed}")

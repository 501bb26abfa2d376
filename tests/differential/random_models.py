"""Seeded random convex models, each as text in a random spelling and as a CVXPY problem.

The constraints are built around a known point. A twist may then change the units, add a labelled row, or
make the model infeasible or unbounded. The CVXPY problem stays in the first units.
"""

import cvxpy as cp
import numpy as np

from tests.differential.course_models import CourseRectangularModel, CourseSymmetricModel, CourseVectorModel
from tests.differential.matrix_models import RectangularModel, SymmetricModel
from tests.differential.vector_models import VectorModel

KINDS = (*[VectorModel] * 5, SymmetricModel, RectangularModel)
COURSE_KINDS = (*[CourseVectorModel] * 5, CourseSymmetricModel, CourseRectangularModel)
FIRST_OF_COURSE = 100_000  # the seeds below keep their models, to which a release's answers are stored


class RandomModel:
    def __init__(self, seed):
        kinds = KINDS if seed < FIRST_OF_COURSE else COURSE_KINDS
        self._draft = draft = kinds[seed % len(kinds)](np.random.RandomState(seed))
        self.data, self.status = draft.data, "optimal"
        self.shift = None  # of the right-hand side of the constraint labelled `cut`, if there is one
        self._declared = [f"var x{list(draft.x.shape)}{draft.suffix}"]
        self.factor = draft.pick(1, 1, -1)  # the objective as written, over CVXPY's
        if draft.random.rand() < 0.3:
            self._change_units()
        if twist := draft.pick(*[None] * 5, *[self._label] * 3, self._contradict, self._open_up):
            twist()
        self.problem = cp.Problem(cp.Minimize(sum(term for _, term in draft.terms)), draft.constraints)
        objective = " + ".join(text for text, _ in draft.terms)
        objective = objective if self.factor == 1 else f"{self.factor} * ({objective})"
        self.text = "\n".join(
            [
                f"param n = {draft.n}",
                *(f"param {name}{list(value.shape)}" for name, value in self.data.items()),
                *self._declared,
                f"{'minimize' if self.factor > 0 else 'maximize'} {objective}",
                *(["subject to", *draft.lines] if draft.lines else []),
            ]
        )

    def _change_units(self):
        draft = self._draft
        self.factor *= draft.pick(1, 1e-8, 1e8)
        unit = draft.pick(1e-6, 1e-3, 1e3, 1e6)
        if draft.x.ndim == 1 and draft.pick(True, False):
            unit = draft.param(10 ** draft.random.uniform(-2, 2, draft.n))
        self._declared = [self._declared[0].replace("x", "y"), f"let x = y ./ {unit}"]

    def _row(self):
        draft = self._draft
        row = draft.random.randn(*draft.x.shape)
        return f"sum({draft.param(row)} .* x)", cp.sum(cp.multiply(row, draft.x))

    def _label(self):
        draft, self.shift = self._draft, cp.Parameter(value=0.0)
        text, expression = self._row()
        relation, room = draft.pick(("<=", 0.05), (">=", -0.05), ("==", 0.0), ("curved", 0.05))
        if relation == "curved":
            relation, text, expression = "<=", "sumsq(x)", cp.sum_squares(draft.x)
        draft.x.value = draft.inside
        limit = float(expression.value + room)
        excess = expression - limit - self.shift
        rule = {"<=": excess <= 0, ">=": excess >= 0, "==": excess == 0}[relation]
        draft.require([rule], f"cut: {text} {relation} {limit}")

    def _contradict(self):
        """A ball, and a halfspace or a ball that misses it."""
        draft, self.status = self._draft, "infeasible"
        far = 2 + draft.pick(1e-3, 0.1, 10)
        first = "x[1]" if draft.x.ndim == 1 else "x[1, 1]"
        draft.lines += [
            draft.pick("sumsq(x) <= 4", "-2 <= x <= 2", "sum(abs(x)) <= 2", "sum(x .^ 4) <= 16"),
            draft.pick(f"{first} >= {far}", f"({first} - {far + 1})^2 <= 1"),
        ]

    def _open_up(self):
        """One more unknown, which lowers the objective without limit."""
        draft, self.status = self._draft, "unbounded"
        self._declared.append("var t")
        draft.terms.append((draft.pick("-t", "-t / 1000", "-log(1 + t)", "-sqrt(1 + t)"), 0))
        draft.lines += [
            "t >= 0",
            draft.pick("", f"t >= {self._row()[0]}", "t >= sum(abs(x))", "t >= sumsq(x)"),
        ]

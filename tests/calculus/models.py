"""Small models, bound and compiled without the stages above."""

from pathlib import Path

import numpy as np

from modeler.binding.binder import bind
from modeler.calculus.compiled import Compiled
from modeler.calculus.objective import ModelObjective
from modeler.calculus.ranges import Ranges
from modeler.calculus.symmetry import Symmetry
from modeler.expressions.evaluation import evaluate
from modeler.syntax.parser import parse_text

DECLARATIONS = """
param A[m, n], b[m], S[n, n], W[3, 3]
var x[n], y[n], t, X[3, 3]
var Y[3, 3] symmetric
"""


class Case:
    """An objective in the unknowns above, with every entry between `low` and `high`."""

    def __init__(self, objective, low=-np.inf, high=np.inf, n=4, sparse=False):
        self.random = np.random.RandomState(n)
        tall = self.random.randn(2 * n, n)
        if sparse:
            from scipy.sparse import csr_array

            tall = csr_array(tall * (self.random.rand(2 * n, n) < 3 / n))
        self.data = {
            "A": tall,
            "b": self.random.randn(2 * n),
            "S": tall.T @ tall + np.eye(n),
            "W": self.random.randn(3, 3),
        }
        self.model = bind(parse_text(f"{DECLARATIONS}minimize {objective}"), self.data, Path())
        self.size = self.model.point.size
        self.symmetry = Symmetry(self.model.unknowns.values())
        self.ranges = Ranges(np.full(self.size, float(low)), np.full(self.size, float(high)))
        self.compiled = Compiled(self.model.objective, self.size, self.symmetry)
        self.objective = ModelObjective(self.compiled, self.ranges)

    def point(self, low=0.5, high=1.5):
        return self.symmetry.impose(self.random.uniform(low, high, self.size))

    def written(self, point):
        return float(evaluate([self.model.objective], point)[self.model.objective][0])

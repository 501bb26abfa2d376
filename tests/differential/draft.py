"""A model being drawn, as text in a random spelling and as CVXPY expressions side by side."""

import numpy as np


class Draft:
    """Each kind sets `x`, `inside` (a feasible point) and `terms` (of an objective with a minimiser)."""

    suffix = ""  # what follows the unknown's shape in its declaration

    def __init__(self, random):
        self.random = random
        self.data, self.lines, self.constraints = {}, [], []
        self.bounded = False

    def pick(self, *choices):
        return choices[self.random.randint(len(choices))]

    def named(self, prefix):
        return [getattr(self, name) for name in dir(self) if name.startswith(prefix)]

    def param(self, value):
        name = f"d{len(self.data)}"
        self.data[name] = np.asarray(value)
        return name

    def require(self, constraints, *spellings):
        self.constraints += constraints
        self.lines.append(self.pick(*spellings))

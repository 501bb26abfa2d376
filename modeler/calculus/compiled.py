"""A scalar node made ready to minimise: all that separate solves can share."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from backends.arrays import Array, Matrix
from modeler.calculus.domain import domain_conditions
from modeler.calculus.hessians import written_out
from modeler.calculus.quadratic import Split
from modeler.calculus.symmetry import Symmetry
from modeler.calculus.tape import Tape
from modeler.calculus.tape_hessian import TapeHessian
from modeler.expressions.nodes import Node

_MOST_HESSIAN_ENTRIES = 1.6e7


class Compiled:
    """Quadratic terms go by their constant Hessian, and the rest by a tape."""

    def __init__(self, node: Node, size: int, symmetry: Symmetry) -> None:
        self.node, self.size, self.symmetry = node, size, symmetry
        self.split = Split(node, size)
        self.tape = Tape(self.split.rest, fuse_sums=True) if self.split.rest else None
        self.tape_hessian = TapeHessian(self.tape, size) if self.tape else None
        self.domain = domain_conditions(self.split.rest) if self.split.rest else []
        # A cheap input is computed afresh from each point, so that it is exact on a bound.
        self.kept = [of is not None and of.cost > 6 * of.rows for of in self.tape.maps] if self.tape else []

    @property
    def product_cost(self) -> float:
        pairings = [product.pairing for product in self.split.products]
        quadratic = sum(pairing.left.cost + pairing.right.cost for pairing in pairings)
        return self.size + quadratic + (2 * self.tape_hessian.cost if self.tape_hessian else 0)

    def quadratic_times(self, vector: Array) -> Array:
        product = self.split.hessian.apply(vector)
        return self.symmetry.impose(product.copy() if product is vector else product)

    @cached_property
    def quadratic_diagonal(self) -> Array:
        total = np.zeros(self.size)
        for product in self.split.products:
            total += product.pairing.diagonal()
        return total

    @cached_property
    def quadratic_matrix(self) -> Matrix | None:
        return written_out(self.split.hessian, _MOST_HESSIAN_ENTRIES)

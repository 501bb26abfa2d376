"""The constant, linear and quadratic terms of a scalar node, apart from the rest."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from backends.arrays import Array, Matrix
from modeler.calculus.hessians import Pairing, assemble
from modeler.expressions import algebra, composing
from modeler.expressions.evaluation import linear_value
from modeler.expressions.maps import LinearMap, Take, Times
from modeler.expressions.nodes import Linear, MatMul, Multiply, Node, Point, Power, in_order

Factors = list[tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Product:
    """`sum(weights * left * right)` of affine nodes; a sum of squares if they are one node."""

    weights: Any
    left: Linear
    right: Linear
    source: Node

    @property
    def convex(self) -> bool:
        return self.left is self.right and bool(np.all(self.weights >= 0))

    @cached_property
    def pairing(self) -> Pairing:
        [left], [right] = self.left.terms.values(), self.right.terms.values()
        return Pairing(2 * self.weights, left, right)

    def factors(self, point: Array) -> tuple[Array, Array]:
        """The left factor, under weights that are not all equal, and the right one."""
        first = linear_value(self.left, dict.fromkeys(self.left.terms, point))
        same = self.left is self.right
        second = first if same else linear_value(self.right, dict.fromkeys(self.right.terms, point))
        return self.weights * first if isinstance(self.weights, np.ndarray) else first, second

    @property
    def common_weight(self) -> float:
        return 1.0 if isinstance(self.weights, np.ndarray) else self.weights

    def add_gradient(self, total: Array, weighted: Array, second: Array) -> None:
        if self.gradient_doubles:
            self.pairing.right.T.add_to(total, weighted, 2 * self.common_weight)
        else:
            self.pairing.right.T.add_to(total, weighted, self.common_weight)
            self.pairing.left.T.add_to(total, self.weights * second)

    @cached_property
    def slice_read(self) -> tuple[slice, float] | None:
        """The slice of the point that a sum of squares reads, if that is all it does, and its factor."""
        factor, of = composing.split_factor(self.pairing.right)
        if self.left is self.right and isinstance(of, Take) and of.selection.contiguous:
            return slice(of.selection.start, of.selection.start + of.rows), factor
        return None

    def gradient_in_slice(self, weighted: Array) -> Array:
        """A new array, written in one pass where adding to zeros would take three."""
        assert self.slice_read
        (place, factor), total = self.slice_read, np.empty(self.pairing.right.columns)
        total[: place.start] = total[place.stop :] = 0.0
        np.multiply(weighted, 2 * self.common_weight * factor, out=total[place])
        return total

    @cached_property
    def gradient_doubles(self) -> bool:
        """Whether both factors contribute the same to the gradient."""
        if self.left is self.right:
            return True
        return not np.any(self.left.offset) and not np.any(self.right.offset) and self.pairing.symmetric


class Split:
    """A scalar node as `constant + linear @ point + products + rest`."""

    def __init__(self, node: Node, size: int) -> None:
        whole = algebra.as_linear(node)
        self.size, self.constant = size, float(np.sum(whole.offset))
        self.linear: Array | None = None
        self.products: list[Product] = []
        others: dict[Node, LinearMap] = {}
        for child, of in whole.terms.items():
            if isinstance(child, Point):
                self.linear = np.ascontiguousarray(of.T.apply(np.ones(1)))
            elif product := _product(child, of):
                self.products.append(product)
            else:
                others[child] = of
        self.rest = Linear(1, others) if others else None

    def factors(self, point: Array) -> Factors:
        return [product.factors(point) for product in self.products]

    def value(self, point: Array, factors: Factors) -> float:
        """Of the linear and quadratic terms, as written."""
        value = 0.0 if self.linear is None else float(self.linear @ point)
        for product, (weighted, second) in zip(self.products, factors, strict=True):
            value += product.common_weight * float(weighted @ second)
        return value

    def gradient(self, factors: Factors) -> Array:
        pairs = list(zip(self.products, factors, strict=True))
        if self.linear is None and pairs and pairs[0][0].slice_read:
            first, (weighted, _) = pairs.pop(0)
            total = first.gradient_in_slice(weighted)
        else:
            total = np.zeros(self.size) if self.linear is None else self.linear.copy()
        for product, pair in pairs:
            product.add_gradient(total, *pair)
        return total

    @property
    def pairings(self) -> list[Pairing]:
        return [product.pairing for product in self.products]

    @cached_property
    def hessian(self) -> LinearMap:
        """Of the quadratic terms, in the form with the quickest products."""
        return assemble(self.pairings, self.size)


def _varies_linearly(node: Node) -> bool:
    return algebra.is_affine(node) and not algebra.is_constant(node)


def _product(node: Node, row: LinearMap) -> Product | None:
    if not all(map(_varies_linearly, node.children)):
        return None
    factors = [algebra.as_linear(child) for child in node.children]
    if isinstance(node, Power) and node.exponent == 2:
        return Product(composing.row_of(row), factors[0], factors[0], node)
    if isinstance(node, Multiply):
        # The costly map goes left: for a symmetric form, its one product then serves the gradient too.
        right, left = sorted(factors, key=lambda factor: next(iter(factor.terms.values())).cost)
        return Product(composing.row_of(row), left, right, node)
    if isinstance(node, MatMul):
        m, k, n = node.sizes
        weights = np.full(m * n, composing.row_of(row)).reshape(m, n)
        pulled = algebra.transform(Times(weights, k, on_rows=True), node.right)
        turned = algebra.pick(node.left, np.arange(m * k).reshape(m, k).T)
        if _varies_linearly(pulled):
            return Product(1.0, algebra.as_linear(pulled), algebra.as_linear(turned), node)
    return None


def point_size(node: Node) -> int:
    return next((leaf.size for leaf in in_order([node]) if isinstance(leaf, Point)), 0)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """`z' hessian z / 2 + linear' z + constant`."""

    hessian: Matrix
    linear: Array
    constant: float


def quadratic_form(node: Node) -> Quadratic | None:
    """A scalar node of degree at most two, written out over the whole point."""
    split = Split(node, point_size(node))
    if split.rest is not None:
        return None
    origin = np.zeros(split.size)
    factors = split.factors(origin)
    constant = split.constant + split.value(origin, factors)
    return Quadratic(split.hessian.matrix(), split.gradient(factors), constant)

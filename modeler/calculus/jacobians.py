"""An objective with many rows: their Jacobian and the Lagrangian's Hessian, as matrices or as products.

Nonlinear nodes of one depth form a layer, and those of one kind in it are computed together. A layer's
arguments are linear in the layers below, so the chain rule takes a few matrix products however many rows
there are. The Hessian is the sum over the layers of `A' S A`: `A` is the arguments' Jacobian, and `S` holds
the second derivatives of the nodes, weighted by their adjoints.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from backends.arrays import Array, Matrix, dense
from backends.nonlinear.kkt import long_rows
from backends.nonlinear.program import Functions, LagrangianHessian
from modeler.atoms.powers import raised
from modeler.calculus.tape import Sweep, Tape
from modeler.expressions import algebra
from modeler.expressions.evaluation import value_of
from modeler.expressions.maps import LinearMap
from modeler.expressions.nodes import Apply, Linear, MatMul, Multiply, Node, Point, Power, Reduce, in_order

_MOST_ENTRIES = 2e7  # in the derivatives; past this they are left as products
_SMALL = 60  # unknowns up to which dense algebra is the quicker, whatever the pattern
_TINY = 10_000  # entries up to which a linear map is dense
_SPARSE_PRODUCT = 100  # dense multiplications that take as long as one in a product of sparse matrices
_MOST_LONG = 50  # long rows that are kept out of a sparse Hessian


class TooDense(Exception):
    """The derivatives would not fit in memory as matrices."""


def differentiated(objective: Node, rows: Node, size: int) -> Functions:
    try:
        return Layered(objective, rows, size)
    except TooDense:
        return MatrixFree(objective, rows)


def _entrywise_products(old: Node, new: Node) -> Node:
    if not isinstance(new, MatMul):
        return new
    m, k, n = new.sizes
    if m * k * n > _MOST_ENTRIES / 10:
        raise TooDense
    i, inner, j = np.indices(new.sizes).reshape(3, -1)
    terms = Multiply(i.size, algebra.pick(new.left, i * k + inner), algebra.pick(new.right, inner * n + j))
    return algebra.place(terms, i * n + j, m * n)


def _kind(node: Node) -> object:
    if isinstance(node, Apply | Power | Reduce):
        return type(node), node.atom.name, getattr(node, "exponent", node.parameter)
    return Multiply if isinstance(node, Multiply) else node


class _Batch:
    """Nodes of one kind as one. Argument `k` belongs to output `owners[k]`; `pairs` index the Hessian."""

    def __init__(self, nodes: Sequence[Any]) -> None:
        first, self.size = nodes[0], sum(node.size for node in nodes)
        self.operands = [node.children[side] for side in range(len(first.children)) for node in nodes]
        self.width = sum(operand.size for operand in self.operands)
        entries = np.arange(self.width)
        if isinstance(first, Multiply):
            self.node, self.owners = first, entries % self.size
            self.pairs = entries, (entries + self.size) % self.width
            return
        self.node = replace(first, size=self.size, operand=Point(self.width))
        if isinstance(first, Reduce):
            self.node = replace(self.node, counts=np.concatenate([node.counts for node in nodes]))
        elif not isinstance(first, Apply | Power) and self.size > 1:
            raise TooDense
        counts = getattr(self.node, "counts", np.full(self.size, self.width // self.size))
        if float(counts @ counts) > _MOST_ENTRIES / 10:
            raise TooDense
        self.owners = np.repeat(np.arange(self.size), counts)
        starts = (np.cumsum(counts) - counts)[self.owners]
        self._places = entries - starts
        self._reached = [np.flatnonzero(counts[self.owners] > place) for place in range(counts.max())]
        columns = [starts[rows] + place for place, rows in enumerate(self._reached)]
        self.pairs = np.concatenate(self._reached), np.concatenate(columns)

    @cached_property
    def _tape(self) -> Tape:
        return Tape(self.node)

    def value(self, arguments: Array) -> Array:
        if isinstance(self.node, Multiply):
            return arguments[: self.size] * arguments[self.size :]
        return value_of(self.node, {self.node.children[0]: arguments})

    def first(self, arguments: Array) -> Array:
        if isinstance(self.node, Multiply):
            return arguments[self.pairs[1]]
        if isinstance(self.node, Power):
            return self.node.exponent * raised(arguments, self.node.exponent - 1)
        return self._tape.at(arguments).vjp(np.ones(self.size))[0]

    def second(self, arguments: Array, weights: Array) -> Array:
        """Outputs share no argument, so one product serves the same place in all of them."""
        if isinstance(self.node, Multiply):
            return weights[self.owners]
        if isinstance(self.node, Power):
            exponent = self.node.exponent
            return weights * (exponent * (exponent - 1)) * raised(arguments, exponent - 2)
        sweep = self._tape.at(arguments)
        adjoints = sweep.vjp(weights)
        products = (sweep.hvp(adjoints, [(self._places == k) * 1.0])[0] for k in range(len(self._reached)))
        return np.concatenate(
            [0.0 * rows if p is None else p[rows] for p, rows in zip(products, self._reached, strict=True)]
        )


class _Affine:
    """Some nodes, one after another, as `offset` plus a matrix times each layer that they use."""

    def __init__(
        self, nodes: Sequence[Node], places: dict[Node, tuple[int, int]], sizes: Sequence[int]
    ) -> None:
        from scipy.sparse import csr_array

        found: dict[int, list[tuple[Array, Array, Array]]] = {}
        self.size = 0
        for node in nodes:
            for child, of in algebra.as_linear(node).terms.items():
                (layer, start), (values, rows, columns) = places[child], _entries(of)
                found.setdefault(layer, []).append((values, rows + self.size, columns + start))
            self.size += node.size
        self.offset = np.concatenate([algebra.offset_of(node) for node in nodes])
        self.blocks: dict[int, Matrix] = {}
        for layer, parts in found.items():
            values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
            self.blocks[layer] = csr_array((values, (rows, columns)), shape=(self.size, sizes[layer]))

    def counts(self, below: Sequence[Array], most: int) -> Array:
        """At most how many unknowns each entry depends on."""
        parts = (abs(block).sign() @ below[layer] for layer, block in self.blocks.items())
        return np.minimum(sum(parts, np.zeros(self.size)), most)

    def densify(self) -> None:
        for layer, block in self.blocks.items():
            if layer == 0 or block.shape[0] * block.shape[1] <= _TINY:
                self.blocks[layer] = block.toarray()

    def value(self, values: Sequence[Array]) -> Array:
        return sum((block @ values[layer] for layer, block in self.blocks.items()), self.offset)

    def jacobian(self, below: Sequence[Matrix]) -> Matrix:
        first, *others = (block @ below[layer] if layer else block for layer, block in self.blocks.items())
        return sum(others, first)


def _entries(linear: LinearMap) -> tuple[Array, Array, Array]:
    if linear.rows * linear.columns <= 400:  # unit vectors are quicker than sparse products
        by_rows = linear.rows < linear.columns
        apply, count = (linear.T.apply, linear.rows) if by_rows else (linear.apply, linear.columns)
        matrix = np.array([apply(unit) for unit in np.eye(count)])
        matrix = matrix if by_rows else matrix.T
    elif linear.cost > _MOST_ENTRIES or (linear.opaque and linear.rows * linear.columns > _MOST_ENTRIES / 10):
        raise TooDense
    else:
        matrix = linear.matrix()
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        return matrix[rows, columns], rows, columns
    entries = matrix.tocoo()
    return entries.data, entries.row, entries.col


class _Layer:
    def __init__(self, nodes: Sequence[Node], places: dict[Node, tuple[int, int]], sizes: list[int]) -> None:
        """Adds itself to `places` and `sizes`."""
        from scipy.sparse import csr_array

        kinds: dict[object, list[Node]] = {}
        for node in nodes:
            kinds.setdefault(_kind(node), []).append(node)
        self.batches: list[tuple[_Batch, slice, slice]] = []  # each with its arguments and its outputs
        width = size = 0
        for group in kinds.values():
            batch = _Batch(group)
            self.batches.append((batch, slice(width, width + batch.width), slice(size, size + batch.size)))
            width += batch.width
            for node in group:
                places[node], size = (len(sizes), size), size + node.size
        self.arguments = _Affine([each for b, _, _ in self.batches for each in b.operands], places, sizes)
        self.owners = np.concatenate([b.owners + outputs.start for b, _, outputs in self.batches])
        self.pairs = [np.concatenate([b.pairs[k] + at.start for b, at, _ in self.batches]) for k in (0, 1)]
        self.gather = csr_array((np.ones(width), (self.owners, np.arange(width))), shape=(size, width))
        self.long = np.zeros(self.pairs[0].size, bool)  # the pairs that are kept out of a sparse Hessian
        sizes.append(size)


class Layered:
    explicit = True

    def __init__(self, objective: Node, rows: Node, size: int) -> None:
        roots = algebra.rewrite([objective, rows], _entrywise_products)
        depths: dict[Node, int] = {}
        grouped: dict[int, list[Node]] = {}
        for node in in_order(roots):
            is_step = not isinstance(node, Linear | Point)
            depths[node] = max((depths[child] for child in node.children), default=0) + is_step
            if is_step:
                grouped.setdefault(depths[node], []).append(node)
        places: dict[Node, tuple[int, int]] = {node: (0, 0) for node in depths if isinstance(node, Point)}
        self.size, self.sizes = size, [size]
        self.layers = [_Layer(grouped[depth], places, self.sizes) for depth in sorted(grouped)]
        self.top = _Affine(roots, places, self.sizes)
        self.is_dense = self._suits_dense()
        from scipy.sparse import csr_array

        for affine in (self.top, *(layer.arguments for layer in self.layers)):
            if not affine.blocks:
                affine.blocks[0] = csr_array((affine.size, size))
            if self.is_dense:
                affine.densify()

    def _suits_dense(self) -> bool:
        """From the pattern. Raises `TooDense` if neither form fits."""
        size, counts, work, fill = self.size, [np.ones(self.size)], 0.0, 0.0
        for layer in self.layers:
            own, (left, right) = layer.arguments.counts(counts, size), layer.pairs
            counts.append(np.minimum(layer.gather @ own, size))
            is_long = (left == right) & long_rows(own[left], size)
            layer.long = is_long & (is_long.sum() <= _MOST_LONG)
            work += float(own[left] @ (own[right] * ~layer.long)) + own.sum()
        rows = self.top.counts(counts, size)[1:]
        is_long = long_rows(rows, size)
        fill = float(rows @ np.where(is_long & (is_long.sum() <= size / 10), 1.0, rows))
        height = self.top.size + sum(layer.pairs[0].size for layer in self.layers) + size
        if height * size <= _MOST_ENTRIES and (
            size <= _SMALL or height * size**2 <= _SPARSE_PRODUCT * (work + fill)
        ):
            return True
        if work + fill > _MOST_ENTRIES:
            raise TooDense
        return False

    def at(self, point: Array) -> LayeredEvaluation:
        return LayeredEvaluation(self, point)


def _finite(values: Array) -> Array:
    return values if np.isfinite(values.sum()) else np.nan_to_num(values, posinf=0.0, neginf=0.0)


class LayeredEvaluation:
    def __init__(self, functions: Layered, point: Array) -> None:
        self._functions, self.point = functions, point
        values, self._arguments = [point], []
        for layer in functions.layers:
            self._arguments.append(arguments := layer.arguments.value(values))
            values.append(np.concatenate([batch.value(arguments[at]) for batch, at, _ in layer.batches]))
        top = functions.top.value(values)
        self.value, self.rows = float(top[0]), top[1:]

    @cached_property
    def _firsts(self) -> list[Array]:
        return [
            np.concatenate([batch.first(arguments[at]) for batch, at, _ in layer.batches])
            for layer, arguments in zip(self._functions.layers, self._arguments, strict=True)
        ]

    @cached_property
    def singularities(self) -> int:
        return sum(int(np.count_nonzero(~np.isfinite(first))) for first in self._firsts)

    @cached_property
    def _jacobians(self) -> tuple[list[Matrix], Array, Matrix]:
        """Of each layer's arguments, of the objective and of the rows."""
        functions, of_arguments = self._functions, []
        below: list[Matrix] = [None]
        for layer, first in zip(functions.layers, self._firsts, strict=True):
            of_arguments.append(layer.arguments.jacobian(below))
            local = layer.gather
            if functions.is_dense:
                below.append(local @ (_finite(first)[:, None] * of_arguments[-1]))
            else:
                local = type(local)((_finite(first)[local.indices], local.indices, local.indptr), local.shape)
                below.append(local @ of_arguments[-1])
        top = functions.top.jacobian(below)
        return of_arguments, dense(top[:1])[0], top[1:]

    @property
    def gradient(self) -> Array:
        return self._jacobians[1]

    @property
    def jacobian(self) -> Matrix:
        return self._jacobians[2]

    def hessian(self, multipliers: Array, of_objective: float = 1.0) -> LagrangianHessian:
        from scipy import sparse

        functions, size = self._functions, self._functions.size
        adjoints = [np.zeros(count) for count in functions.sizes]

        def pull(affine: _Affine, weights: Array) -> None:
            for source, block in affine.blocks.items():
                if source:
                    adjoints[source] += weights @ block

        pull(functions.top, np.append(of_objective, multipliers))
        total = np.zeros((size, size)) if functions.is_dense else sparse.csr_array((size, size))
        long, weights = [], []
        for index, layer in reversed(list(enumerate(functions.layers))):
            own, arguments, inner = adjoints[index + 1], self._arguments[index], self._jacobians[0][index]
            pull(layer.arguments, _finite(self._firsts[index]) * own[layer.owners])
            second = _finite(
                np.concatenate([b.second(arguments[at], own[to]) for b, at, to in layer.batches])
            )
            left, right = layer.pairs
            if functions.is_dense:
                total += (inner[left].T * second) @ inner[right]
                continue
            if layer.long.any():
                long.append(inner[left[layer.long]])
                weights.append(second[layer.long])
                second, left, right = second[~layer.long], left[~layer.long], right[~layer.long]
            middle = sparse.csr_array((second, (left, right)), shape=(arguments.size,) * 2)
            total = total + inner.T.tocsr() @ (middle @ inner)
        if not long:
            return LagrangianHessian(total)
        return LagrangianHessian(total, sparse.vstack(long, "csr"), np.concatenate(weights))


class MatrixFree:
    explicit = False

    def __init__(self, objective: Node, rows: Node) -> None:
        # A tape's root is not affine, which the identity atom sees to.
        both = algebra.concatenate([objective, rows])
        self.tape = Tape(Apply(both.size, both, "identity"))

    def at(self, point: Array) -> TapeEvaluation:
        return TapeEvaluation(self.tape.at(point), point)


class TapeEvaluation:
    singularities = 0

    def __init__(self, sweep: Sweep, point: Array) -> None:
        self._sweep, self.point = sweep, point
        self.value, self.rows = float(sweep.value[0]), sweep.value[1:]

    def _vjp(self, of_objective: float, of_rows: Array) -> Array:
        adjoints = self._sweep.vjp(np.append(of_objective, of_rows))
        return _finite(self._sweep.tape.pull_back(adjoints, np.zeros(self.point.size)))

    @cached_property
    def gradient(self) -> Array:
        return self._vjp(1.0, np.zeros(self.rows.size))

    @cached_property
    def jacobian(self) -> Matrix:
        from scipy.sparse.linalg import LinearOperator

        def jvp(vector: Array) -> Array:
            return _finite(self._sweep.jvp(self._sweep.tape.tangents(vector.reshape(-1)))[-1][1:])

        shape = self.rows.size, self.point.size
        return LinearOperator(shape, jvp, lambda weights: self._vjp(0.0, weights), dtype=float)

    def hessian(self, multipliers: Array) -> LagrangianHessian:
        raise TooDense

"""Values and exact sparse derivatives of many expressions at once.

A node applies one operation to affine forms in the variables and in earlier nodes. Nodes of the
same depth and operation make one NumPy call, so the work in Python grows with how deeply the
expressions nest, and not with their number. Gradients go forwards, on patterns that are found once.
With U the gradients of all the arguments, and W their second derivatives weighted by one backward
sweep, the Hessian is U'WU.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from extrapipm.arrays import Array
from extrapipm.interop.pyomo._operations import BRANCH, Operation

Positions = NDArray[np.int64]
# A constant, and the coefficients: key j >= 0 is variable j, and key ~k is node k.
Form = tuple[float, dict[int, float]]

DENSE_SHARE = 0.1  # of nonzero entries in U, above which dense products are quicker


class Node(NamedTuple):
    operation: Operation
    arguments: Sequence[Form]
    depth: int


def affine_map(forms: Sequence[Form], column: Positions) -> tuple[csr_array, Array]:
    """The matrix and offset of the forms. `column` gives each key its column."""
    indptr = np.cumsum([0, *(len(terms) for _, terms in forms)], dtype=np.int64)
    keys = np.fromiter(chain.from_iterable(terms for _, terms in forms), np.int64)
    data = np.fromiter(chain.from_iterable(terms.values() for _, terms in forms), float)
    matrix = csr_array((data, column[keys], indptr), (len(forms), column.size))
    return matrix, np.array([constant for constant, _ in forms], dtype=float)


class Combination:
    """Sums of sparse rows with n columns: term t adds row `sources[t]` to row `targets[t]`."""

    def __init__(
        self, targets: Any, sources: Any, indptr: Any, indices: Any, shape: tuple[int, int]
    ) -> None:
        starts = indptr[sources]
        lengths = indptr[sources + 1] - starts
        self.terms = np.repeat(np.arange(lengths.size), lengths)
        self.entries = (
            np.arange(self.terms.size) + (starts + lengths - lengths.cumsum())[self.terms]
        )
        keys = targets[self.terms].astype(np.int64) * shape[1] + indices[self.entries]
        keys, self.places = np.unique(keys, return_inverse=True)
        self.indices = keys % shape[1]
        self.indptr = np.searchsorted(keys // shape[1], np.arange(shape[0] + 1))

    def add_up(self, products: Array) -> Any:
        return np.bincount(self.places, products, self.indices.size)


class Slopes(Combination):
    """The gradients of affine forms, from those of the variables and nodes."""

    def __init__(self, matrix: csr_array, indptr: Any, indices: Any, n: int) -> None:
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        super().__init__(rows, matrix.indices, indptr, indices, (matrix.shape[0], n))
        self.factors = matrix.data[self.terms]

    def of(self, gradients: Array) -> Array:
        return self.add_up(self.factors * gradients[self.entries])


@dataclass
class Group:
    """Nodes with one operation. Their first arguments come first, then their second, and so on."""

    operation: Operation
    nodes: slice
    arguments: slice

    def split(self, values: Any) -> Any:
        return values[self.arguments].reshape(-1, self.nodes.stop - self.nodes.start)


@dataclass
class Layer:
    """The nodes of one depth."""

    groups: list[Group]
    arguments: slice
    matrix: csr_array
    slopes: Slopes
    chain_rule: Combination
    entries: slice  # where the gradients of its nodes are stored
    gated: Positions  # the products of the chain rule that belong to a branch


class Graph:
    """The function from n variables to the values of `outputs`."""

    def __init__(self, n: int, nodes: Sequence[Node], outputs: Sequence[Form]) -> None:
        kinds = {operation: k for k, operation in enumerate(dict.fromkeys(v[0] for v in nodes))}
        order = sorted(range(len(nodes)), key=lambda k: (nodes[k].depth, kinds[nodes[k].operation]))
        column = np.arange(n + len(nodes), dtype=np.int64)
        column[~np.array(order, dtype=np.int64)] = n + np.arange(len(nodes))
        forms: list[Form] = []
        depths, start = [], n
        for _, same_depth in groupby((nodes[k] for k in order), lambda node: node.depth):
            groups = []
            for operation, members in groupby(same_depth, lambda node: node.operation):
                arguments, first = [node.arguments for node in members], len(forms)
                forms.extend(chain.from_iterable(zip(*arguments, strict=True)))
                end = start + len(arguments)
                groups.append(Group(operation, slice(start, end), slice(first, len(forms))))
                start = end
            depths.append(groups)
        self.n, self.size = n, column.size
        self.output_matrix, self.output_offset = affine_map(outputs, column)
        matrix, self.offset = affine_map(forms, column)
        self.owners = np.zeros(len(forms), np.int64)  # the node of each argument
        self.find_patterns(depths, matrix)
        self.point: bytes | None = None
        self.values, self.arguments = np.zeros(self.size), np.zeros(len(forms))
        self.partials = np.zeros(len(forms))
        self.gradients = np.ones(self.layers[-1].entries.stop if self.layers else n)
        self.argument_gradients: list[Array] | None = None

    def find_patterns(self, depths: list[list[Group]], matrix: csr_array) -> None:
        n = self.n
        indptr, indices = np.arange(self.size + 1, dtype=np.int64), np.arange(n, dtype=np.int64)
        is_branch = np.zeros(self.owners.size, bool)
        self.layers: list[Layer] = []
        for groups in depths:
            for group in groups:
                group.split(self.owners)[:] = np.arange(group.nodes.start, group.nodes.stop)
                is_branch[group.arguments] = group.operation is BRANCH
            first, last = groups[0].nodes.start, groups[-1].nodes.stop
            arguments = slice(groups[0].arguments.start, groups[-1].arguments.stop)
            slopes = Slopes(rows := matrix[arguments], indptr, indices, n)
            owners, shape = self.owners[arguments] - first, (last - first, n)
            rule = Combination(owners, np.arange(owners.size), slopes.indptr, slopes.indices, shape)
            entries = slice(indptr[first], indptr[first] + rule.indices.size)
            if entries.stop > indices.size:
                indices = np.resize(indices, 2 * entries.stop)
            indptr[first : last + 1], indices[entries] = entries.start + rule.indptr, rule.indices
            gated = np.flatnonzero(is_branch[arguments][rule.terms])
            self.layers.append(Layer(groups, arguments, rows, slopes, rule, entries, gated))
        self.output_slopes = Slopes(self.output_matrix, indptr, indices, n)
        every = [layer.slopes for layer in self.layers]
        self.u_indptr = np.concatenate([[0], *(np.diff(part.indptr) for part in every)]).cumsum()
        self.u_indices = np.concatenate([np.zeros(0, np.int64), *(part.indices for part in every)])

    @np.errstate(all="ignore")
    def evaluate(self, x: Array) -> None:
        if self.point == x.tobytes():
            return
        self.point, self.argument_gradients = None, None
        self.values[: self.n] = x
        for layer in self.layers:
            self.arguments[layer.arguments] = (
                layer.matrix @ self.values + self.offset[layer.arguments]
            )
            for group in layer.groups:
                self.values[group.nodes] = group.operation.value(*group.split(self.arguments))
        self.point = x.tobytes()

    @np.errstate(all="ignore")
    def differentiate(self, x: Array) -> list[Array]:
        self.evaluate(x)
        if self.argument_gradients is not None:
            return self.argument_gradients
        found = []
        for layer in self.layers:
            for group in layer.groups:
                first = group.operation.first(
                    self.values[group.nodes], *group.split(self.arguments)
                )
                for row, partial in zip(group.split(self.partials), first, strict=True):
                    row[:] = partial
            found.append(layer.slopes.of(self.gradients))
            rule = layer.chain_rule
            partials = self.partials[layer.arguments][rule.terms]
            products = partials * found[-1][rule.entries]
            products[layer.gated[partials[layer.gated] == 0]] = 0  # the other branch may be NaN
            self.gradients[layer.entries] = rule.add_up(products)
        self.argument_gradients = found
        return found

    def value(self, x: Array) -> Array:
        self.evaluate(x)
        return self.output_matrix @ self.values + self.output_offset

    def jacobian(self, x: Array) -> csr_array:
        self.differentiate(x)
        slopes, shape = self.output_slopes, (self.output_offset.size, self.n)
        return compressed(slopes.of(self.gradients), slopes.indices, slopes.indptr, shape)

    @np.errstate(all="ignore")
    def hessian(self, x: Array, weights: Array) -> Any:
        """The Hessian of ``weights @ value(x)``."""
        data, count = np.concatenate([np.zeros(0), *self.differentiate(x)]), self.owners.size
        adjoints, numbers = self.output_matrix.T @ weights, np.arange(count)
        triplets = [(np.zeros(0), numbers[:0], numbers[:0])]
        for layer in reversed(self.layers):
            for group in layer.groups:
                args, places = group.split(self.arguments), group.split(numbers)
                for (i, j), second in group.operation.second(
                    self.values[group.nodes], *args
                ).items():
                    entries = weighted(adjoints[group.nodes], second)
                    triplets.append((entries, places[i], places[j]))
                    if i != j:
                        triplets.append((entries, places[j], places[i]))
            if layer is not self.layers[0]:
                owners = self.owners[layer.arguments]
                pulls = weighted(adjoints[owners], self.partials[layer.arguments])
                adjoints += layer.matrix.T @ pulls
        entries, rows, columns = map(np.concatenate, zip(*triplets, strict=True))
        W = csr_array((entries, (rows, columns)), (count, count))
        W.eliminate_zeros()
        U = compressed(data, self.u_indices, self.u_indptr, (count, self.n))
        if data.size > DENSE_SHARE * count * self.n and np.isfinite(data).all():
            U = U.toarray()
        return U.T @ (W @ U)


def weighted(weights: Array, values: Any) -> Array:
    """The products, where a node that has no weight may be undefined."""
    return np.where(weights == 0, 0.0, weights * values)


def compressed(data: Array, indices: Any, indptr: Any, shape: tuple[int, int]) -> csr_array:
    kind = np.int32 if data.size < 2**31 else np.int64
    return csr_array((data, indices.astype(kind), indptr.astype(kind)), shape)

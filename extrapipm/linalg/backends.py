"""The choice of a back end, from operation counts: the same input always gets the same one."""

from functools import partial

import numpy as np

from extrapipm.arrays import Mask
from extrapipm.linalg.compressed import CompressedSolver
from extrapipm.linalg.dense import DenseSolver
from extrapipm.linalg.graph import Graph
from extrapipm.linalg.kkt import KKTSolver
from extrapipm.linalg.ldl import LDLSolver
from extrapipm.linalg.matrix import Matrix
from extrapipm.linalg.pivoted import PivotedSolver
from extrapipm.linalg.tree import minimum_degree

# Nanoseconds over a typical run, of ten factorizations and sixty solves.
PER_PRODUCT = 0.25  # a multiplication in one factorization
PER_DENSE_ENTRY = 15.0  # an entry of a dense factor
PER_SPARSE_ENTRY = 30.0  # an entry of a sparse factor
PER_NODE = 150.0  # ordering a row or a variable
PER_EDGE = 30.0  # ordering an entry of the matrix
SPARSE_START = 10_000.0

ALWAYS_PIVOTED = 200  # rows and variables; pivoting is worth its small cost up to here
PIVOTING_PRICE = 3.0  # beyond that, how many times slower than `ldl` it may be


def _dense_cost(H: Matrix, A: Matrix, convex: bool, equalities: Mask | None) -> float:
    n, m = H.rows, A.rows
    if not convex:
        size, condensed = n + m, 0.0
    else:
        size = n + (0 if equalities is None else int(np.count_nonzero(equalities)))
        condensed = (n + m - size) * A.size / max(m, 1)
    products = size**3 / 6 + condensed * n / 2
    return PER_PRODUCT * products + PER_DENSE_ENTRY * (size * size / 2 + condensed)


def _dense(H: Matrix, A: Matrix, convex: bool, equalities: Mask | None) -> KKTSolver:
    return DenseSolver(H, A, equalities) if convex else PivotedSolver(H, A, convex)


def analyse(
    H: Matrix, A: Matrix, *, convex: bool, name: str = "auto", equalities: Mask | None = None
) -> KKTSolver:
    """A solver for the KKT systems of H and A.

    `equalities` marks the rows whose diagonal entry will be tiny or zero.
    """
    if name == "dense":
        return _dense(H, A, convex, equalities)
    dense_cost = float("inf")
    if name == "auto":
        size = H.rows + A.rows
        if not convex and size <= ALWAYS_PIVOTED:
            return PivotedSolver(H, A, convex)
        dense_cost = _dense_cost(H, A, convex, equalities) / (1 if convex else PIVOTING_PRICE)
        edges = (dense_cost - SPARSE_START - PER_NODE * size) / (PER_EDGE + PER_SPARSE_ENTRY)
        if edges <= 0 or H.count_nonzero(2 * edges) / 2 + A.count_nonzero(edges) >= edges:
            return _dense(H, A, convex, equalities)
    if H.dense or A.dense:
        again = partial(analyse, convex=convex, name=name, equalities=equalities)
        return CompressedSolver(H, A, convex, again)
    tree = minimum_degree(Graph(H, A))
    if dense_cost < PER_PRODUCT * tree.operations + PER_SPARSE_ENTRY * tree.entries:
        return _dense(H, A, convex, equalities)
    return LDLSolver(H, A, convex, tree)

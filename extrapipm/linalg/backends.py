"""The choice of a back end, from operation counts: the same input always gets the same one."""

from functools import partial

import numpy as np

from extrapipm.arrays import Mask
from extrapipm.linalg.compressed import CompressedSolver
from extrapipm.linalg.dense import DenseSolver
from extrapipm.linalg.kkt import KKTSolver
from extrapipm.linalg.ldl import LDLSolver
from extrapipm.linalg.matrix import Matrix
from extrapipm.linalg.ordering import PER_EDGE, PER_NODE, PER_PRODUCT, best_ordering, factor_work
from extrapipm.linalg.pivoted import PivotedSolver

# Nanoseconds over a typical run, as in `ordering`.
PER_DENSE_ENTRY = 15.0
SPARSE_START = 10_000.0

NEARLY_FULL = 0.4  # the share of nonzero entries from which an ordering cannot save much
ALWAYS_PIVOTED = 200  # rows and variables; pivoting is worth its small cost up to here
PIVOTING_PRICE = 2.0  # beyond that, how many times the work of `ldl` it may take


def _dense_work(H: Matrix, A: Matrix, convex: bool, equalities: Mask | None) -> tuple[float, float]:
    """The entries that the dense back end keeps, and its nanoseconds over a run."""
    n, m = H.rows, A.rows
    size = n + m
    if convex:
        size = n if equalities is None else n + int(np.count_nonzero(equalities))
    condensed = (n + m - size) * A.size / max(m, 1)
    entries = size * size / 2 + condensed
    work = PER_PRODUCT * (size**3 / 6 + condensed * n / 2) + PER_DENSE_ENTRY * entries
    return entries, work if convex else work / PIVOTING_PRICE


def _dense(H: Matrix, A: Matrix, convex: bool, equalities: Mask | None) -> KKTSolver:
    return DenseSolver(H, A, equalities) if convex else PivotedSolver(H, A)


def analyse(
    H: Matrix, A: Matrix, *, convex: bool, name: str = "auto", equalities: Mask | None = None
) -> KKTSolver:
    """A solver for the KKT systems of H and A.

    `equalities` marks the rows whose diagonal entry will be tiny or zero.
    """
    if name == "dense":
        return _dense(H, A, convex, equalities)
    if name == "cholmod":
        from extrapipm.linalg.cholmod import CholmodSolver

        sparse = partial(CholmodSolver, convex=convex)
        return CompressedSolver(H, A, convex, sparse) if H.dense or A.dense else sparse(H, A)
    work = float("inf")
    if name == "auto":
        size = H.rows + A.rows
        if not convex and size <= ALWAYS_PIVOTED:
            return PivotedSolver(H, A)
        entries, work = _dense_work(H, A, convex, equalities)
        # With this many entries, the sparse analysis is not worth starting.
        edges = min((work - SPARSE_START - PER_NODE * size) / PER_EDGE, NEARLY_FULL * entries)
        if edges <= 0 or H.count_nonzero(2 * edges) / 2 + A.count_nonzero(edges) >= edges:
            return _dense(H, A, convex, equalities)
    elif name != "ldl":
        raise ValueError(f"linear_solver must be auto, dense, ldl or cholmod, not {name!r}")
    if H.dense or A.dense:
        again = partial(analyse, convex=convex, name=name, equalities=equalities)
        return CompressedSolver(H, A, convex, again)
    tree = best_ordering(H, A)
    if work < factor_work(tree):
        return _dense(H, A, convex, equalities)
    return LDLSolver(H, A, convex, tree)

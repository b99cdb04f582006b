"""The choice of a back end, from operation counts: the same input always gets the same one."""

from functools import partial

import numpy as np

from extrapipm.arrays import Mask
from extrapipm.core import cost
from extrapipm.linalg.factorization.compressed import CompressedSolver
from extrapipm.linalg.factorization.dense import DenseSolver
from extrapipm.linalg.factorization.ldl import LDLSolver
from extrapipm.linalg.factorization.multifrontal import MultifrontalSolver
from extrapipm.linalg.factorization.pivoted import PivotedSolver
from extrapipm.linalg.kkt import KKTSolver
from extrapipm.linalg.matrix import Matrix
from extrapipm.linalg.ordering.choice import best_ordering, factor_work

NEARLY_FULL = 0.4  # the share of nonzero entries from which an ordering cannot save much
ALWAYS_PIVOTED = 100  # rows and variables, or twice as many if the matrices come dense
PIVOTING_PRICE = 2.0  # beyond that, how many times the work of `ldl` it may take


def _dense_work(H: Matrix, A: Matrix, convex: bool, equalities: Mask | None) -> tuple[float, float]:
    """The entries that the dense back end keeps, and its cost over a run."""
    n, m = H.rows, A.rows
    size = n + m
    if convex:
        size = n if equalities is None else n + int(np.count_nonzero(equalities))
    condensed = (n + m - size) * A.size / max(m, 1)
    entries = size * size / 2 + condensed
    work = cost.over_a_run(
        cost.dense_factor(size, condensed * n / 2), cost.dense_solve(size, condensed)
    )
    return entries, work if convex else work / PIVOTING_PRICE


def _dense(H: Matrix, A: Matrix, convex: bool, equalities: Mask | None) -> KKTSolver:
    return DenseSolver(H, A, equalities) if convex else PivotedSolver(H, A)


def _is_plainly_dense(H: Matrix, A: Matrix, entries: float, work: float) -> bool:
    """Whether a sparse analysis is not worth starting."""
    spare = work - cost.analysis(H.rows + A.rows, 0)
    edges = min(spare / (cost.analysis(0, 1) - cost.analysis(0, 0)), NEARLY_FULL * entries)
    return edges <= 0 or H.count_nonzero(2 * edges) / 2 + A.count_nonzero(edges) >= edges


def _sparse(H: Matrix, A: Matrix, convex: bool, name: str, limit: float) -> KKTSolver | None:
    """A sparse back end, unless its work would exceed the limit."""
    if name == "cholmod" and convex:  # CHOLMOD cannot pivot
        from extrapipm.linalg.factorization.cholmod import CholmodSolver

        return CholmodSolver(H, A, convex)
    tree = best_ordering(H, A)
    if factor_work(tree) > limit:
        return None
    return LDLSolver(H, A, convex, tree) if convex else MultifrontalSolver(H, A, tree)


def analyse(
    H: Matrix, A: Matrix, *, convex: bool, name: str = "auto", equalities: Mask | None = None
) -> KKTSolver:
    """A solver for the KKT systems of H and A.

    `equalities` marks the rows whose diagonal entry will be tiny or zero.
    """
    work = float("inf")
    is_small = H.rows + A.rows <= ALWAYS_PIVOTED * (2 if H.dense or A.dense else 1)
    if name == "dense" or (name == "auto" and not convex and is_small):
        return _dense(H, A, convex, equalities)
    if name == "auto":
        entries, work = _dense_work(H, A, convex, equalities)
        if _is_plainly_dense(H, A, entries, work):
            return _dense(H, A, convex, equalities)
    elif name not in ("ldl", "cholmod"):
        raise ValueError(f"linear_solver must be auto, dense, ldl or cholmod, not {name!r}")
    if H.dense or A.dense:
        again = partial(analyse, convex=convex, name=name, equalities=equalities)
        return CompressedSolver(H, A, convex, again)
    return _sparse(H, A, convex, name, work) or _dense(H, A, convex, equalities)

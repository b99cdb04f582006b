"""The choice of a back end."""

from extrapipm.arrays import Mask
from extrapipm.linalg.kkt import KKTSolver
from extrapipm.linalg.matrix import Matrix
from extrapipm.linalg.pivoted import PivotedSolver


def analyse(
    H: Matrix, A: Matrix, *, convex: bool, name: str = "auto", equalities: Mask | None = None
) -> KKTSolver:
    """A solver for the KKT systems of H and A."""
    return PivotedSolver(H, A, convex)

from collections.abc import Callable

from extrapipm.linalg.kkt import KKTSolver
from extrapipm.linalg.matrix import Matrix

class CompressedSolver(KKTSolver):
    inner: KKTSolver
    def __init__(
        self, H: Matrix, A: Matrix, convex: bool, analyse: Callable[[Matrix, Matrix], KKTSolver]
    ) -> None: ...

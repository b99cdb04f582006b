from extrapipm.arrays import Mask
from extrapipm.linalg.kkt import KKTSolver
from extrapipm.linalg.matrix import Matrix

class DenseSolver(KKTSolver):
    def __init__(self, H: Matrix, A: Matrix, equalities: Mask | None = None) -> None: ...

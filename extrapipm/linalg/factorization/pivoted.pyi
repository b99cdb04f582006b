from extrapipm.linalg.kkt import KKTSolver
from extrapipm.linalg.matrix import Matrix

class PivotedSolver(KKTSolver):
    def __init__(self, H: Matrix, A: Matrix) -> None: ...

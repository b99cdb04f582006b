from extrapipm.linalg.kkt import KKTSolver
from extrapipm.linalg.matrix import Matrix
from extrapipm.linalg.ordering.tree import Tree

class MultifrontalSolver(KKTSolver):
    delays: int
    def __init__(self, H: Matrix, A: Matrix, elimination: Tree) -> None: ...

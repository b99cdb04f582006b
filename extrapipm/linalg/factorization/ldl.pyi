from extrapipm.linalg.kkt import KKTSolver
from extrapipm.linalg.matrix import Matrix
from extrapipm.linalg.ordering.tree import Tree

class LDLSolver(KKTSolver):
    def __init__(self, H: Matrix, A: Matrix, convex: bool, tree: Tree) -> None: ...

from extrapipm.linalg.kkt import KKTSolver
from extrapipm.linalg.matrix import Matrix
from extrapipm.linalg.ordering.tree import Tree

class LDLSolver(KKTSolver):
    tasks: tuple[int, int]
    def __init__(self, H: Matrix, A: Matrix, convex: bool, tree: Tree) -> None: ...

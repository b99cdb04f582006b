from extrapipm.linalg.factorization.pairing import Pairing
from extrapipm.linalg.kkt import KKTSolver
from extrapipm.linalg.matrix import Matrix

class PairedSolver(KKTSolver):
    def __init__(self, H: Matrix, A: Matrix, pairing: Pairing, inner: KKTSolver) -> None: ...

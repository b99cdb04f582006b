from extrapipm.linalg.kkt import KKTSolver
from extrapipm.linalg.matrix import Matrix
from extrapipm.linalg.pairing import Pairing

class PairedSolver(KKTSolver):
    def __init__(self, H: Matrix, A: Matrix, pairing: Pairing, inner: KKTSolver) -> None: ...

from extrapipm.arrays import Array
from extrapipm.linalg.kkt import KKTSolver
from extrapipm.path.limits import Limits

class NewtonSystem:
    limits: Limits
    kkt: KKTSolver
    refinements: int
    tolerance: float
    error: float
    rho: float
    delta: float
    def __init__(self, limits: Limits, kkt: KKTSolver) -> None: ...
    def factor(self, w: Array) -> bool: ...

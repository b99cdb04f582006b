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
    def factor(
        self,
        w: Array,
        rho: float = 0,
        delta: float = 0,
        perturbation: float = 0,
        extra: Array | None = None,
    ) -> bool: ...
    def solve(self, v: Array) -> None: ...

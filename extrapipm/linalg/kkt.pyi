from extrapipm.arrays import Array
from extrapipm.linalg.matrix import Matrix

class KKTSolver:
    H: Matrix
    A: Matrix
    n: int
    m: int
    convex: bool
    negative: int
    zero: int
    factor_cost: float
    solve_cost: float
    factor_entries: float
    nfactor: int
    nsolve: int
    diagonal: Array
    def __init__(self, H: Matrix, A: Matrix, convex: bool) -> None: ...
    def tighten(self) -> bool: ...
    def refresh(self) -> None: ...
    def factor(self) -> bool: ...
    def solve(self, v: Array) -> None: ...

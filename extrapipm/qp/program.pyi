from extrapipm.arrays import Array
from extrapipm.linalg.matrix import Matrix

class Errors:
    objective: float
    primal: float
    dual: float
    gap: float
    primal_scale: float
    dual_scale: float
    gap_scale: float
    complementarity: float
    resolution: float
    support: float
    work: float
    def excess(self, atol: float, rtol: float) -> float: ...
    def shares(self, atol: float, rtol: float) -> tuple[float, float, float]: ...

class Program:
    H: Matrix
    f: Array
    A: Matrix
    lower: Array
    upper: Array
    n: int
    m: int
    def __init__(self, H: Matrix, f: Array, A: Matrix, lower: Array, upper: Array) -> None: ...
    def check(
        self, x: Array, multipliers: Array, atol: float, rtol: float
    ) -> tuple[Errors, float, float]: ...

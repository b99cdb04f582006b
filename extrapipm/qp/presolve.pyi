from extrapipm.arrays import Array
from extrapipm.qp.program import Program

class Presolve:
    program: Program
    n: int
    m: int
    runaway: int
    conflict: float
    conflict_size: float
    def __init__(self, program: Program) -> None: ...
    def conflict_ray(self) -> Array: ...

from extrapipm.arrays import Array, Indices, Mask
from extrapipm.qp.program import Program

class Presolve:
    program: Program
    reduced: Program
    variables: Indices
    n: int
    m: int
    has_runaway: bool
    is_thorough: bool
    conflict: float
    conflict_size: float
    def __init__(
        self, program: Program, protected: Mask | None = None, thorough: bool = True
    ) -> None: ...
    def expanded(
        self, x: Array, multipliers: Array, gradient: Array | None = None
    ) -> tuple[Array, Array]: ...
    def expanded_direction(self, direction: Array) -> Array: ...
    def expanded_units(self, units: Array) -> Array: ...
    def restricted(self, x: Array, multipliers: Array) -> tuple[Array, Array]: ...
    def conflict_ray(self) -> Array: ...
    def runaway_ray(self) -> Array: ...

from extrapipm.arrays import Array
from extrapipm.options import Options
from extrapipm.qp.program import Program

class Solution:
    program: Program
    x: Array
    multipliers: Array
    objective: float
    violation: float
    stationarity: float
    fun_error: float
    is_feasible: bool
    is_optimal: bool
    excess: float
    offset_excess: float
    componentwise: float
    @staticmethod
    def at(
        program: Program, x: Array, multipliers: Array, options: Options, feasibility: float = 0
    ) -> Solution: ...
    def ratios(self, atol: float, rtol: float) -> tuple[float, float, float]: ...

from extrapipm.arrays import Array
from extrapipm.qp.presolve import Presolve
from extrapipm.qp.program import Program

class Scaled(Program):
    presolve: Presolve
    units: Array
    primal_size: float
    dual_size: float
    cost_size: float
    curvature_size: float
    def restored(self, x: Array, multipliers: Array, ray: bool = False) -> tuple[Array, Array]: ...

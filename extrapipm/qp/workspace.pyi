from extrapipm.arrays import Array
from extrapipm.linalg.kkt import KKTSolver
from extrapipm.path.limits import Limits
from extrapipm.path.newton import NewtonSystem
from extrapipm.path.series import Series
from extrapipm.qp.iterate import QPIterate
from extrapipm.qp.presolve import Presolve
from extrapipm.qp.scaling import Scaled

PASSES: int

class Workspace:
    program: Scaled
    limits: Limits
    kkt: KKTSolver
    system: NewtonSystem
    series: Series
    point: QPIterate
    previous: QPIterate
    def __init__(
        self,
        presolve: Presolve,
        linear_solver: str,
        passes: int = ...,
        units: Array | None = None,
        defers: bool = False,
        origin: Array | None = None,
    ) -> None: ...

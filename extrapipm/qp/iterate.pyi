from extrapipm.arrays import Array
from extrapipm.path.limits import Limits
from extrapipm.qp.program import Errors
from extrapipm.qp.scaling import Scaled

class Iterate:
    w: Array
    residual: Array
    x: Array
    multipliers: Array
    errors: Errors
    mu: float
    least_product: float
    greatest_product: float
    primal: float
    dual: float
    x_size: float
    multiplier_size: float
    primal_work: float
    dual_work: float
    unpaid: float
    balance: float
    def __init__(self, program: Scaled, limits: Limits) -> None: ...
    def measure(self) -> None: ...
    def distance(self, mu: float) -> float: ...
    def sizes(self) -> tuple[float, float]: ...
    def violation(self) -> float: ...
    def place(self, x: Array | None, multipliers: Array | None) -> None: ...
    def centre(self, slack: float, multiplier: float) -> None: ...
    def advance(self, origin: Iterate, direction: Array, primal: float, dual: float) -> None: ...
    def overshoot(self, direction: Array) -> tuple[float, float]: ...

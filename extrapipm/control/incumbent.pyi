from extrapipm.arrays import Array

class Incumbent:
    x: Array | None  # None until a point has finite values
    fun: float
    constr: Array
    span: Array  # how far each row has been from its first value, at any incumbent
    first_fun: float
    highest_fun: float
    def __init__(self, low: Array, high: Array, tolerance: float) -> None: ...
    @property
    def is_feasible(self) -> bool: ...
    def observe(self, x: Array, fun: float, constr: Array) -> None: ...

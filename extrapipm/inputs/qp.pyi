from typing import Any

from extrapipm.inputs.qp_forms import Block
from extrapipm.linalg.matrix import Matrix
from extrapipm.qp.program import Program

class Inputs:
    program: Program
    H: Matrix | None
    f: Matrix | None
    A: Matrix | None
    b: Matrix | None
    Aeq: Matrix | None
    beq: Matrix | None
    lb: Matrix | None
    ub: Matrix | None
    blocks: list[Block]
    inequalities: int
    equalities: int
    sparse_H: bool
    sparse_A: bool
    sparse_Aeq: bool
    def __init__(
        self,
        H: Any,
        f: Any,
        A: Any,
        b: Any,
        Aeq: Any,
        beq: Any,
        lb: Any,
        ub: Any,
        bounds: Any,
        constraints: Any,
        borrow: bool = False,
    ) -> None: ...
    def replace(self, changes: dict[str, Any]) -> Inputs: ...
    def name_limit(self, index: int, upper: bool) -> str: ...

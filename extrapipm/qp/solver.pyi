from extrapipm.options import Options
from extrapipm.qp.certificates import Certificate
from extrapipm.qp.presolve import Presolve
from extrapipm.qp.program import Program
from extrapipm.qp.solution import Solution
from extrapipm.qp.workspace import Workspace

class Outcome:
    status: int
    nit: int
    nfactor: int
    nsolve: int
    solution: Solution
    steps: bytes
    certificate: Certificate | None
    def decide(
        self, proposed: int, solution: Solution, certificate: Certificate | None = None
    ) -> Outcome: ...

class Solver:
    def __init__(self, forgets: bool = False) -> None: ...
    work: Workspace | None
    def solve(self, program: Program, options: Options, deadline: float) -> Outcome | None: ...
    def workspace_for(self, presolve: Presolve, linear_solver: str) -> Workspace: ...

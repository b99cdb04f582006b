from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from extrapipm.arrays import Array
from extrapipm.inputs.qp import Inputs
from extrapipm.options import Options
from extrapipm.qp.solution import Solution
from extrapipm.qp.solver import Outcome, Solver

class Job:
    inputs: Inputs
    solver: Solver
    outcome: Outcome
    solution: Solution | None
    entries: int
    def __init__(
        self,
        inputs: Inputs,
        options: Options,
        x0: Array | None,
        callback: Callable[..., Any] | None,
        solver: Solver | None = None,
        warm: Solution | None = None,
    ) -> None: ...
    def run(self) -> OptimizeResult: ...
    def result(self) -> OptimizeResult: ...

def quadprog_job(solver: Solver | None, /, *arguments: Any, **by_name: Any) -> Job: ...
def iterate_together(jobs: tuple[Job, ...]) -> None: ...

from collections.abc import Callable

from extrapipm.arrays import Array
from extrapipm.core.budget import Budget
from extrapipm.diagnostics import Step
from extrapipm.options import Options
from extrapipm.path.record import Record
from extrapipm.qp.regularization import Regularization
from extrapipm.qp.solution import Solution
from extrapipm.qp.workspace import Workspace

DIVERGING: int
PAUSED: int

class Loop:
    work: Workspace
    options: Options
    budget: Budget
    record: Record
    watcher: Callable[[Solution, Step], bool] | None
    regularization: Regularization
    is_solved: bool
    def __init__(
        self,
        work: Workspace,
        options: Options,
        budget: Budget,
        record: Record | None = None,
        watcher: Callable[[Solution, Step], bool] | None = None,
    ) -> None: ...
    def start_cold(self) -> None: ...
    def start_at(self, w: Array) -> None: ...
    def run(self, pause: float = ...) -> int: ...
    def accepts_stall(self) -> bool: ...
    def solution(self, present: bool = False) -> Solution: ...

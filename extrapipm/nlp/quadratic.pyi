from extrapipm.diagnostics import Step
from extrapipm.nlp.problem import Multipliers, Problem, Proposal, Watcher
from extrapipm.options import Options

class QuadraticAttempt:
    nit: int
    nfactor: int
    nsolve: int
    steps: list[Step]
    def iterate(self, maxiter: int, deadline: float) -> Proposal | None: ...

def as_quadratic(
    problem: Problem,
    options: Options,
    watch: Watcher | None = None,
    warm: Multipliers | None = None,
) -> QuadraticAttempt | None: ...

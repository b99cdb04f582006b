from scipy.optimize import OptimizeResult

from extrapipm.inputs.qp import Inputs
from extrapipm.qp.solution import Solution
from extrapipm.qp.solver import Outcome

def describe_point(inputs: Inputs, solution: Solution) -> OptimizeResult: ...
def describe(inputs: Inputs, outcome: Outcome, remark: str | None = None) -> OptimizeResult: ...

from scipy.optimize import OptimizeResult

from extrapipm.inputs.qp import Inputs
from extrapipm.qp.solver import Outcome

def describe(inputs: Inputs, outcome: Outcome, message: str | None = None) -> OptimizeResult: ...

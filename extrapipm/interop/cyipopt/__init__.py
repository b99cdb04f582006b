"""A stand-in for the cyipopt package, which needs neither it nor Ipopt."""

from extrapipm.interop._callbacks import CyIpoptEvaluationError
from extrapipm.interop._ipopt import INFINITY as INF
from extrapipm.interop.cyipopt._minimize import minimize_ipopt
from extrapipm.interop.cyipopt._problem import Problem

__all__ = ["INF", "CyIpoptEvaluationError", "Problem", "minimize_ipopt"]

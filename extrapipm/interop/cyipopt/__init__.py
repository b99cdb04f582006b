"""A stand-in for the cyipopt package, which needs neither it nor Ipopt."""

from extrapipm.interop._callbacks import CyIpoptEvaluationError
from extrapipm.interop._ipopt import INFINITY as INF
from extrapipm.interop.cyipopt._minimize import minimize_ipopt
from extrapipm.interop.cyipopt._problem import Problem

__all__ = [
    "INF",
    "IPOPT_VERSION",
    "CyIpoptEvaluationError",
    "Problem",
    "minimize_ipopt",
    "set_logging_level",
]

# Programs test this before they use `get_current_iterate` or `max_wall_time`.
IPOPT_VERSION = (3, 14, 0)


def set_logging_level(level: int | None = None) -> None:
    """The callbacks log nothing, so there is nothing to set."""

"""How a run ended, in each library's words. The solver has judged it: this only translates."""

from enum import IntEnum

import numpy as np
from scipy.optimize import OptimizeResult

from extrapipm import status
from extrapipm.arrays import Array
from extrapipm.control.messages import OUT_OF_REACH
from extrapipm.interop._ipopt import Settings
from extrapipm.options import parse_options


class Ending(IntEnum):
    """Our statuses, split as finely as any library splits them. The values are Ipopt's codes."""

    SOLVED = 0
    ACCEPTABLE = 1
    INFEASIBLE = 2
    STALLED = 3
    UNBOUNDED = 4
    STOPPED = 5
    ITERATION_LIMIT = -1
    CPU_TIME_LIMIT = -4
    WALL_TIME_LIMIT = -5
    CROSSED_LIMITS = -11
    INVALID_NUMBER = -13


BY_STATUS = {
    status.SOLVED: Ending.SOLVED,
    status.LIMIT: Ending.ITERATION_LIMIT,
    status.INFEASIBLE: Ending.INFEASIBLE,
    status.UNBOUNDED: Ending.UNBOUNDED,
    status.NUMERICAL: Ending.STALLED,
    status.STOPPED: Ending.STOPPED,
}

CVXPY = {
    Ending.SOLVED: "optimal",
    Ending.ACCEPTABLE: "optimal_inaccurate",
    Ending.INFEASIBLE: "infeasible",
    Ending.STALLED: "solver_error",
    Ending.UNBOUNDED: "unbounded",
    Ending.STOPPED: "user_limit",
    Ending.ITERATION_LIMIT: "user_limit",
    Ending.CPU_TIME_LIMIT: "user_limit",
    Ending.WALL_TIME_LIMIT: "user_limit",
    Ending.CROSSED_LIMITS: "infeasible",
    Ending.INVALID_NUMBER: "solver_error",
}

# `return_status` and `unified_return_status`, as CasADi's interface to Ipopt gives them.
CASADI = {
    Ending.SOLVED: ("Solve_Succeeded", "SOLVER_RET_SUCCESS"),
    Ending.ACCEPTABLE: ("Solved_To_Acceptable_Level", "SOLVER_RET_SUCCESS"),
    Ending.INFEASIBLE: ("Infeasible_Problem_Detected", "SOLVER_RET_UNKNOWN"),
    Ending.STALLED: ("Search_Direction_Becomes_Too_Small", "SOLVER_RET_UNKNOWN"),
    Ending.UNBOUNDED: ("Diverging_Iterates", "SOLVER_RET_UNKNOWN"),
    Ending.STOPPED: ("User_Requested_Stop", "SOLVER_RET_UNKNOWN"),
    Ending.ITERATION_LIMIT: ("Maximum_Iterations_Exceeded", "SOLVER_RET_LIMITED"),
    Ending.CPU_TIME_LIMIT: ("Maximum_CpuTime_Exceeded", "SOLVER_RET_LIMITED"),
    Ending.WALL_TIME_LIMIT: ("Maximum_WallTime_Exceeded", "SOLVER_RET_LIMITED"),
    Ending.CROSSED_LIMITS: ("Invalid_Problem_Definition", "SOLVER_RET_UNKNOWN"),
    Ending.INVALID_NUMBER: ("Invalid_Number_Detected", "SOLVER_RET_UNKNOWN"),
}

# AMPL's `solve_result_num`, as Ipopt's program gives it. Its hundreds are the kind of ending.
AMPL = {
    Ending.SOLVED: 0,
    Ending.ACCEPTABLE: 1,
    Ending.INFEASIBLE: 200,
    Ending.STALLED: 500,
    Ending.UNBOUNDED: 300,
    Ending.STOPPED: 403,
    Ending.ITERATION_LIMIT: 400,
    Ending.CPU_TIME_LIMIT: 401,
    Ending.WALL_TIME_LIMIT: 402,
    Ending.CROSSED_LIMITS: 201,
    Ending.INVALID_NUMBER: 550,
}

# The termination condition and the solution's status, in `pyomo.opt`.
PYOMO = {
    Ending.SOLVED: ("optimal", "optimal"),
    Ending.ACCEPTABLE: ("optimal", "optimal"),
    Ending.INFEASIBLE: ("infeasible", "infeasible"),
    Ending.STALLED: ("minStepLength", "bestSoFar"),
    Ending.UNBOUNDED: ("unbounded", "unbounded"),
    Ending.STOPPED: ("userInterrupt", "bestSoFar"),
    Ending.ITERATION_LIMIT: ("maxIterations", "stoppedByLimit"),
    Ending.CPU_TIME_LIMIT: ("maxTimeLimit", "stoppedByLimit"),
    Ending.WALL_TIME_LIMIT: ("maxTimeLimit", "stoppedByLimit"),
    Ending.CROSSED_LIMITS: ("infeasible", "infeasible"),
    Ending.INVALID_NUMBER: ("error", "error"),
}

# The same two in `pyomo.contrib.solver`.
PYOMO_CONTRIB = {
    Ending.SOLVED: ("convergenceCriteriaSatisfied", "optimal"),
    Ending.ACCEPTABLE: ("convergenceCriteriaSatisfied", "optimal"),
    Ending.INFEASIBLE: ("locallyInfeasible", "infeasible"),
    Ending.STALLED: ("minStepLength", "unknown"),
    Ending.UNBOUNDED: ("unbounded", "noSolution"),
    Ending.STOPPED: ("interrupted", "unknown"),
    Ending.ITERATION_LIMIT: ("iterationLimit", "unknown"),
    Ending.CPU_TIME_LIMIT: ("maxTimeLimit", "unknown"),
    Ending.WALL_TIME_LIMIT: ("maxTimeLimit", "unknown"),
    Ending.CROSSED_LIMITS: ("provenInfeasible", "noSolution"),
    Ending.INVALID_NUMBER: ("error", "noSolution"),
}


def ending_of(result: OptimizeResult, settings: Settings, low: Array, high: Array) -> Ending:
    """`low` and `high` are the limits of all the rows, and then of the variables."""
    if result.status == status.LIMIT:
        options = parse_options(settings.options)
        if options.time_limit is not None and result.nit != options.maxiter:
            return Ending.CPU_TIME_LIMIT if settings.limits_cpu_time else Ending.WALL_TIME_LIMIT
    if result.status == status.NUMERICAL:
        if not np.isfinite(result.fun + result.optimality + result.constr_violation):
            return Ending.INVALID_NUMBER
        if settings.acceptable and largest_error(result, low, high) <= settings.acceptable:
            return Ending.ACCEPTABLE
    # Without a tolerance from the user, the aim that was missed is only our own.
    if result.success and settings.options.get("tol") and OUT_OF_REACH in result.message:
        return Ending.ACCEPTABLE
    return BY_STATUS[result.status]


def largest_error(result: OptimizeResult, low: Array, high: Array) -> float:
    """The measure that Ipopt's `acceptable_tol` limits."""
    v, values = np.concatenate(result.v), np.concatenate(result.constr)
    held = np.flatnonzero((v != 0) & (low < high))
    gaps = v[held] * (np.where(v > 0, high, low) - values)[held]
    return np.abs(np.r_[result.optimality, result.constr_violation, gaps]).max()

"""The outcome of a QP as quadprog returns it: MATLAB's signs, and the user's own indices."""

from cpython.dict cimport PyDict_SetItem as put

from extrapipm.core.status cimport INFEASIBLE, LIMIT, NUMERICAL, SOLVED, STOPPED, UNBOUNDED
from extrapipm.linalg.memory cimport array_of, doubles, new_array
from extrapipm.qp.resolution cimport TIGHTER
from extrapipm.qp.solution cimport Solution

import numpy as np
from scipy.optimize import OptimizeResult

from extrapipm.diagnostics import Extrapolation
from extrapipm.inputs.callbacks import STOP_MESSAGE
from extrapipm.inputs.reading import read_vector

cdef dict EXIT_FLAGS = {SOLVED: 1, LIMIT: 0, INFEASIBLE: -2, UNBOUNDED: -3, NUMERICAL: -8, STOPPED: -1}
STALLED_BUT_FEASIBLE = 2
NAMED = 5  # the most limits or variables that a message lists
UNRESOLVED = " Variables whose terms are tiny beside the others' may be inexact for their own size."
ILL_DETERMINED = (" H is nearly singular, so x is ill determined. If H is M'M, `lsqlin` finds a more "
                  "accurate fit from M itself.")
MESSAGES = {
    SOLVED: "Optimization terminated successfully.",
    LIMIT: "The limit on iterations or time was reached. x is the best point so far: "
    "raise maxiter or time_limit to go further.",
    NUMERICAL: "Rounding errors stopped the progress. x is the best point so far: if its "
    "constr_violation and optimality are good enough, loosen tol, and otherwise look for nearly "
    "dependent rows or data of very different sizes. For least squares, use `lsqlin`.",
    STOPPED: STOP_MESSAGE,
}


cdef object negated(const double* multiplier, Py_ssize_t size):
    cdef Py_ssize_t i
    cdef double* out
    array = new_array(size, &out)
    for i in range(size):
        out[i] = 0 - multiplier[i]
    return array


cdef object split_multipliers(Inputs inputs, const double* multiplier):
    """H x + f + A'ineqlin + Aeq'eqlin - lower + upper = 0, plus each constraint's A'v."""
    cdef int i, n = inputs.program.n, at = n + inputs.inequalities
    cdef double* lower
    cdef double* upper
    parts = OptimizeResult()
    put(parts, "ineqlin", negated(multiplier + n, inputs.inequalities))
    put(parts, "eqlin", negated(multiplier + at, inputs.equalities))
    put(parts, "lower", new_array(n, &lower))
    put(parts, "upper", new_array(n, &upper))
    for i in range(n):
        lower[i], upper[i] = max(0.0, multiplier[i]), max(0.0, 0 - multiplier[i])
    at += inputs.equalities
    for block in inputs.blocks:
        parts.setdefault("constraints", []).append(negated(multiplier + at, len(block.low)))
        at += len(block.low)
    return parts


def read_earlier_result(Inputs inputs, result, options):
    """The start for the option `warm_start`."""
    n, m = inputs.program.n, inputs.program.m
    x, multipliers = read_vector("warm_start.x", result["x"]), np.zeros(n + m)
    if (parts := result.get("lagrange")) is not None:
        rows = parts["ineqlin"], parts["eqlin"], *parts.get("constraints", ())
        multipliers = -np.concatenate((parts["upper"] - parts["lower"], *rows), dtype=float)
    if x is None or (x.size, multipliers.size) != (n, n + m):
        raise ValueError(f"warm_start must come from a program with {n} variables and {m} rows")
    return Solution.at(inputs.program, x, multipliers, options)


cpdef object describe_point(Inputs inputs, Solution solution):
    result = OptimizeResult()
    put(result, "x", array_of(solution.point, inputs.program.n))
    put(result, "fun", solution.errors.objective)
    put(result, "fun_error", solution.errors.value_error)
    put(result, "constr_violation", solution.errors.primal)
    put(result, "optimality", solution.errors.dual)
    put(result, "lagrange", split_multipliers(inputs, solution.multiplier))
    return result


cpdef object describe(Inputs inputs, Outcome outcome, object remark=None):
    """A `remark` is added to the message."""
    status, result = <object>outcome.status, describe_point(inputs, outcome.solution)
    put(result, "success", outcome.status == SOLVED)
    put(result, "status", status)
    put(result, "exitflag", EXIT_FLAGS[status])
    put(result, "message", MESSAGES.get(status))
    put(result, "nit", outcome.nit)
    put(result, "nfactor", outcome.nfactor)
    put(result, "nsolve", outcome.nsolve)
    put(result, "certificate", None)
    put(result, "extrapolation", Extrapolation(outcome.steps))
    if outcome.solution.unresolved > TIGHTER:
        result.message += UNRESOLVED
    if outcome.solution.is_ill_determined:
        result.message += ILL_DETERMINED
    if outcome.status != SOLVED or outcome.solution.excess > 1 or outcome.solution.offset_excess > 1:
        explain(inputs, outcome, result)
    if remark:
        result.message += remark
    return result


def explain(Inputs inputs, Outcome outcome, result):
    solution, proof, total = outcome.solution, outcome.certificate, inputs.program.n + inputs.program.m
    if outcome.status == SOLVED and solution.feasibility:
        result.message += f" The rows could be met only to {solution.violation:.0e}."
    elif outcome.status == SOLVED:
        result.message += f" Rounding limited the accuracy of fun to {solution.fun_error:.0e}."
    elif outcome.status == NUMERICAL and (solution.is_feasible or solution.ratios(1e-8, 0)[0] <= 1):
        result.exitflag = STALLED_BUT_FEASIBLE
    elif proof is not None and (j := proof.crossed) is not None:
        result.message = f"The program is infeasible: lb[{j}] is above ub[{j}]."
        zeros = np.zeros(total)
        result.certificate = split_multipliers(inputs, doubles(zeros, total))
        result.certificate.lower[j] = result.certificate.upper[j] = 1.0
    elif proof is not None and outcome.status == INFEASIBLE:
        names = [inputs.name_limit(i, proof.ray[i] < 0) for i in heaviest(proof)]
        result.message = (
            f"The program is infeasible. These conflict most: {listed(names, proof)}. "
            "Relax one of the limits that have a weight in `certificate`."
        )
        result.certificate = split_multipliers(inputs, doubles(proof.ray, total))
    elif proof is not None:
        names = [f"x[{j}]" for j in heaviest(proof)]
        result.message = (
            "The program is unbounded: the objective falls for ever along `certificate`. "
            f"Look for a missing limit on {listed(names, proof)}."
        )
        result.certificate = proof.ray


def heaviest(proof):
    involved = np.flatnonzero(proof.ray)
    return involved[np.argsort(-proof.weights[involved], kind="stable")[:NAMED]].tolist()


def listed(names, proof):
    more = np.count_nonzero(proof.ray) - len(names)
    return ", ".join(names) + (f" and {more} more" if more else "")

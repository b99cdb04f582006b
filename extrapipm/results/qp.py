"""The outcome of a QP as quadprog returns it: MATLAB's signs, and the user's own indices."""

import numpy as np
from scipy.optimize import OptimizeResult

from extrapipm.arrays import Array
from extrapipm.diagnostics import Extrapolation
from extrapipm.inputs.callbacks import STOP_MESSAGE
from extrapipm.inputs.qp import Inputs
from extrapipm.inputs.reading import read_vector
from extrapipm.qp.certificates import Certificate
from extrapipm.qp.optimality import Solution
from extrapipm.qp.solver import Outcome
from extrapipm.status import INFEASIBLE, LIMIT, NUMERICAL, SOLVED, STOPPED, UNBOUNDED

EXIT_FLAGS = {SOLVED: 1, LIMIT: 0, INFEASIBLE: -2, UNBOUNDED: -3, NUMERICAL: -8, STOPPED: -1}
STALLED_BUT_FEASIBLE = 2
NAMED = 5  # the most limits or variables that a message lists
MESSAGES = {
    SOLVED: "Optimization terminated successfully.",
    LIMIT: "The limit on iterations or time was reached. x is the best point so far: "
    "raise maxiter or time_limit to go further.",
    NUMERICAL: "Rounding errors stopped the progress. x is the best point so far: if its "
    "constr_violation and optimality are good enough, loosen tol, and otherwise look for nearly "
    "dependent rows or data of very different sizes.",
    STOPPED: STOP_MESSAGE,
}


def split_multipliers(inputs: Inputs, multipliers: Array) -> OptimizeResult:
    """H x + f + A'ineqlin + Aeq'eqlin - lower + upper = 0, plus each constraint's A'v."""
    n = inputs.program.n
    equality, end = n + inputs.inequalities, n + inputs.inequalities + inputs.equalities
    negated = 0.0 - multipliers
    parts = OptimizeResult(
        ineqlin=negated[n:equality],
        eqlin=negated[equality:end],
        lower=np.maximum(multipliers[:n], 0.0),
        upper=np.maximum(negated[:n], 0.0),
    )
    if inputs.blocks:
        sizes = np.cumsum([block.matrix.rows for block in inputs.blocks])
        parts["constraints"] = np.split(negated[end:], sizes[:-1])
    return parts


def read_earlier_result(inputs: Inputs, result: OptimizeResult) -> tuple[Array, Array]:
    """x and the multipliers, for the option `warm_start`."""
    n, m = inputs.program.n, inputs.program.m
    x, multipliers = read_vector("warm_start.x", result["x"]), np.zeros(n + m)
    if (parts := result.get("lagrange")) is not None:
        rows = parts["ineqlin"], parts["eqlin"], *parts.get("constraints", ())
        multipliers = -np.concatenate((parts["upper"] - parts["lower"], *rows))
    if x is None or (x.size, multipliers.size) != (n, n + m):
        raise ValueError(f"warm_start must come from a program with {n} variables and {m} rows")
    return x, multipliers


def describe_point(inputs: Inputs, solution: Solution) -> OptimizeResult:
    errors = solution.errors
    return OptimizeResult(
        x=solution.x.copy(),
        fun=errors.objective,
        constr_violation=errors.primal,
        optimality=errors.dual,
        lagrange=split_multipliers(inputs, solution.multipliers),
    )


def describe(inputs: Inputs, outcome: Outcome, message: str | None = None) -> OptimizeResult:
    status, solution = outcome.status, outcome.solution
    result = describe_point(inputs, solution)
    result.update(
        success=status == SOLVED,
        status=status,
        exitflag=EXIT_FLAGS[status],
        message=message or MESSAGES.get(status),
        nit=len(outcome.steps),
        nfactor=outcome.nfactor,
        nsolve=outcome.nsolve,
        certificate=None,
        extrapolation=Extrapolation(outcome.steps),
    )
    if status != SOLVED or solution.excess > 1:
        explain(inputs, outcome, result)
    return result


def explain(inputs: Inputs, outcome: Outcome, result: OptimizeResult) -> None:
    errors, proof = outcome.solution.errors, outcome.certificate
    if outcome.status == SOLVED:
        result.message += f" Rounding limited the accuracy to {errors.excess(1.0, 1.0):.0e}."
    elif outcome.status == NUMERICAL and errors.shares(1e-8, 1e-8)[0] <= 1:
        result.exitflag = STALLED_BUT_FEASIBLE
    elif (j := outcome.crossed) is not None:
        result.message = f"The program is infeasible: lb[{j}] is above ub[{j}]."
        result.certificate = split_multipliers(inputs, np.zeros_like(outcome.solution.multipliers))
        result.certificate.lower[j] = result.certificate.upper[j] = 1.0
    elif proof is not None and outcome.status == INFEASIBLE:
        names = [inputs.name_limit(i, proof.ray[i] < 0) for i in heaviest(proof)]
        result.message = (
            f"The program is infeasible. These conflict most: {listed(names, proof)}. "
            "Relax one of the limits that have a weight in `certificate`."
        )
        result.certificate = split_multipliers(inputs, proof.ray)
    elif proof is not None:
        names = [f"x[{j}]" for j in heaviest(proof)]
        result.message = (
            "The program is unbounded: the objective falls for ever along `certificate`. "
            f"Look for a missing limit on {listed(names, proof)}."
        )
        result.certificate = proof.ray


def heaviest(proof: Certificate) -> list[int]:
    involved = np.flatnonzero(proof.ray)
    return involved[np.argsort(-proof.weights[involved], kind="stable")[:NAMED]].tolist()


def listed(names: list[str], proof: Certificate) -> str:
    more = np.count_nonzero(proof.ray) - len(names)
    return ", ".join(names) + (f" and {more} more" if more else "")

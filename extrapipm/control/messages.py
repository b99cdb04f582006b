"""A verdict in words, with what to do next."""

import numpy as np

from extrapipm import status
from extrapipm.arrays import Array
from extrapipm.control.run import Run
from extrapipm.control.verdict import Flaw, Verdict
from extrapipm.inputs.callbacks import STOP_MESSAGE
from extrapipm.inputs.functions import Function
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import State, Stop
from extrapipm.nonsmooth import kinks

NAMED_ROWS = 3  # the most that a message lists

OUT_OF_REACH = "The last digits are out of reach"
KINK = "The functions have a kink, as from abs, max or a norm."
TOO_LARGE = (
    "The problem is too large for the method that handles kinks. Replace abs(t) by a new variable "
    "u with u >= t and u >= -t, and a maximum likewise."
)
FAILURES = {
    Flaw.UNDEFINED: "The problem is not defined at x0.",
    Flaw.WRONG_DERIVATIVE: "The optimality test cannot be trusted.",
    Flaw.LOWER_POINT: "Only a local minimum that is higher than x was found.",
}


def explain(run: Run, verdict: Verdict, state: State, optimality: float, has_kink: bool) -> str:
    if verdict.status == status.STOPPED:
        return STOP_MESSAGE
    ending, advice = ending_and_advice(run, verdict, state, optimality)
    if has_kink and not kinks.is_small(run.program) and verdict.status != status.SOLVED:
        advice = TOO_LARGE
    return " ".join(filter(None, (ending, KINK * has_kink, verdict.remark or advice)))


def ending_and_advice(
    run: Run, verdict: Verdict, state: State, optimality: float
) -> tuple[str, str]:
    program, code = run.program, verdict.status
    if code == status.SOLVED:
        return "Optimization terminated successfully.", accuracy(verdict)
    if code == status.LIMIT:
        return limit(run)
    if code == status.INFEASIBLE:
        return "The constraints seem infeasible: the violation has a local minimum here.", (
            f"Most violated: {most_violated(program, state.constr)}. Check that the constraints "
            "and bounds agree (an 'ineq' means fun(x) >= 0), or try another x0."
        )
    if code == status.UNBOUNDED:
        index = program.variables.free[np.argmax(np.abs(state.x))]
        return "The objective seems to fall without bound.", (
            f"x[{index}] grows most. Check the sign of fun, and look for a missing bound."
        )
    ending = FAILURES.get(verdict.flaw or Flaw.SLOPE, "No further progress could be made.")
    if culprit := undefined_part(program, state):
        return ending, f"{culprit} gives NaN or inf. Choose an x0, or bounds, within its domain."
    steps = []
    if not run.options.check_derivatives and any(f.jac or f.hess for f in program.functions):
        steps.append("test the derivatives with options={'check_derivatives': True}")
    if program.groups:
        steps.append("supply jac, since differences limit the accuracy")
    steps.append("check that the functions are continuous, or ask for a larger tol")
    level = verdict.noise or (program.noise() or [0.0])[0]
    noise = f" The noise is about {level:.0e}." if level else ""
    return ending, (
        f"The optimality is {optimality:.1e} and the violation {state.violation:.1e}.{noise} "
        f"Next, {'; '.join(steps)}."
    )


def accuracy(verdict: Verdict) -> str:
    """Says so if the aim was out of reach."""
    if not (verdict.noise or verdict.stop is Stop.STALLED):
        return ""
    cause = f", given a noise of {verdict.noise:.0e}" if verdict.noise else ""
    return f"{OUT_OF_REACH}{cause}: fun is within about {verdict.fun_error:.1e} of the minimum."


def limit(run: Run) -> tuple[str, str]:
    maxfun, name, option = run.options.maxfun, "time", "time_limit"
    if run.nit >= run.maxiter:
        name, option = "iteration", "maxiter"
    elif run.program.objective.is_out_of_calls or (
        maxfun is None and run.options.time_limit is None
    ):
        name, option = "evaluation", "max_nfev" if maxfun is None else "maxfun"
    advice = f"Raise {option}, or go on with options={{'warm_start': result}}."
    return f"The {name} limit was reached.", advice


def most_violated(program: NonlinearProgram, c: Array) -> str:
    excess = np.nan_to_num(np.maximum(program.low - c, c - program.high))
    names = []
    for row in np.argsort(-excess, kind="stable")[:NAMED_ROWS]:
        if excess[row] > 0:
            block = next(block for block in program.blocks if row < block.rows.stop)
            place = f"row {row - block.rows.start} of " if block.function.size > 1 else ""
            names.append(f"{place}{block.name} (by {excess[row]:.2g})")
    return ", ".join(names)


def undefined_part(program: NonlinearProgram, state: State) -> str:
    """The name of a function that is not finite at the state, if there is one."""
    if np.isfinite(state.optimality):
        return ""
    values = [(program.objective, np.array(state.fun))]
    values += [(function, state.constr[rows]) for function, rows in program.nonlinear]
    for function, value in values:
        if not np.isfinite(value).all():
            return f"{function.prefix}fun"
    return next((f"{f.prefix}jac" for f in program.functions if is_undefined(f, state.x)), "")


def is_undefined(function: Function, x: Array) -> bool:
    return function.jac is not None and not np.isfinite(function.jacobian(x).sum())

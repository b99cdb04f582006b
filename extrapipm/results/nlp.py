"""A state of the nonlinear loop, in the fields and signs of SLSQP and trust-constr, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from extrapipm import status
from extrapipm.arrays import Array
from extrapipm.inputs.functions import Function
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import State
from extrapipm.nonsmooth.optimality import AveragedState
from extrapipm.options import STALL_TOLERANCE
from extrapipm.results.multipliers import flat_multipliers

COARSE = 1e-3  # an optimality that a success should own up to
NAMED_ROWS = 3  # the most that a message lists


def describe(program: NonlinearProgram, state: State, has_bounds: bool) -> dict[str, Any]:
    """The fields that a state determines. `optimality` includes the error of differences."""
    variables, blocks, objective = program.variables, program.blocks, program.objective
    x, z = variables.expand(state.x), variables.pad(state.z, np.nan)
    gradient, optimality = variables.pad(state.gradient, np.nan), state.optimality
    lagrangian = state.gradient + state.z
    if state.v.size:
        lagrangian += state.v @ state.jacobian
    if program.derivative_error and not isinstance(state, AveragedState):
        error = program.gradient_error(1.0, state.v)
        optimality = float(np.max(np.abs(lagrangian) + error, initial=optimality))
    # Differences may not move a fixed variable, so they leave its derivatives unknown.
    if (fixed := variables.fixed).size and objective.jac is not None and np.isfinite(state.fun):
        gradient = program.loss.gradient(state.x, objective.jacobian(state.x)).copy()
        if all(function.jac is not None for function in program.functions):
            filled = [block for block in blocks if block.function.size]
            pulls = [state.v[b.rows] @ b.function.jacobian(state.x) for b in filled]
            z[fixed] = -sum(pulls, gradient)[fixed]
    functions, extra = [block.function for block in blocks], [0] * has_bounds
    return {
        "x": x,
        "fun": state.fun,
        "jac": gradient,
        "grad": gradient.copy(),
        "lagrangian_grad": variables.pad(lagrangian, 0.0),
        "optimality": optimality,
        "constr_violation": state.violation,
        "constr": [state.constr[block.rows].copy() for block in blocks] + [x.copy()] * has_bounds,
        "v": [state.v[block.rows].copy() for block in blocks] + [z] * has_bounds,
        "multipliers": flat_multipliers(
            [block.rows.stop for block in blocks], *program.row_limits, state.v
        ),
        "nfev": objective.nfev,
        "njev": objective.njev,
        "nhev": objective.nhev,
        "constr_nfev": [function.nfev for function in functions] + extra,
        "constr_njev": [function.njev for function in functions] + extra,
        "constr_nhev": [function.nhev for function in functions] + extra,
        "hess_method": program.hessian_kinds(),
    }


def read_multipliers(
    earlier: Mapping[str, Any], program: NonlinearProgram
) -> tuple[Array, Array] | None:
    """The v and z of an earlier result, if it has any."""
    if earlier.get("v") is None:
        return None
    parts = [np.asarray(part, dtype=float).ravel() for part in earlier["v"]]
    n, sizes = program.variables.whole.size, [block.function.size for block in program.blocks]
    if (given := [part.size for part in parts]) not in (sizes, [*sizes, n]):
        raise ValueError(
            f"warm_start.v has arrays of sizes {given}, but the constraints have {sizes} rows. "
            "For other constraints, pass the earlier x as x0 instead."
        )
    v = np.concatenate([np.zeros(0), *parts[: len(sizes)]])
    z = parts[-1][program.variables.free] if len(parts) > len(sizes) else np.zeros(program.x0.size)
    return (v, z) if np.isfinite(v).all() and np.isfinite(z).all() else None


def advise(program: NonlinearProgram, state: State, code: int, optimality: float) -> str:
    """What to do about a run that ended with the status `code`."""
    if code == status.LIMIT:
        return "Raise maxiter or time_limit, or go on with options={'warm_start': result}."
    if code == status.INFEASIBLE:
        return (
            f"Most violated: {most_violated(program, state.constr)}. Check that the constraints "
            "and bounds agree (an 'ineq' means fun(x) >= 0), or try another x0."
        )
    if code == status.UNBOUNDED:
        index = program.variables.free[np.argmax(np.abs(state.x))]
        return f"x[{index}] grows most. Check the sign of fun, and look for a missing bound."
    if code == status.SOLVED:
        limit = noise_limit(program, optimality) if optimality > STALL_TOLERANCE else ""
        if not limit and program.groups and optimality > max(COARSE, 2 * state.optimality):
            return f"The error of differences limits the optimality to {optimality:.1e}."
        return limit
    if code != status.NUMERICAL:
        return ""
    if culprit := undefined_part(program, state):
        return f"{culprit} gives NaN or inf. Choose an x0, or bounds, within its domain."
    advice = []
    if not program.setting.options.check_derivatives and any(
        f.jac or f.hess for f in program.functions
    ):
        advice.append("test the derivatives with options={'check_derivatives': True}")
    if program.groups:
        advice.append("supply jac, since differences limit the accuracy")
    advice.append("check that the functions are continuous, or ask for a larger tol")
    return (
        f"The optimality is {optimality:.1e} and the violation {state.violation:.1e}. "
        f"{noise_limit(program, optimality) or 'Next, ' + '; '.join(advice) + '.'}"
    )


def noise_limit(program: NonlinearProgram, optimality: float) -> str:
    if not program.derivative_error or (noise := program.noise()) is None:
        return ""
    levels = [("fun", noise[0])]
    levels += [(f"{f.prefix}fun", noise[1][rows].max()) for f, rows in program.nonlinear]
    name, level = max(levels, key=lambda pair: pair[1])
    return f"A noise of about {level:.0e} in {name} limits the optimality to {optimality:.1e}."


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

"""A state of the nonlinear loop, in the fields and signs of SLSQP and trust-constr, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from extrapipm import status
from extrapipm.arrays import Array
from extrapipm.inputs.constraints import Block
from extrapipm.inputs.functions import Function
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.inputs.reading import read_vector, wrong_shape
from extrapipm.nlp.problem import State

NAMED_ROWS = 3  # the most that a message lists


def describe(program: NonlinearProgram, state: State, has_bounds: bool) -> OptimizeResult:
    variables, blocks, objective = program.variables, program.blocks, program.objective
    x, z = variables.expand(state.x), variables.pad(state.z, np.nan)
    gradient = variables.pad(state.gradient, np.nan)
    lagrangian = variables.pad(state.gradient + state.jacobian.T @ state.v + state.z, 0.0)
    # Differences may not move a fixed variable, so they leave its derivatives unknown.
    if (fixed := variables.fixed).size and objective.jac is not None and np.isfinite(state.fun):
        if all(function.jac is not None for function in program.functions):
            gradient, J = program.whole_derivatives(state.x)
            z[fixed] = -(gradient + J.T @ state.v)[fixed]
        elif program.whole is not None and program.whole[0] == state.x.tobytes():
            gradient = program.whole[1]
        else:
            gradient = np.asarray(objective.jacobian(state.x).sum(axis=0))
    counted = [block.function for block in blocks]

    def counts(name: str) -> list[int]:
        return [getattr(function, name, 0) for function in counted] + [0] * has_bounds

    return OptimizeResult(
        x=x,
        fun=state.fun,
        jac=gradient.copy(),
        grad=gradient.copy(),
        lagrangian_grad=lagrangian,
        optimality=state.optimality,
        constr_violation=state.violation,
        constr=[state.constr[block.rows].copy() for block in blocks] + [x.copy()] * has_bounds,
        v=[state.v[block.rows].copy() for block in blocks] + [z] * has_bounds,
        multipliers=flat_multipliers(blocks, state.v),
        nfev=objective.nfev,
        njev=objective.njev,
        nhev=objective.nhev,
        constr_nfev=counts("nfev"),
        constr_njev=counts("njev"),
        constr_nhev=counts("nhev"),
    )


def flat_multipliers(blocks: list[Block], v: Array) -> Array:
    """SLSQP's order: equalities, inequalities, then the inequalities of blocks that have both."""
    equalities, inequalities, mixed = ([np.zeros(0)] for _ in range(3))
    for block in blocks:
        own, equal = v[block.rows], block.low == block.high
        equalities.append(-own[equal])
        lower, upper = (~equal & np.isfinite(limit) for limit in (block.low, block.high))
        sides = np.maximum(np.concatenate((-own[lower], own[upper])), 0)
        (mixed if equal.any() else inequalities).append(sides)
    return np.concatenate(equalities + inequalities + mixed)


def read_start(earlier: Mapping[str, Any], n: int) -> Array:
    x = read_vector("warm_start.x", earlier["x"])
    if x is None or x.size != n:
        raise wrong_shape("warm_start.x", np.shape(earlier["x"]), f"({n},)")
    if not np.isfinite(x).all():
        raise ValueError("warm_start.x contains NaN or inf")
    return x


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


def advise(program: NonlinearProgram, state: State, code: int, were_checked: bool) -> str:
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
    if code != status.NUMERICAL:
        return ""
    if culprit := undefined_part(program, state):
        return f"{culprit} gives NaN or inf. Choose an x0, or bounds, within its domain."
    advice = []
    if not were_checked and any(f.jac or f.hess for f in program.functions):
        advice.append("test the derivatives with options={'check_derivatives': True}")
    if any(function.differences for function in program.functions):
        advice.append("supply jac, since differences limit the accuracy")
    advice.append("check that the functions are smooth, or ask for a larger tol")
    return (
        f"The optimality is {state.optimality:.1e} and the violation {state.violation:.1e}. "
        f"Next, {'; '.join(advice)}."
    )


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

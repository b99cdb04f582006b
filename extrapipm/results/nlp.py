"""A state of the nonlinear loop, in the fields and signs of SLSQP and trust-constr, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from extrapipm.derivatives.pattern import sum_of_rows
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import AveragedState, Multipliers, State
from extrapipm.results.multipliers import flat_multipliers


def describe(program: NonlinearProgram, state: State, has_bounds: bool) -> dict[str, Any]:
    """The fields that a state determines. `optimality` includes the error of differences."""
    variables, blocks, objective = program.variables, program.blocks, program.objective
    x, z = variables.expand(state.x), variables.pad(state.z, np.nan)
    gradient, optimality = variables.pad(state.gradient, np.nan), state.optimality
    lagrangian = state.gradient + state.z
    if state.v.size:
        lagrangian += sum_of_rows(state.v, state.jacobian)
    if program.derivative_error and optimality < np.inf and not isinstance(state, AveragedState):
        error = program.gradient_error(1.0, state.v)
        optimality = float(np.max(np.abs(lagrangian) + error, initial=optimality))
    # Differences may not move a fixed variable, so they leave its derivatives unknown.
    if (fixed := variables.fixed).size and objective.jac is not None and optimality < np.inf:
        gradient = program.loss.gradient(state.x, objective.jacobian(state.x)).copy()
        if all(function.jac is not None for function in program.functions):
            filled = [block for block in blocks if block.function.size]
            terms = [state.v[b.rows] @ b.function.jacobian(state.x) for b in filled]
            z[fixed] = -sum(terms, gradient)[fixed]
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


def read_multipliers(earlier: Mapping[str, Any], program: NonlinearProgram) -> Multipliers | None:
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

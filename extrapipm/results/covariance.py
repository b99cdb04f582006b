"""`result.hess_inv`: the inverse Hessian along the active constraints, made when first read."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import OptimizeResult

from extrapipm.arrays import Array, Mask
from extrapipm.derivatives.dense_hessian import hessian_of_gradients, hessian_of_values
from extrapipm.derivatives.pattern import Integers
from extrapipm.inputs.assembly import dense
from extrapipm.inputs.calls import Stopped
from extrapipm.inputs.hessians import GivenHessian
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import State

MOST_VARIABLES = 3000  # a larger matrix takes too long to come as a surprise from an attribute
STORED_VARIABLES = 50  # up to here it is made before pickling, which leaves the functions behind
ON_LIMIT = 1e-8  # of a variable's size, or a row's
NEAR_LIMIT = 1e-4  # which counts as on it if the multiplier is the larger of the two
DEPENDENT = 1e-7  # between rows, whose entries may come from differences


class LazyResult(OptimizeResult):
    """Pickles and copies as a plain `OptimizeResult`."""

    def offer(self, program: NonlinearProgram, state: State) -> None:
        if program.variables.whole.size <= MOST_VARIABLES and state.optimality < math.inf:
            object.__setattr__(self, "_source", (program, state))

    def __missing__(self, key: str) -> Array:
        if key != "hess_inv" or (source := vars(self).get("_source")) is None:
            raise KeyError(key)
        self[key] = matrix = inverse_hessian(*source)
        object.__delattr__(self, "_source")
        return matrix

    def __contains__(self, key: object) -> bool:
        return dict.__contains__(self, key) or (key == "hess_inv" and "_source" in vars(self))

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[dict[str, Any]]]:
        source = vars(self).get("_source")
        if source is not None and source[1].x.size <= STORED_VARIABLES:
            with suppress(Exception):  # a failure there must not cost the user the result
                self.get("hess_inv")
        return OptimizeResult, (dict(self),)


def active_set(program: NonlinearProgram, state: State) -> tuple[Integers, Array]:
    """The variables that no bound holds, and the Jacobian of the active rows in them."""
    x, c, (low, high) = state.x, state.constr, program.row_limits
    size = program.setting.region.size(x)

    def is_active(distance: Array, multiplier: Array, size: Array) -> Mask:
        strength = np.abs(multiplier) * size / max(1.0, abs(state.fun))
        return distance <= np.clip(strength, ON_LIMIT, NEAR_LIMIT) * size

    distance = np.minimum(x - program.variables.lb, program.variables.ub - x)
    columns = np.flatnonzero(~is_active(distance, state.z, size))
    rows = is_active(np.minimum(c - low, high - c), state.v, abs(state.jacobian) @ size)
    return columns, dense(state.jacobian[np.flatnonzero(rows)])[:, columns]


def tangents(A: Array, scale: Array) -> Array:
    """A basis of the null space of A, which is orthonormal once divided by `scale`."""
    A = A * scale
    norms = np.linalg.norm(A, axis=1)
    if not norms.any():
        return np.diag(scale)
    return scale[:, None] * null_space(A[norms > 0] / norms[norms > 0, None], DEPENDENT)


def inverse_hessian(program: NonlinearProgram, state: State) -> Array:
    """Z (Z'HZ)^-1 Z', for the Lagrangian's Hessian H and a basis Z of the directions left open."""
    program.setting.deadline = program.objective.most_calls = math.inf
    with np.errstate(all="ignore"):
        columns, A = active_set(program, state)
        try:
            H = lagrangian_hessian(program, state, columns) if columns.size else A[:0]
        except Stopped as carrier:
            raise carrier.args[0] from None
        inverse = np.full(H.shape, np.nan)
        if np.isfinite(H).all():
            diagonal = np.abs(H.diagonal())
            Z = tangents(A, 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1)))
            with suppress(np.linalg.LinAlgError):
                inverse = Z @ np.linalg.solve(Z.T @ H @ Z, Z.T)
    whole, places = np.zeros((program.variables.whole.size,) * 2), program.variables.free[columns]
    whole[np.ix_(places, places)] = (inverse + inverse.T) / 2
    return whole


def lagrangian_hessian(program: NonlinearProgram, state: State, columns: Integers) -> Array:
    """Each part from the highest derivatives that were given for it."""
    x, region, variables = state.x, program.setting.region, program.variables
    parts = [(f, state.v[rows]) for f, rows in program.nonlinear if state.v[rows].any()]
    if (own := program.loss.curvature(x)) is None:
        parts.append((program.objective, np.ones(1)))
    terms = [] if own is None else [own]
    terms += [f.second(x, v) for f, v in parts if isinstance(f.second, GivenHessian)]
    parts = [(f, v) for f, v in parts if not isinstance(f.second, GivenHessian)]
    H = np.zeros((columns.size, columns.size))
    for term in terms:
        places = columns if term.shape[0] == x.size else variables.free[columns]
        H += dense(term)[np.ix_(places, places)]
    if sloped := [(f, v) for f, v in parts if f.jac is not None]:

        def gradient(point: Array) -> Array:
            return variables.free_part(np.sum([v @ f.probe_jacobian(point) for f, v in sloped], 0))

        precision = max(f.digits.precision for f, _ in sloped)
        H += hessian_of_gradients(gradient, region, x, columns, abs(state.fun), precision)
    if plain := [(f, v) for f, v in parts if f.jac is None]:
        H += hessian_of_values(
            lambda at: sum(v @ f.probe(at) for f, v in plain), region, x, columns
        )
    return H

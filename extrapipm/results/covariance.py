"""`result.hess_inv`: the inverse Hessian along the active constraints, made when first read."""

import math
from collections.abc import Callable
from contextlib import suppress
from threading import RLock
from typing import Any

import numpy as np
from scipy.linalg import null_space, qr
from scipy.optimize import OptimizeResult

from extrapipm.arrays import Array
from extrapipm.derivatives.pattern import Integers
from extrapipm.inputs.assembly import dense
from extrapipm.inputs.calls import Stopped
from extrapipm.inputs.losses import SumOfSquares
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import State
from extrapipm.results.second_order import Limits, curvature_units, dense_hessian, weighted_parts

MOST_VARIABLES = 3000  # a larger matrix takes too long to come as a surprise from an attribute
STORED_VARIABLES = 50  # up to here it is made before pickling, which leaves the functions behind
DEPENDENT = 1e-7  # between rows, whose entries may come from differences


class LazyResult(OptimizeResult):
    """Pickles and copies as a plain `OptimizeResult`."""

    def offer(self, program: NonlinearProgram, state: State) -> None:
        if program.variables.whole.size <= MOST_VARIABLES and state.optimality < math.inf:
            object.__setattr__(self, "_source", (program, state, RLock()))

    def __missing__(self, key: str) -> Any:
        # The source goes only once the matrix is there, so another thread finds one or the other.
        if key == "hess_inv" and (source := vars(self).get("_source")) is not None:
            program, state, lock = source
            with lock:
                if "_source" in vars(self):
                    self[key] = inverse_hessian(program, state)
                    object.__delattr__(self, "_source")
        if not dict.__contains__(self, key):
            raise KeyError(key)
        return self[key]

    def __contains__(self, key: object) -> bool:
        return (key == "hess_inv" and "_source" in vars(self)) or dict.__contains__(self, key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[dict[str, Any]]]:
        source = vars(self).get("_source")
        if source is not None and source[1].x.size <= STORED_VARIABLES:
            with suppress(Exception):  # a failure there must not cost the user the result
                self.get("hess_inv")
        return OptimizeResult, (dict(self),)


def inverse_hessian(program: NonlinearProgram, state: State) -> Array:
    """Z (Z'HZ)^-1 Z', for the Lagrangian's Hessian H and a basis Z of the directions left open."""
    program.setting.deadline = program.objective.most_calls = math.inf
    if isinstance(program.loss, SumOfSquares):
        program.loss.most_values = math.inf
    x, variables, m = state.x, program.variables, state.v.size
    size = np.maximum(program.setting.region.size(x), np.abs(x - variables.x0))
    whole = np.zeros((variables.whole.size,) * 2)
    try:
        with np.errstate(all="ignore"):
            sides = Limits(program, state, size).active_sides()
            if (columns := np.flatnonzero(sides[m:] == 0)).size:
                A = dense(state.jacobian[np.flatnonzero(sides[:m])])[:, columns]
                inverse = inverse_along(A, program, state, size, columns)
                places = variables.free[columns]
                whole[np.ix_(places, places)] = (inverse + inverse.T) / 2
            program.rest_at(x)
    except Stopped as carrier:
        raise carrier.args[0] from None
    return whole


def inverse_along(
    A: Array, program: NonlinearProgram, state: State, size: Array, columns: Integers
) -> Array:
    loss, parts, root = program.loss, weighted_parts(program, state.v), None
    H = dense_hessian(program, parts, state.x, size, columns)
    if isinstance(loss, SumOfSquares):
        root = loss.weighted(loss.jacobian(state.x), state.x)[:, columns]
        H += dense(root.T @ root)
    if np.isfinite(H).all():
        Z = tangents(A, curvature_units(H.diagonal(), size[columns]))
        with suppress(np.linalg.LinAlgError):
            if parts or not isinstance(root, np.ndarray):
                return Z @ np.linalg.solve(Z.T @ H @ Z, Z.T)
            (R,) = qr(root @ Z, mode="r")  # J'J would lose twice the digits
            half = np.linalg.solve(R[: Z.shape[1]].T, Z.T)
            return half.T @ half
    return np.full(H.shape, np.nan)


def tangents(A: Array, scale: Array) -> Array:
    """A basis of the null space of A, which is orthonormal once divided by `scale`."""
    A = A * scale
    norms = np.linalg.norm(A, axis=1)
    if not norms.any():
        return np.diag(scale)
    return scale[:, None] * null_space(A[norms > 0] / norms[norms > 0, None], DEPENDENT)

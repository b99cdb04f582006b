"""How the solution of a nonlinear program moves with its parameters (Fiacco's theorem).

With the active limits held as equalities, the optimality conditions F(x, v, p) = 0 give
K (dx, dv) = -dF/dp, where K is their Jacobian. Only dF/dp needs the parameters.
"""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, OptimizeResult
from scipy.sparse.linalg import splu

from extrapipm.api.method import read_objective
from extrapipm.arrays import Array, Mask
from extrapipm.inputs.bounds import read_bounds
from extrapipm.inputs.constraints import list_constraints, read_constraints
from extrapipm.inputs.functions import Setting
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.inputs.reading import real_array
from extrapipm.inputs.variables import read_variables
from extrapipm.options import parse_options, warn

Arguments = Mapping[str, Any]

EPSILON = float(np.finfo(float).eps)
MOST_DIFFERENCED = 2000  # variables of a dense Hessian by differences
MISFIT = 1e-4  # a relative error in the optimality conditions that no solution has
SHIFT = 1e-11  # keeps the scaled K regular; refinement takes it out again
UNSOLVED = 1e-6  # the relative residual that shows a singular system


def sensitivity(
    program: Callable[[Any], Arguments], p: Any, result: OptimizeResult
) -> OptimizeResult:
    """The derivatives of a nonlinear program's solution with respect to its parameters.

    The program is not solved again. It takes one factorization, and two evaluations of the
    functions and their gradients for each parameter.

    Parameters
    ----------
    program : callable
        ``program(p)`` returns a dict of the arguments of `scipy.optimize.minimize`. The parameters
        may enter its functions, its ``args``, its bounds and its constraints' limits.
    p : float or array_like
        The parameters at which it was solved.
    result : OptimizeResult
        From ``minimize(method=extrapipm, **program(p))``.

    Returns
    -------
    OptimizeResult
        ``x`` and ``fun`` are the derivatives of those fields, and ``v`` has one for each
        constraint's multipliers. Each has the shape of its field, followed by the shape of `p`.

    Warns
    -----
    OptimizeWarning
        Where the solution is not differentiable. The values then hold the active set fixed.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from extrapipm import extrapipm, sensitivity
    >>> def program(radius):
    ...     disc = {"type": "ineq", "fun": lambda x: radius**2 - x @ x}
    ...     return {"fun": lambda x: 3 * x[0] - 4 * x[1], "x0": [0, 0], "constraints": disc}
    >>> result = minimize(method=extrapipm, **program(2.0))
    >>> sensitivity(program, 2.0, result).x.round(4)
    array([-0.6,  0.8])
    """
    if not callable(program):
        raise ValueError(f"program must be callable, not {type(program).__name__}")
    p = np.array(real_array("p", p))
    if not p.size or not np.isfinite(p).all():
        raise ValueError("p must have at least one entry, and no NaN or inf")
    if not (isinstance(result, Mapping) and result.get("success") and "v" in result):
        raise ValueError("result must be a successful one from minimize(method=extrapipm)")

    def arguments(at: Array) -> Arguments:
        found = program(at.copy() if at.ndim else float(at))
        if not isinstance(found, Mapping) or "fun" not in found:
            raise ValueError("program must return a dict of the arguments of minimize")
        return found

    with np.errstate(all="ignore"):
        conditions = Conditions(arguments(p), result)
        slopes = np.transpose([conditions.slope(arguments, p, k) for k in range(p.size)])
        if not np.isfinite(slopes).all():
            raise ValueError("the program or its derivatives are undefined close to p")
        dx, dv, dfun = conditions.rates(slopes)
    return OptimizeResult(
        x=dx.reshape(-1, *p.shape),
        fun=dfun.reshape(p.shape)[()],
        v=[dv[rows].reshape(dv[rows].shape[0], *p.shape) for rows in conditions.blocks],
    )


def pose(given: Arguments, x: Array, side: Array) -> NonlinearProgram:
    """The program at x. A variable whose `side` is not 0 is fixed at that bound."""
    lb, ub = (np.array(limits) for limits in read_bounds(given.get("bounds"), x.size))
    lb[side > 0], ub[side < 0] = ub[side > 0], lb[side < 0]
    options = parse_options({"finite_diff": "3-point"})
    setting = Setting(read_variables(x, Bounds(lb, ub), options), options)
    constraints = [copy.copy(each) for each in list_constraints(given.get("constraints"))]
    for constraint in constraints:
        if hasattr(constraint, "keep_feasible"):  # x stays while the limits move
            constraint.keep_feasible = False
    derivatives = given.get("jac"), given.get("hess"), given.get("hessp")
    objective = read_objective(given["fun"], given.get("args", ()), *derivatives, setting)
    return NonlinearProgram(setting, objective, read_constraints(constraints, setting))


class Conditions:
    """The optimality conditions at a solution, in the variables that are at no bound."""

    def __init__(self, given: Arguments, result: OptimizeResult) -> None:
        self.x = x = np.array(result["x"], dtype=float)
        if np.size(given.get("x0", x)) != x.size:
            raise ValueError("result must come from program(p), whose x0 has another size")
        whole = pose(given, x, np.zeros(x.size))
        self.blocks = [block.rows for block in whole.blocks]
        self.v = np.concatenate([np.zeros(0), *result["v"][: len(self.blocks)]])
        if self.v.size != whole.low.size:
            raise ValueError("result must come from program(p), which has other constraints")
        m, self.side = self.v.size, np.full(x.size, -1.0)
        sides, self.is_kinked = active_sides(whole, self.v, result["fun"])
        self.row_side, self.side[whole.variables.free] = sides[:m], sides[m:]
        self.rows, self.free = np.flatnonzero(self.row_side), np.flatnonzero(self.side == 0)
        self.v[self.row_side == 0] = 0
        self.held = pose(given, x, self.side)
        gradient, J = derivatives(self.held, self.held.x0)
        self.gradient, self.J = gradient, J[self.rows]
        self.step = max(self.held.derivative_error, EPSILON) ** (1 / 3)

    def residual(self, given: Arguments) -> Array:
        """The Lagrangian's gradient, the misses of the active rows, f, and the held variables."""
        program = pose(given, self.x, self.side)
        if program.x0.size != self.free.size or program.low.size != self.v.size:
            raise ValueError("the program must keep its variables and rows as p changes")
        (f, c), (gradient, J) = program.values(program.x0), derivatives(program, program.x0)
        misses = c - np.where(self.row_side > 0, program.high, program.low)
        held = program.variables.whole[self.side != 0]
        return np.r_[gradient + J.T @ self.v, misses[self.rows], f, held]

    def slope(self, arguments: Callable[[Array], Arguments], p: Array, k: int) -> Array:
        """By central differences. The step suits p's size, unless that is too small to be felt."""
        size = abs(p.flat[k]) or 1.0
        while True:
            above, below = p.copy(), p.copy()
            above.flat[k] += self.step * size
            below.flat[k] -= self.step * size
            high, low = self.residual(arguments(above)), self.residual(arguments(below))
            terms = np.abs(np.r_[high, self.gradient, self.x]).max()
            if size >= 1 or not np.abs(high - low).max() <= 1e-3 * self.step * terms:
                return (high - low) / (above.flat[k] - below.flat[k])
            size = min(1.0, max(1e3 * size, EPSILON))

    def hessian(self) -> Any:
        program, x = self.held, self.held.x0
        program.attach_hessians()
        if program.has_objective_hessian and program.has_row_hessian.all():
            return sparse.csr_array(program.hessian(x, 1.0, self.v))
        if x.size > MOST_DIFFERENCED:
            raise ValueError(f"above {MOST_DIFFERENCED} variables, the program must have Hessians")

        def gradient(j: int, step: float) -> Array:
            slopes, J = derivatives(program, x + step * (np.arange(x.size) == j))
            return slopes + J.T @ self.v

        steps = self.step * typical(program)
        ups, downs = (
            np.minimum(steps, (program.ub - x) / 2),
            np.minimum(steps, (x - program.lb) / 2),
        )
        changes = [gradient(j, ups[j]) - gradient(j, -downs[j]) for j in range(x.size)]
        H = np.array(changes) / (ups + downs)[:, None]
        return sparse.csr_array((H + H.T) / 2)

    def rates(self, slopes: Array) -> tuple[Array, Array, Array]:
        n, m, count = self.free.size, self.rows.size, slopes.shape[1]
        dx, dv = np.zeros((self.x.size, count)), np.zeros((self.v.size, count))
        dx[self.side != 0] = slopes[n + m + 1 :]
        if n:
            K = sparse.bmat([[self.hessian(), self.J.T], [self.J, None]], format="csc")
            if not np.isfinite(K.data).all():
                raise ValueError("the program's derivatives are undefined at the solution")
            # The last column has a solution only if no direction leaves the conditions unchanged.
            probe = np.r_[np.cos(np.arange(1.0, n + 1) ** 2), np.zeros(m)]
            found, is_solved = solve_regularized(K, n, np.c_[-slopes[: n + m], probe])
            dx[self.free], dv[self.rows] = found[:n, :-1], found[n:, :-1]
        else:
            is_solved = np.append(~slopes[:m].any(axis=0), True)
        if not is_solved[-1]:
            warn("The solution is not isolated, so it has no derivative.")
        elif not is_solved.all():
            warn("The active limits are dependent, and a change of p breaks the active set.")
        elif self.is_kinked:
            warn("A limit is met but has no multiplier, so the solution may have a kink here.")
        return dx, dv, slopes[n + m] + self.v[self.rows] @ slopes[n : n + m]


def derivatives(program: NonlinearProgram, x: Array) -> tuple[Array, Any]:
    if not x.size:
        return x, sparse.csr_array((program.low.size, 0))
    program.values(x)  # as in the loop, for functions that store what their derivatives use
    gradient, J = program.derivatives(x)
    return gradient.copy(), sparse.csr_array(J, copy=True)


def typical(program: NonlinearProgram) -> Array:
    return np.maximum(np.abs(program.x0), np.minimum(program.ub - program.lb, 1.0))


def active_sides(program: NonlinearProgram, v: Array, fun: float) -> tuple[Array, bool]:
    """For each row and variable -1, 1 or 0: the limit that holds it. And whether any is in doubt.

    A limit is active if its force outweighs its distance, each in the problem's own units.
    """
    x, unit = program.x0, typical(program)
    (f, c), (gradient, J) = program.values(x), derivatives(program, x)
    values, multipliers = np.r_[c, x], np.r_[v, -(gradient + J.T @ v)]
    # Where the gradient vanishes, its change over a short way gives the size of a force.
    inward = np.where(program.ub - x > x - program.lb, 1e-3, -1e-3) * unit
    nearby = derivatives(program, np.clip(x + inward, program.lb, program.ub))[0]
    forces = np.abs(np.r_[gradient * unit, np.nan_to_num(1e3 * (nearby - gradient)) * unit])
    scale = forces.max(initial=0.0) or 1.0
    low, high = np.r_[program.low, program.lb], np.r_[program.high, program.ub]
    reach = np.r_[abs(J) @ unit, unit]
    reach[reach == 0] = 1.0
    is_upper = high - values < values - low
    distance = np.where(is_upper, high - values, values - low) / reach
    force = np.where(is_upper, multipliers, -multipliers) * reach / scale
    is_active = (low == high) | (force > np.maximum(distance, 0))
    errors = np.r_[-distance, np.abs(force[~is_active]), distance[is_active]]
    if not (errors.max(initial=0.0) < 10 * MISFIT and abs(f - fun) <= MISFIT * (abs(f) + scale)):
        raise ValueError("result must come from program(p), but it is no solution of that")
    small, large = np.sort(np.abs([force, distance]), axis=0)
    in_doubt = (low < high) & ((large < 1e-7) | ((large < 1e-3) & (small > 1e-2 * large)))
    is_active |= in_doubt & (distance <= 0)
    return np.where(is_upper, 1.0, -1.0) * is_active, bool(in_doubt.any())


def solve_regularized(K: Any, n: int, rhs: Array) -> tuple[Array, Mask]:
    """Solve a KKT system that may be singular, and say which columns have a solution."""
    scale = np.ones(K.shape[0])
    for _ in range(6):  # Ruiz's equilibration
        largest = abs(K).max(axis=0).toarray().ravel()
        factor = 1 / np.sqrt(np.where(largest > 0, largest, 1.0))
        K, scale = sparse.diags(factor) @ K @ sparse.diags(factor), scale * factor
    shift = np.where(np.arange(scale.size) < n, SHIFT, -SHIFT)
    factors, rhs = splu(sparse.csc_matrix(K + sparse.diags(shift))), scale[:, None] * rhs
    found = np.zeros_like(rhs)
    for _ in range(5):
        found += factors.solve(rhs - K @ found)
    is_solved = np.abs(rhs - K @ found).max(axis=0) <= UNSOLVED * np.abs(rhs).max(axis=0)
    return scale[:, None] * found, is_solved

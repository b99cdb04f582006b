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
from extrapipm.core.precision import EPSILON
from extrapipm.derivatives.dense_hessian import STRAIGHT, curvature_steps, second_difference
from extrapipm.derivatives.ladder import Ladder
from extrapipm.derivatives.pattern import rows_of, with_entries
from extrapipm.derivatives.region import ORDINARY, generic
from extrapipm.inputs.bounds import read_bounds
from extrapipm.inputs.constraints import list_constraints, read_constraints
from extrapipm.inputs.functions import Setting
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.inputs.reading import real_array
from extrapipm.inputs.variables import read_variables
from extrapipm.nlp.problem import State
from extrapipm.options import parse_options, warn
from extrapipm.results.second_order import (
    Limits,
    Parts,
    curvature_units,
    dense_hessian,
    has_hessian,
    precision,
    total_value,
    weighted_parts,
)

Arguments = Mapping[str, Any]

FEW_VARIABLES = 200  # up to here, each gets its own step in a Hessian by differences
NEARBY = 1e-6  # of a variable's size
MOST_DIFFERENCED = 2000  # variables of a dense Hessian by differences
MISFIT = 1e-4  # a relative error in the optimality conditions that no solution has
SHIFT = 1e-11  # keeps the scaled K regular; refinement takes it out again
UNSOLVED = 1e-6  # the relative residual that shows a singular system


def sensitivity(
    program: Callable[[Any], Arguments], p: Any, result: OptimizeResult
) -> OptimizeResult:
    """The derivatives of a nonlinear program's solution with respect to its parameters.

    The program is not solved again. It takes one factorization, and as a rule four evaluations of
    the functions and their gradients for each parameter.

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


def pose(given: Arguments, x: Array, side: Array, steps: Array | None = None) -> NonlinearProgram:
    """The program at x. A variable whose `side` is not 0 is fixed at that bound."""
    lb, ub = (np.array(limits) for limits in read_bounds(given.get("bounds"), x.size))
    lb[side > 0], ub[side < 0] = ub[side > 0], lb[side < 0]
    options = parse_options({"finite_diff": "3-point", "eps": steps})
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

    steps: Array | None = None  # of differences, the same at every p so that their errors cancel

    def __init__(self, given: Arguments, result: OptimizeResult) -> None:
        self.x = x = np.array(result["x"], dtype=float)
        if (start := np.ravel(given.get("x0", x))).size != x.size:
            raise ValueError("result must come from program(p), whose x0 has another size")
        whole = pose(given, x, np.zeros(x.size))
        self.blocks = [block.rows for block in whole.blocks]
        self.v = np.concatenate([np.zeros(0), *result["v"][: len(self.blocks)]])
        if self.v.size != whole.low.size:
            raise ValueError("result must come from program(p), which has other constraints")
        m, free, variables = self.v.size, whole.variables.free, whole.variables
        self.size = np.minimum(
            np.maximum(first_length(x).clip(1), np.abs(x - start)),
            variables.whole_ub - variables.whole_lb,
        )
        if whole.groups:
            self.steps = variables.pad(difference_steps(whole, self.v, self.size[free]), 1.0)
            whole = pose(given, x, np.zeros(x.size), self.steps)
        limits = Limits(whole, state_of(whole, self.v), self.size[free])
        sides, self.side = limits.active_sides(), np.full(x.size, -1.0)
        self.is_kinked = check_solution(limits, sides != 0, result["fun"])
        self.row_side, self.side[free] = sides[:m], sides[m:]
        self.rows, self.free = np.flatnonzero(self.row_side), np.flatnonzero(self.side == 0)
        self.v[self.row_side == 0] = 0
        self.given, self.state = given, limits.state
        self.J = limits.J[self.rows][:, np.flatnonzero(sides[m:] == 0)]
        self.precision = max(f.digits.precision ** (1 if f.jac else 3 / 4) for f in whole.functions)
        held = np.abs(variables.pad(limits.state.z, 0.0)[self.side != 0])
        self.weights = np.r_[self.size[self.free], np.abs(self.v[self.rows]), 1, held]

    def residual(self, given: Arguments) -> Array:
        """The Lagrangian's gradient, the misses of the active rows, f, and the held variables."""
        program = pose(given, self.x, self.side, self.steps)
        if program.x0.size != self.free.size or program.low.size != self.v.size:
            raise ValueError("the program must keep its variables and rows as p changes")
        state = state_of(program, self.v)
        misses = state.constr - np.where(self.row_side > 0, program.high, program.low)
        held = program.variables.whole[self.side != 0]
        return np.r_[-state.z, misses[self.rows], state.fun, held]

    def slope(self, arguments: Callable[[Array], Arguments], p: Array, k: int) -> Array:
        """The residual's, by central differences in one parameter."""

        def difference(step: float) -> Array:
            above, below = p.copy(), p.copy()
            above.flat[k] += step
            below.flat[k] -= step
            change = self.residual(arguments(above)) - self.residual(arguments(below))
            return change / (above.flat[k] - below.flat[k])

        at = float(p.flat[k])
        length = max(float(first_length(at)), EPSILON) if at else 1.0
        ladder = Ladder(difference, 1, at, length, self.precision, self.weights)
        rounding = self.precision * abs(self.state.fun)
        found = ladder.search(rounding, STRAIGHT * max(abs(at), 1.0), np.inf)
        return (found or ladder.rung(max(ladder.rungs))).estimate

    def hessian(self) -> Any:
        size = self.size[self.free]
        program = pose(self.given, self.x, self.side)
        x, parts = program.x0, weighted_parts(program, self.v)
        if x.size > FEW_VARIABLES and any(function.hess is None for function, _ in parts):
            program.adopt_units(common_factor(program, parts, size) * size, is_fresh=True)
        program.attach_hessians()
        is_given = all(has_hessian(function) for function, _ in parts)
        if (is_given or x.size > FEW_VARIABLES) and all(f.second is not None for f, _ in parts):
            state_of(program, self.v)
            return sparse.csr_array(program.hessian(x, 1.0, self.v))
        if x.size > MOST_DIFFERENCED:
            raise ValueError(f"above {MOST_DIFFERENCED} variables, the program must have Hessians")
        return sparse.csr_array(dense_hessian(program, parts, x, size, np.arange(x.size)))

    def rates(self, slopes: Array) -> tuple[Array, Array, Array]:
        n, m, count = self.free.size, self.rows.size, slopes.shape[1]
        dx, dv = np.zeros((self.x.size, count)), np.zeros((self.v.size, count))
        dx[self.side != 0] = slopes[n + m + 1 :]
        if n:
            H = self.hessian()
            units = curvature_units(H.diagonal(), self.size[self.free])
            norms = np.sqrt((self.J * self.J) @ units**2)
            scale = np.append(units, 1 / np.where(norms > 0, norms, 1))
            K = sparse.bmat([[H, self.J.T], [self.J, None]], format="csc")
            if not np.isfinite(K.data).all():
                raise ValueError("the program's derivatives are undefined at the solution")
            # The last column has a solution only if no direction leaves the conditions unchanged.
            probe = np.r_[np.cos(np.arange(1.0, n + 1) ** 2) / units, np.zeros(m)]
            found, is_solved = solve_regularized(K, n, scale, np.c_[-slopes[: n + m], probe])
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


def first_length(value: Any) -> Array:
    """A guess at the unit of a number. A large one may be a timestamp."""
    return np.minimum(np.abs(value), np.maximum(ORDINARY, np.sqrt(np.abs(value))))


def state_of(program: NonlinearProgram, v: Array) -> State:
    """At its x0, with the z that makes it stationary."""
    x = program.x0
    f, c = program.values(x)
    gradient, J = program.derivatives(x) if x.size else (x, np.zeros((c.size, 0)))
    return State(x, f, c, gradient, J, v, -(gradient + v @ J), 0.0, 0.0)


def difference_steps(program: NonlinearProgram, v: Array, size: Array) -> Array:
    """Those that suit second differences of the functions that have no `jac`."""
    x, region = program.x0, program.setting.region
    if not (plain := [(f, weights) for f, weights in weighted_parts(program, v) if not f.jac]):
        return EPSILON ** (1 / 4) * size
    return curvature_steps(total_value(plain), region, x, size, np.arange(x.size), precision(plain))


def common_factor(program: NonlinearProgram, parts: Parts, size: Array) -> float:
    """By which all the sizes are off, as one search along a generic direction finds it."""
    x, region, value = program.x0, program.setting.region, total_value(parts)
    base, direction = value(x), size * generic(x.size)

    def curvature(step: float) -> Array:
        return np.array([second_difference(value, region, x, base, step * direction) / step**2])

    ladder = Ladder(curvature, 2, 0.0, 1.0, precision(parts), np.ones(1))
    found = ladder.search(precision(parts) * abs(base), STRAIGHT, 0.5)
    return found.step / ladder.first if found else 1.0


def check_solution(limits: Limits, is_active: Mask, fun: float) -> bool:
    """Refuse a point that is no solution. Return whether a limit is met with no multiplier."""
    program, state, size = limits.program, limits.state, limits.size
    # Where a gradient vanishes, its change over the variable's size says what is small.
    change = np.zeros(size.size)
    for part in (NEARBY, NEARBY**2) if size.size else ():
        region = program.setting.region
        x = region.moved(state.x, region.inward(state.x, part * size * generic(size.size)))
        program.values(x)
        gradient, J = program.derivatives(x)
        change = np.abs(gradient + state.v @ J + state.z) / part
        if np.isfinite(change).all():
            break
    terms = limits.terms + np.nan_to_num(change)
    terms += NEARBY * np.median(terms * size) / size if size.size else 0
    reach = limits.reach(size)
    distance = limits.distance / np.where(reach > 0, reach, 1.0)
    strength = limits.strength(terms)
    errors = np.r_[
        -distance, np.abs(strength[~is_active]), -strength[is_active & ~limits.is_equality]
    ]
    is_level = abs(state.fun - fun) <= MISFIT * (abs(fun) + (terms * size).max(initial=0.0))
    if not (errors.max(initial=0.0) < 10 * MISFIT and is_level):
        raise ValueError("result must come from program(p), but it is no solution of that")
    small, large = np.sort(np.abs([strength, distance]), axis=0)
    is_weak = (large < 1e-7) | ((large < 1e-3) & (small > 1e-2 * large))
    return bool((is_weak & ~limits.is_equality).any())


def solve_regularized(K: Any, n: int, scale: Array, rhs: Array) -> tuple[Array, Mask]:
    """Solve a KKT system that may be singular, and say which columns have a solution."""
    rows, columns = K.indices, rows_of(K.indptr)  # it is stored by columns
    for _ in range(6):  # Ruiz's equilibration
        largest = np.zeros(scale.size)
        np.maximum.at(largest, columns, np.abs(K.data) * scale[rows] * scale[columns])
        scale = scale / np.sqrt(np.where(largest > 0, largest, 1.0))
    K = with_entries(K, K.data * scale[rows] * scale[columns])
    shift = np.where(np.arange(scale.size) < n, SHIFT, -SHIFT)
    factors, rhs = splu(sparse.csc_matrix(K + sparse.diags(shift))), scale[:, None] * rhs
    found = np.zeros_like(rhs)
    for _ in range(5):
        found += factors.solve(rhs - K @ found)
    is_solved = np.abs(rhs - K @ found).max(axis=0) <= UNSOLVED * np.abs(rhs).max(axis=0)
    return scale[:, None] * found, is_solved

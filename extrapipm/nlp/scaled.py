"""The problem in the loop's own units, and its iterates."""

import math

import numpy as np
from scipy.sparse import csr_array

from extrapipm.arrays import Array
from extrapipm.nlp.problem import AnyMatrix, Problem, State
from extrapipm.path.limits import Limits

NEAR_BOUND = 1e-4  # below this a slack is more accurate than its variable's distance to the bound
SLACK_RESET = 0.1  # a row's slack becomes its distance to the limit, if that is this share of it
SPREAD = 1e10  # how far a multiplier may be from mu / s
GREATEST_RISE = 0.5  # of f, relatively, in a step that only the residual judges
SMALLEST = 1e-100  # stands for a slack of zero in the barrier function
ROUNDING = 10 * float(np.finfo(float).eps)


def largest(v: Array) -> float:
    """The largest magnitude, which is zero in an empty vector."""
    return float(np.abs(v).max(initial=0.0))


def least_share(x: Array, dx: Array) -> float:
    """The share of the step dx below which only rounding is left of it."""
    return ROUNDING / max(largest(dx / (np.abs(x) + ROUNDING)), ROUNDING)


def scatter(size: int) -> Array:
    """Fixed numbers between -1 and 1 with no symmetry, from the golden ratio."""
    return 2 * (np.arange(1, size + 1) ** 1.5 * 0.6180339887498949 % 1) - 1


def nudged(x: Array, share: float) -> Array:
    """A point near x, in no particular direction."""
    return x + share * np.maximum(1, np.abs(x)) * scatter(x.size)


def transposed_product(matrix: AnyMatrix, v: Array) -> Array:
    return v @ matrix if isinstance(matrix, np.ndarray) else matrix.T @ v


def is_finite(matrix: AnyMatrix) -> bool:
    return bool(np.isfinite(matrix.data if isinstance(matrix, csr_array) else matrix).all())


class Iterate:
    """A point w = (x, y, s, z) with what has been evaluated there.

    `fun`, `constr`, `gradient` and `jacobian` are the user's own. The rest is scaled.
    """

    fun: float
    constr: Array
    f: float
    rows: Array
    room: Array  # c_I: how far each limit is from being violated
    infeasibility: float  # the 1-norm of c_E and of c_I - s
    logs: float  # the sum of log s
    gradient: Array
    jacobian: AnyMatrix
    pull: Array  # g - A'y
    residual: Array  # F at mu = 0
    is_on_limits = False  # with no slack in the active limits, and no multiplier in the others

    def __init__(self, limits: Limits, w: Array) -> None:
        self.w = w
        self.x, self.y, self.s, self.z = limits.split(w)

    def barrier(self, mu: float) -> float:
        return self.f - mu * self.logs

    def is_far_above(self, other: "Iterate") -> bool:
        """Whether f is much higher than at `other`: a high plateau has a small residual too."""
        explained = largest(other.y) * other.infeasibility + float(other.s @ other.z)
        return self.f > other.f + explained + GREATEST_RISE * max(1.0, abs(other.f))

    def mean_product(self) -> float:
        return float(self.s @ self.z) / self.s.size if self.s.size else 0.0


class ScaledProblem:
    """Minimize `weight` f with each row multiplied by its `row_scale`."""

    def __init__(self, problem: Problem, weight: float, row_scale: Array) -> None:
        self.problem, self.weight, self.row_scale = problem, weight, row_scale
        self.n, self.m = problem.x0.size, row_scale.size
        low, high = problem.low * row_scale, problem.high * row_scale
        self.limits = Limits(self.n, np.append(problem.lb, low), np.append(problem.ub, high))
        self.index, self.sign, self.limit = self.limits.describe()
        self.bounds = self.limits.bounds
        self.equal = np.flatnonzero(self.limits.equalities)
        self.equal_value = low[self.equal]
        self.kept = np.append(np.zeros(self.n, bool), problem.keep_feasible)[self.index]
        self.keeps_rows = bool(self.kept.any())
        self.near_bound = (
            NEAR_BOUND * np.minimum(1, problem.ub - problem.lb)[self.index[: self.bounds]]
        )
        self.offset = np.zeros(self.m)  # by which degenerate rows are eased
        self.is_curved = not problem.linear.all()

    def evaluate(self, point: Iterate) -> bool:
        """Evaluate f and c, inside the bounds, and say whether the point can be used."""
        if not np.isfinite(point.w).all():
            return False
        if self.bounds:
            np.minimum(np.maximum(point.x, self.problem.lb), self.problem.ub, out=point.x)
        self.assign_values(point, *self.problem.values(point.x))
        is_outside = self.keeps_rows and (point.room[self.kept] < 0).any()
        return math.isfinite(point.f + point.rows.sum()) and not is_outside

    def visit(self, w: Array) -> Iterate | None:
        """The trial point at w, which is taken over. None if it cannot be used."""
        point = Iterate(self.limits, w)
        s = point.s
        if self.bounds:
            near = np.flatnonzero(s[: self.bounds] < self.near_bound)
            point.x[self.index[near]] = self.limit[near] + self.sign[near] * s[near]
        if not self.evaluate(point):
            return None
        # A slack that follows its limit costs no infeasibility.
        follows = point.room > np.where(self.kept, NEAR_BOUND, SLACK_RESET) * s
        follows[: self.bounds] = point.room[: self.bounds] >= self.near_bound
        np.copyto(s, point.room, where=follows)
        self.measure(point)
        return point

    def room(self, x: Array, rows: Array) -> Array:
        """c_I"""
        return self.sign * (np.concatenate((x, rows))[self.index] - self.limit)

    def assign_values(self, point: Iterate, fun: float, constr: Array) -> None:
        point.fun, point.constr = fun, constr
        point.f, point.rows = self.weight * fun, self.row_scale * constr - self.offset
        point.room = self.room(point.x, point.rows)

    def measure(self, point: Iterate) -> None:
        """Set the filter's two measures from the values and the slacks."""
        gaps = point.room[self.bounds :] - point.s[self.bounds :]
        misses = point.rows[self.equal] - self.equal_value
        point.infeasibility = float(np.abs(gaps).sum() + np.abs(misses).sum())
        point.logs = float(np.log(point.s).sum())

    def differentiate(self, point: Iterate) -> bool:
        """Evaluate the derivatives and the residual, and say whether they are finite."""
        point.gradient, point.jacobian = self.problem.derivatives(point.x)
        self.refresh(point)
        return bool(np.isfinite(point.pull).all()) and is_finite(point.jacobian)

    def settle(self, point: Iterate, mu: float) -> bool:
        """Make an accepted trial point an iterate, if its derivatives are finite."""
        if mu:
            central = mu / point.s
            np.minimum(np.maximum(point.z, central / SPREAD), central * SPREAD, out=point.z)
        return self.differentiate(point)

    def recentred(self, w: Array, product: float) -> Array:
        """A copy of w with the smaller of each s and z raised, to make `product` at least."""
        w = w.copy()
        _, _, s, z = self.limits.split(w)
        low = np.flatnonzero(s * z < product)
        larger = np.maximum(np.maximum(s[low], z[low]), math.sqrt(product))
        s[low] = np.where(s[low] < z[low], product / larger, larger)
        z[low] = product / s[low]
        self.limits.align(w)
        return w

    def refresh(self, point: Iterate) -> None:
        """Bring the residual up to date with the slacks and multipliers."""
        self.limits.align(point.w)
        point.pull = self.pull(point, point.y)
        point.residual = self.limits.residual(point.w, point.pull, point.rows)

    def pull(self, point: Iterate, y: Array, share: float = 1.0) -> Array:
        """share * g - A'y, with the derivatives at `point`."""
        return share * self.weight * point.gradient - transposed_product(
            point.jacobian, self.row_scale * y
        )

    def bound_forces(self, z: Array) -> Array:
        """The signed sum of each variable's multipliers."""
        bounds = slice(self.bounds)
        return np.bincount(self.index[bounds], (self.sign * z)[bounds], self.n).astype(float)

    def with_multipliers(self, point: Iterate, w: Array) -> Iterate:
        """The same x and evaluations, with the slacks and multipliers of w."""
        other = Iterate(self.limits, w)
        other.x[:] = point.x
        self.assign_values(other, point.fun, point.constr)
        other.gradient, other.jacobian = point.gradient, point.jacobian
        self.measure(other)
        self.refresh(other)
        return other

    def error(self, point: Iterate, mu: float) -> float:
        """max |F_mu|"""
        products = self.limits.size - self.limits.pairs
        return max(largest(point.residual[:products]), largest(point.residual[products:] - mu))

    def distance(self, point: Iterate, mu: float) -> float:
        """The 2-norm of F_mu."""
        residual = point.residual.copy()
        residual[self.limits.size - self.limits.pairs :] -= mu
        return float(np.sqrt(residual @ residual))

    def state(self, point: Iterate) -> State:
        """The iterate in the user's units and signs."""
        problem = self.problem
        excess = np.maximum(problem.low - point.constr, point.constr - problem.high)
        return State(
            x=point.x.copy(),
            fun=point.fun,
            constr=point.constr,
            gradient=point.gradient,
            jacobian=point.jacobian,
            v=self.row_scale * point.y / -self.weight + 0.0,
            z=self.bound_forces(point.z) / -self.weight + 0.0,
            violation=float(excess.max(initial=0.0)),
            optimality=largest(point.residual[: self.n]) / self.weight,
        )

"""The problem in the loop's own units, and its iterates."""

import numpy as np
from scipy.sparse import csr_array

from extrapipm.arrays import Array
from extrapipm.nlp.problem import AnyMatrix, Problem, State
from extrapipm.path.limits import Limits

NEAR_BOUND = 1e-4  # below this a slack is more accurate than its variable's distance to the bound
SLACK_RESET = 1.0


def largest(v: Array) -> float:
    """The largest magnitude, which is zero in an empty vector."""
    return float(np.abs(v).max(initial=0.0))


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

    def __init__(self, limits: Limits, w: Array) -> None:
        self.w = w
        self.x, self.y, self.s, self.z = limits.split(w)

    def barrier(self, mu: float) -> float:
        return self.f - mu * self.logs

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
        self.is_curved = not problem.linear.all()

    def visit(self, w: Array) -> Iterate | None:
        """Evaluate f and c at w, which is taken over. None if the point cannot be used."""
        point = Iterate(self.limits, w)
        x, s = point.x, point.s
        if not np.isfinite(w).all():
            return None
        if self.bounds:
            near = np.flatnonzero(s[: self.bounds] < NEAR_BOUND)
            x[self.index[near]] = self.limit[near] + self.sign[near] * s[near]
            np.clip(x, self.problem.lb, self.problem.ub, out=x)
        self.assign_values(point, *self.problem.values(x))
        if not np.isfinite(point.f + point.rows.sum()):
            return None
        room = point.room
        if self.keeps_rows and (room[self.kept] < 0).any():
            return None
        # A slack that follows its limit costs no infeasibility.
        follows = room > SLACK_RESET * s
        follows[: self.bounds] = room[: self.bounds] >= NEAR_BOUND
        if self.keeps_rows:
            follows |= self.kept & (room > NEAR_BOUND * s)
        np.copyto(s, room, where=follows)
        self.measure(point)
        return point

    def assign_values(self, point: Iterate, fun: float, constr: Array) -> None:
        point.fun, point.constr = fun, constr
        point.f, point.rows = self.weight * fun, self.row_scale * constr
        point.room = self.sign * (np.concatenate((point.x, point.rows))[self.index] - self.limit)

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

    def refresh(self, point: Iterate) -> None:
        """Bring the residual up to date with the slacks and multipliers."""
        self.limits.align(point.w)
        point.pull = self.pull(point, point.y)
        point.residual = self.limits.residual(point.w, point.pull, point.rows)

    def pull(self, point: Iterate, y: Array) -> Array:
        """g - A'y, with the derivatives at `point`."""
        return self.weight * point.gradient - transposed_product(point.jacobian, self.row_scale * y)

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
        problem, bounds = self.problem, self.bounds
        z = np.bincount(self.index[:bounds], (self.sign * point.z)[:bounds], self.n) / -self.weight
        excess = np.maximum(problem.low - point.constr, point.constr - problem.high)
        return State(
            x=point.x.copy(),
            fun=point.fun,
            constr=point.constr,
            gradient=point.gradient,
            jacobian=point.jacobian,
            v=self.row_scale * point.y / -self.weight + 0.0,
            z=z + 0.0,
            violation=float(excess.max(initial=0.0)),
            optimality=largest(point.residual[: self.n]) / self.weight,
        )

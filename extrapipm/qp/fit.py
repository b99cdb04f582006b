"""The last digits of a least-squares fit, by a primal active-set method on the matrix itself.

This is Nocedal and Wright's active-set method for convex QPs, with each step from orthogonal
factorizations. It starts at the solution of the normal equations, so few limits are left to change.
"""

from time import perf_counter

import numpy as np
from scipy.linalg import lstsq, qr, solve_triangular

from extrapipm.arrays import Array, Mask
from extrapipm.core.precision import ROUNDING
from extrapipm.options import Options
from extrapipm.qp.program import Program
from extrapipm.qp.solution import Solution
from extrapipm.status import LIMIT, NUMERICAL, SOLVED

MET = 1e-7  # a limit with a multiplier is held from the start if it is this near, relatively
DEPENDENT = 1e-12  # the share of a row that must be left beside the other rows that are held


class Fit:
    """Minimize |R x - d| within the limits of `start`, in units where R has columns of norm 1.

    `side` is 1 where a variable or row is held at its lower limit, -1 at its upper one, or else 0.
    """

    def __init__(self, R: Array, d: Array, start: Solution) -> None:
        program, norms = start.program, np.linalg.norm(R, axis=0)
        self.n, self.d = program.n, d
        columns = 1 / np.where(norms > 0, norms, 1)
        A = (program.A.unwrap() if program.A.dense else program.A.unwrap().toarray()) * columns
        rows = np.linalg.norm(A, axis=1)
        self.unit = np.r_[columns, np.where(rows > 0, rows, 1)]
        self.R, self.A, self.x = R * columns, A / self.unit[self.n :, None], start.x / columns
        self.lower, self.upper = program.lower / self.unit, program.upper / self.unit
        self.is_equality = self.lower >= self.upper
        self.side = np.where(self.is_equality, 1, np.sign(start.multipliers))
        distance = np.abs(self.values(self.x) - self.held_limits())
        self.side[(distance > MET * np.abs(self.x).max()) & ~self.is_equality] = 0
        self.multipliers, self.noise = np.zeros(self.side.size), 0.0
        self.residual = self.R @ self.x - d

    def values(self, x: Array) -> Array:
        return np.r_[x, self.A @ x]

    def held_limits(self) -> Array:
        return np.where(self.side > 0, self.lower, self.upper)

    def find_step(self) -> Array:
        """To the best point on the held limits. It also sets their multipliers there."""
        n, limits = self.n, self.held_limits()
        is_free, rows = self.side[:n] == 0, np.flatnonzero(self.side[n:])
        step = np.where(is_free, 0.0, limits[:n] - self.x)
        Q, T, order = np.eye(is_free.sum()), np.zeros((0, 0)), rows[:0]
        if rows.size and is_free.any():
            Q, T, order = qr(self.A[rows][:, is_free].T, pivoting=True)
        rank = np.count_nonzero(np.abs(T.diagonal()) > DEPENDENT)
        rows, T, across, along = rows[order[:rank]], T[:rank, :rank], Q[:, :rank], Q[:, rank:]
        if rank:
            missing = limits[n + rows] - self.A[rows] @ (self.x + step)
            step[is_free] = across @ solve_triangular(T, missing, "T")
        # Updated, not recomputed: a huge x would bury the multipliers in its rounding errors.
        residual, reduced = self.R @ (self.x + step) - self.d, self.R[:, is_free] @ along
        for _ in range(2 if reduced.size else 0):
            change = lstsq(reduced, -residual, ROUNDING, lapack_driver="gelsy")[0]
            step[is_free] += along @ change
            residual += reduced @ change
        gradient, self.multipliers = self.R.T @ residual, np.zeros(self.side.size)
        if rank:
            self.multipliers[n + rows] = solve_triangular(T, across.T @ gradient[is_free])
        self.multipliers[:n] = (gradient - self.multipliers[n:] @ self.A) * ~is_free
        self.residual, self.noise = residual, ROUNDING * np.abs(residual).sum()
        return step

    def advance(self, step: Array) -> bool:
        """Take the step up to the first limit in its way, and say whether there was none."""
        now, change = self.values(self.x), self.values(step)
        slack = np.maximum(np.where(change < 0, now - self.lower, self.upper - now), 0)
        rounding = ROUNDING * np.abs(self.x + step).max()
        blocking = np.flatnonzero((self.side == 0) & (np.abs(change) > slack + rounding))
        if not blocking.size:
            self.x += step
            return True
        lengths = slack[blocking] / np.abs(change[blocking])
        first = blocking[lengths.argmin()]
        self.x += lengths.min() * step
        self.side[first] = -np.sign(change[first])
        return False

    def wrong_signs(self) -> Mask:
        return (self.side * self.multipliers < 0) & ~self.is_equality

    def run(self, deadline: float) -> int:
        least, tried = np.inf, np.zeros(self.side.size, bool)
        for _ in range(10 * self.side.size + 10):
            if perf_counter() >= deadline:
                return LIMIT
            if not self.advance(self.find_step()):
                continue
            # A limit whose release gained nothing is not tried again until something else has.
            if (norm := np.linalg.norm(self.R @ self.x - self.d)) < least:
                least, tried[:] = float(norm), False
            wrong = np.abs(self.multipliers) * (self.wrong_signs() & ~tried)
            if wrong.max() <= self.noise:
                return SOLVED
            self.side[wrong.argmax()], tried[wrong.argmax()] = 0, True
        return NUMERICAL


def refine_fit(
    R: Array, d: Array, start: Solution, program: Program, options: Options, deadline: float
) -> tuple[int, Solution]:
    """Why it ended, and a point of `program`, which minimizes |r|^2 / 2 with the further rows
    R x - r = d. `start` solves the normal equations, and is kept if it cannot be bettered.
    """
    fit, n = Fit(R, d, start), start.program.n

    def tested(x: Array, r: Array, multipliers: Array) -> Solution:
        multipliers = np.r_[multipliers[:n], 0 * r, multipliers[n:], -r]
        return Solution.at(program, np.r_[x, r], multipliers, options)

    status = fit.run(deadline)
    x = np.clip(fit.x * fit.unit[:n], program.lower[:n], program.upper[:n])
    refined = tested(x, fit.residual, np.where(fit.wrong_signs(), 0, fit.multipliers) / fit.unit)
    if refined.is_optimal or (status == LIMIT and refined.is_feasible):
        return status, refined
    return LIMIT if status == LIMIT else SOLVED, tested(start.x, R @ start.x - d, start.multipliers)

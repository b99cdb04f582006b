"""The quadratic program that gives a step, and with its multipliers the optimality test."""

from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.linalg.matrix import Matrix
from extrapipm.options import Options
from extrapipm.qp.program import Program
from extrapipm.qp.solver import Solver

OPTIONS = Options(atol=1e-10, rtol=1e-10, maxiter=50)
FAR = 1e8  # in expected steps: a limit or cut beyond this is left out


class Model(NamedTuple):
    """Planes height + slope @ d, for a step d between `lower` and `upper`.

    The largest of the objective's planes models its change. The largest of the others, or zero,
    models the violation, except that those which are hard may not rise above zero at all.
    """

    height: Array
    slope: Array
    is_objective: Mask
    is_hard: Mask
    lower: Array
    upper: Array

    def at(self, d: Array) -> tuple[float, float]:
        """The change of the objective, and the violation."""
        planes = self.height + self.slope @ d
        return planes[self.is_objective].max(), planes[~self.is_objective].max(initial=0.0)


class Solution(NamedTuple):
    model: Model
    step: Array
    weights: Array  # one for each plane; the objective's add up to 1
    z: Array
    nfactor: int
    nsolve: int


def solve_model(model: Model, metric: Array, penalty: float, length: float) -> Solution | None:
    """Minimize change + penalty * violation + d' metric d / 2, for a step of about `length`."""
    n, is_objective = model.lower.size, model.is_objective
    unit = float(np.linalg.norm(model.slope[is_objective], axis=1).mean()) or penalty
    scale = np.where(is_objective, 1 / unit, 1.0)
    is_soft = ~(is_objective | model.is_hard)
    A = np.column_stack((scale[:, None] * model.slope, -1.0 * is_objective, -1.0 * is_soft))
    b = -scale * model.height / length
    H, f = np.zeros((n + 2, n + 2)), np.zeros(n + 2)
    H[:n, :n], f[n:] = (metric + metric.T) * (length / unit / 2), (1.0, penalty / unit)
    lb = np.append(model.lower / length, (-np.inf, 0.0))
    ub = np.append(model.upper / length, (np.inf, np.inf))
    lb[lb < -FAR], ub[ub > FAR] = -np.inf, np.inf
    if not (np.isfinite(H).all() and np.isfinite(A).all()) or np.isnan(b).any():
        return None
    near = b < FAR + b[is_objective].min()
    rows = int(near.sum())
    program = Program(
        Matrix(n + 2, n + 2, H.ravel()),
        f,
        Matrix(rows, n + 2, A[near].ravel()),
        np.append(lb, np.full(rows, -np.inf)),
        np.append(ub, b[near]),
    )
    if (outcome := Solver(forgets=True).solve(program, OPTIONS, np.inf)) is None:
        return None
    x, multipliers, weights = outcome.solution.x, -outcome.solution.multipliers, np.zeros(b.size)
    weights[near] = np.maximum(multipliers[n + 2 :], 0.0)
    total = weights[is_objective].sum()
    if not (total > 0 and np.isfinite(x).all() and np.isfinite(weights).all()):
        return None
    step = np.clip(length * x[:n], model.lower, model.upper)
    weights, z = weights * scale * (unit / total), multipliers[:n] * (unit / total)
    return Solution(model, step, weights, z, outcome.nfactor, outcome.nsolve)

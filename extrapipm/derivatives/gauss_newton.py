"""The Hessian of a sum of squares, from the Jacobian of its residuals.

The Gauss-Newton term is damped as in Levenberg and Marquardt's method, by how well it foretold the
first trial point of each step. Where the cost falls slowly the residuals are large, and a secant
estimate of their own curvature is added, as in Dennis, Gay and Welsch's NL2SOL.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags

from extrapipm.arrays import Array
from extrapipm.derivatives.pattern import rows_of, with_entries
from extrapipm.nlp.problem import AnyMatrix

FIRST_DAMPING = 1e-6  # of each variable's own curvature
LEAST_DAMPING = 1e-15
LEAST_RAISE = 1e-2  # of the curvature along a step that failed
POOR, GOOD, EXACT = 0.25, 0.75, 0.999  # shares of the foretold gain
RAISE, LOWER, DROP = 4.0, 10.0, 100.0  # factors on the damping after each
SLOW = 0.2  # a smaller relative fall in the cost means large residuals, after Fletcher and Xu
ROUNDING = 1e-12  # of the cost: a smaller gain cannot be measured


class Model(NamedTuple):
    x: Array
    cost: float
    gradient: Array
    J: AnyMatrix
    square: AnyMatrix  # the Gauss-Newton term
    H: AnyMatrix  # with the secant term, if that is used


def scale_rows(J: AnyMatrix, factors: Array) -> AnyMatrix:
    if isinstance(J, np.ndarray):
        return J * factors[:, None]
    return with_entries(J, J.data * factors[rows_of(J.indptr)])


class GaussNewton:
    last: Model | None = None
    secant: Array | None = None
    is_judged = True  # whether the last model has met its first trial point
    damping = FIRST_DAMPING
    sizes: Array | float = 0.0  # the largest curvature that each variable has had, as in MINPACK

    def note_trial(self, x: Array, cost: float) -> None:
        if self.is_judged or (model := self.last) is None or not (step := x - model.x).any():
            return
        self.is_judged = True
        curvature, damped = float(step @ (model.H @ step)), float((self.sizes * step) @ step)
        # With no constraints this is the foretold gain, and with them it is still positive.
        gain = abs(curvature) / 2 + self.damping * damped
        if gain > ROUNDING * abs(model.cost):
            share = 1 - (cost - model.cost - model.gradient @ step - curvature / 2) / gain
            if not share > POOR:
                self.damping = RAISE * max(self.damping, LEAST_RAISE * abs(curvature) / damped)
            elif share > GOOD:
                factor = DROP if abs(share - 1) < 1 - EXACT else LOWER
                self.damping = max(self.damping / factor, LEAST_DAMPING)

    def hessian(
        self, x: Array, J: AnyMatrix, cost: float, slopes: Array, bends: Array, weight: float
    ) -> AnyMatrix:
        """`slopes` and `bends` are the cost's derivatives in each residual."""
        if self.last is None or not np.array_equal(self.last.x, x):
            root = scale_rows(J, np.sqrt(bends))
            square, gradient = root.T @ root, slopes @ J
            self.sizes = np.maximum(self.sizes, (J * J).sum(axis=0))
            H = square
            if isinstance(J, np.ndarray) and self.learns(x, J, cost, slopes, gradient):
                H = square + self.secant
            self.last, self.is_judged = Model(x.copy(), cost, gradient, J, square, H), False
        H, extra = self.last.H, self.damping * self.sizes
        if isinstance(H, np.ndarray):
            return weight * (H + np.diag(extra))
        total = csr_array(weight * (H + diags(extra)))
        total.sum_duplicates()
        total.indices, total.indptr = total.indices.astype(np.int32), total.indptr.astype(np.int32)
        return total

    def learns(self, x: Array, J: Array, cost: float, slopes: Array, gradient: Array) -> bool:
        """Update the secant term, and say whether to use it."""
        if (last := self.last) is None:
            return False
        S = np.zeros((x.size, x.size)) if self.secant is None else self.secant
        step, change, wanted = x - last.x, gradient - last.gradient, gradient - slopes @ last.J
        own = float(step @ S @ step)
        missed = cost - last.cost - last.gradient @ step - step @ (last.square @ step) / 2
        is_better = bool(abs(missed - own / 2) <= abs(missed) + ROUNDING * cost)
        if own:
            S = S * min(1.0, abs(float(step @ wanted) / own))
        if (along := change @ step) > 0:
            error = wanted - S @ step
            half = np.outer(error - (error @ step) / (2 * along) * change, change) / along
            S = S + half + half.T
        self.secant = S if np.isfinite(S).all() else None
        return self.secant is not None and is_better and cost > (1 - SLOW) * last.cost

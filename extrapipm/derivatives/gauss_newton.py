"""The Hessian of a sum of squares, from the Jacobian of its residuals."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags

from extrapipm.arrays import Array, Mask
from extrapipm.derivatives.pattern import rows_of, with_entries
from extrapipm.nlp.problem import AnyMatrix

FIRST_DAMPING = 1e-6  # of each variable's own curvature
LEAST_DAMPING = 1e-15
LEAST_RAISE = 1e-2  # of the curvature along a step that failed
POOR, GOOD, EXACT = 0.25, 0.75, 0.999  # ratios of the decrease to the predicted one
RAISE, LOWER, DROP = 4.0, 10.0, 100.0  # factors on the damping after each
SLOW = 0.2  # a smaller relative fall in the cost means large residuals, after Fletcher and Xu
SLIGHT = 0.03  # an error in the curvature that hardly slows Gauss-Newton's steps
LEAST_DECREASE = 1e-12  # of the cost, that can be measured
FADING = 0.7  # of a column's remembered norm, in each iteration
MOST_REMEMBERED = 1e3  # times its present norm
SHORT_ROW = 100  # entries


def scale_rows(J: AnyMatrix, factors: Array) -> AnyMatrix:
    if isinstance(J, np.ndarray):
        return J * factors[:, None]
    return with_entries(J, J.data * factors[rows_of(J.indptr)])


def scale_columns(J: AnyMatrix, factors: Array) -> AnyMatrix:
    if isinstance(J, np.ndarray):
        return J * factors
    return with_entries(J, J.data * factors[J.indices])


def column_norms(J: Any) -> Array:
    return np.sqrt(np.ones(J.shape[0]) @ (J * J))


def remembered_norms(norms: Array, last: Array | None) -> Array:
    """MINPACK keeps the largest for ever, which freezes a variable after a wild start."""
    if last is None:
        return norms
    return np.maximum(norms, np.minimum(FADING * last, MOST_REMEMBERED * norms))


def long_rows(J: csr_array) -> Mask:
    """Those that alone would give J'J more entries than J has."""
    return np.diff(J.indptr) > max(J.nnz**0.5, SHORT_ROW)


class Secant:
    """An estimate of the residuals' own curvature, as in Dennis, Gay and Welsch's NL2SOL."""

    last: tuple[Array, AnyMatrix, AnyMatrix, float, Array] | None = None
    S: Array | None = None

    def update(
        self, x: Array, J: AnyMatrix, root: AnyMatrix, cost: float, slopes: Array, gradient: Array
    ) -> Array | None:
        """The estimate, if the cost falls slowly and it predicted the last step better than none.

        root'root is the Gauss-Newton term, and `slopes` are the cost's in each residual.
        """
        last, self.last = self.last, (x, J, root, cost, gradient)
        if last is None or x.size > slopes.size:
            return None
        last_x, last_J, last_root, last_cost, last_gradient = last
        image = last_root @ (step := x - last_x)
        square = float(image @ image) / 2
        missed = cost - last_cost - float(last_gradient @ step) - square
        if self.S is None and (cost < (1 - SLOW) * last_cost or abs(missed) < SLIGHT * square):
            return None
        S = np.zeros((x.size, x.size)) if self.S is None else self.S
        change, wanted, own = (
            gradient - last_gradient,
            gradient - slopes @ last_J,
            float(step @ S @ step),
        )
        is_better = abs(missed - own / 2) <= abs(missed) + LEAST_DECREASE * cost
        if own:
            S = S * min(1.0, abs(float(step @ wanted) / own))
        if (along := float(change @ step)) > 0:
            error = wanted - S @ step
            half = (error - (error @ step) / (2 * along) * change)[:, None] * (change / along)
            S = S + half + half.T
        self.S = S if np.isfinite(S.sum()) else None
        return self.S if is_better and cost > (1 - SLOW) * last_cost else None


class Quadratic(NamedTuple):
    x: Array
    cost: float
    gradient: Array
    H: AnyMatrix
    sizes: Array  # of each variable's curvature


class GaussNewton:
    """For the interior-point loop, which takes the fits with nonlinear constraints.

    It is damped by how well it predicted the first trial point of each step.
    """

    last: Quadratic | None = None
    norms: Array | None = None
    is_judged = True  # whether the last model has met its first trial point
    damping = FIRST_DAMPING

    def __init__(self) -> None:
        self.secant = Secant()

    def note_trial(self, x: Array, cost: float) -> None:
        if self.is_judged or (model := self.last) is None or not (step := x - model.x).any():
            return
        self.is_judged = True
        curvature, damped = float(step @ (model.H @ step)), float((model.sizes * step) @ step)
        # With no constraints this is the predicted decrease, and with them it is still positive.
        decrease = abs(curvature) / 2 + self.damping * damped
        if decrease > LEAST_DECREASE * abs(model.cost):
            ratio = 1 - (cost - model.cost - model.gradient @ step - curvature / 2) / decrease
            if not ratio > POOR:
                self.damping = RAISE * max(self.damping, LEAST_RAISE * abs(curvature) / damped)
            elif ratio > GOOD:
                factor = DROP if abs(ratio - 1) < 1 - EXACT else LOWER
                self.damping = max(self.damping / factor, LEAST_DAMPING)

    def hessian(
        self, x: Array, J: AnyMatrix, cost: float, slopes: Array, bends: Array, weight: float
    ) -> AnyMatrix:
        """`slopes` and `bends` are the cost's derivatives in each residual."""
        if self.last is None or not np.array_equal(self.last.x, x):
            x, root, gradient = x.copy(), scale_rows(J, np.sqrt(bends)), slopes @ J
            H, self.norms = root.T @ root, remembered_norms(column_norms(J), self.norms)
            if isinstance(J, np.ndarray):
                S = self.secant.update(x, J, root, cost, slopes, gradient)
                H = H if S is None else H + S
            self.last, self.is_judged = Quadratic(x, cost, gradient, H, self.norms**2), False
        H, extra = self.last.H, self.damping * self.last.sizes
        if isinstance(H, np.ndarray):
            return weight * (H + np.diag(extra))
        total = csr_array(weight * (H + diags(extra)))
        total.sum_duplicates()
        total.indices, total.indptr = total.indices.astype(np.int32), total.indptr.astype(np.int32)
        return total

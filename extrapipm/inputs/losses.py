"""How the objective follows from the values of the user's function: as it is, or as a cost."""

from collections.abc import Callable
from typing import Any

import numpy as np

from extrapipm.arrays import Array
from extrapipm.core.interrupts import OutOfTime
from extrapipm.derivatives.gauss_newton import GaussNewton, scale_rows
from extrapipm.inputs.assembly import Assembly, dense
from extrapipm.inputs.functions import Function
from extrapipm.inputs.outputs import read_output
from extrapipm.inputs.reading import wrong_shape
from extrapipm.nlp.problem import AnyMatrix

ONE = np.ones(1)
REMEMBERED = 6  # points whose residuals are kept

# Each gives rho(z) and its first two derivatives, for the squares z of the residuals.
ROBUST: dict[str, Callable[[Array], Any]] = {
    "linear": lambda z: (z, np.ones(z.size), np.zeros(z.size)),
    "soft_l1": lambda z: (2 * z / (np.sqrt(1 + z) + 1), (1 + z) ** -0.5, -((1 + z) ** -1.5) / 2),
    "huber": lambda z: np.where(
        z <= 1, ROBUST["linear"](z), (2 * np.sqrt(z) - 1, z**-0.5, -(z**-1.5) / 2)
    ),
    "cauchy": lambda z: (np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2),
    "arctan": lambda z: (np.arctan(z), 1 / (1 + z**2), -2 * z / (1 + z**2) ** 2),
}


class Loss:
    """The function's one value is the objective."""

    def __init__(self, function: Function) -> None:
        self.function = function

    def value(self, x: Array) -> float:
        return self.function.value(x).item()

    def gradient(self, x: Array, J: AnyMatrix) -> Array:
        """From the function's Jacobian at x."""
        return dense(J)[0]

    def weights(self) -> Array:
        """The objective's slope in each of the function's values, at the last gradient."""
        return ONE


class SumOfSquares(Loss):
    """scale^2 / 2 times the sum of rho((r / scale)^2), over the function's values r."""

    kind = "Gauss-Newton"

    def __init__(self, function: Function, rho: Any, scale: float, most_values: float) -> None:
        if not (callable(rho) or (isinstance(rho, str) and rho in ROBUST)):
            raise ValueError(f"loss must be callable or one of {tuple(ROBUST)}, not {rho!r}")
        self.function, self.scale, self.most_values = function, scale, most_values
        self.rho = rho if callable(rho) else ROBUST[rho]
        self.is_plain, self.ones = self.rho is ROBUST["linear"], np.ones(function.size)
        self.count = 0  # of the points at which the cost was asked for
        self.slopes, self.model = np.zeros(function.size), GaussNewton()
        self.free_columns = Assembly(function.variables)
        self.residuals: dict[bytes, Array] = {}  # at the last few such points
        function.second = self

    def terms(self, r: Array) -> tuple[float, Array, Array]:
        """The cost, with its first and second derivatives in each residual."""
        if self.is_plain:
            return float(r @ r) / 2, r, self.ones
        cost, slope, bend = self.robust_terms(r)
        return cost, slope * r, np.maximum(bend, 0)

    def robust_terms(self, r: Array) -> tuple[float, Array, Array]:
        z = (r / self.scale) ** 2
        rho = read_output("loss", self.rho(z))
        if rho.shape != (3, z.size):
            raise wrong_shape("the value of loss", rho.shape, str((3, z.size)))
        return float(self.scale**2 * rho[0].sum() / 2), rho[1], rho[1] + 2 * rho[2] * z

    def reweighted(self, r: Array, least_weight: float) -> tuple[Array, Array | None]:
        """The cost's slopes in the residuals, and the roots of its curvatures unless they are 1.

        An outlier has little curvature or none, so each keeps `least_weight` times that of
        iteratively reweighted least squares. At 1 the model lies above the cost, and at 0 it is
        Newton's.
        """
        if self.is_plain:
            return r, None
        _, slope, bend = self.robust_terms(r)
        return slope * r, np.sqrt(np.maximum(bend, least_weight * np.abs(slope)))

    def residual(self, x: Array) -> Array:
        if (key := x.tobytes()) not in self.residuals:
            self.remember(key, self.function.value(x))
            self.count += 1
        return self.residuals[key]

    def recall(self, x: Array, r: Array) -> None:
        """Spare the call at an earlier point, whose residuals these are."""
        self.function.value_key, self.function.last_value = x.tobytes(), r
        self.remember(x.tobytes(), r)

    def remember(self, key: bytes, r: Array) -> None:
        self.residuals.pop(key, None)
        if len(self.residuals) == REMEMBERED:
            del self.residuals[next(iter(self.residuals))]
        self.residuals[key] = r

    def value(self, x: Array) -> float:
        if self.count >= self.most_values and x.tobytes() not in self.residuals:
            raise OutOfTime
        cost = self.terms(self.residual(x))[0]
        self.model.note_trial(x, cost)
        return cost

    def gradient(self, x: Array, J: AnyMatrix) -> Array:
        self.slopes = self.terms(self.residual(x))[1]
        return self.slopes @ J

    def weights(self) -> Array:
        return self.slopes

    def jacobian(self, x: Array) -> AnyMatrix:
        """Of the residuals, in the free variables."""
        return self.free_columns.stack([self.function.jacobian(x)])

    def weighted(self, J: AnyMatrix, x: Array) -> AnyMatrix:
        """A new matrix whose square is the Gauss-Newton term."""
        return scale_rows(J, np.sqrt(self.terms(self.residual(x))[2]))

    def __call__(self, x: Array, weights: Array) -> AnyMatrix:
        return self.model.hessian(x, self.jacobian(x), *self.terms(self.residual(x)), weights[0])

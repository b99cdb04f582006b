"""The dense Hessian of a quadratic, from n gradients that are taken once."""

from collections.abc import Callable

import numpy as np

from extrapipm.arrays import Array
from extrapipm.derivatives.region import Region
from extrapipm.derivatives.stencil import partly

REACH = 0.1  # of the steps: a quadratic has no truncation error, so they can be long
NEAR_REACH = 1e-6  # of those for another piece of a function that is only piecewise quadratic
STRAIGHT = 1e-9  # of the gradient's change
UNCHANGED = 1e-3
GRADIENT_ERROR = 1e-12  # relatively


class ConstantHessian:
    """Each later gradient checks it for nothing, and it is formed again if that check fails."""

    def __init__(self, gradient: Callable[[Array], Array], region: Region) -> None:
        self.gradient, self.region = gradient, region

    def analyse(self, x: Array) -> bool:
        """Form it if the gradient is linear along a generic line, and say whether it is."""
        point, steps = self.region.nearby(x, REACH)
        first, middle, last = (self.gradient(point + fraction * steps) for fraction in (0, 0.5, 1))
        if not np.abs(first - 2 * middle + last).max() < STRAIGHT * np.abs(last - first).max():
            return False
        self.form(point, steps, first)
        return True

    def form(self, x: Array, steps: Array, base: Array) -> None:
        points = partly(x, self.region.moved(x, steps), range(x.size))
        H = (np.array([self.gradient(point) for point in points]) - base) / steps[:, None]
        self.x, self.base, self.H = x.copy(), base, (H + H.T) / 2

    def __call__(self, x: Array, gradient: Array) -> Array:
        change = gradient - self.base
        allowed = UNCHANGED * np.abs(change).max() + GRADIENT_ERROR * np.abs(gradient).max()
        if not np.abs(change - self.H @ (x - self.x)).max() <= allowed:
            self.form(x, self.region.inward(x, NEAR_REACH * self.region.size(x)), gradient)
        return self.H

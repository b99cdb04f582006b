"""How far a program's values and first derivatives may be off."""

from functools import partial

import numpy as np

from extrapipm.arrays import Array
from extrapipm.core.precision import EPSILON
from extrapipm.derivatives.differences import WORST_ERROR
from extrapipm.derivatives.noise import SPACINGS, measure_noise
from extrapipm.derivatives.region import generic
from extrapipm.inputs.functions import Function
from extrapipm.inputs.jacobians import Differenced


class Accuracy:
    """Places count the objective's values first, then the rows of the constraints."""

    def __init__(self, places: dict[Function, slice], groups: list[Differenced], size: int) -> None:
        self.places, self.groups, self.size = places, groups, size
        self.given = [function for function in places if function.jac is not None]
        self.measured: dict[Function, tuple[Array, Array, float]] | None = None
        self.regroup()

    def regroup(self) -> None:
        every = np.arange(self.size)
        self.rows = [
            np.concatenate([every[self.places[function]] for function in group.functions])
            for group in self.groups
        ]

    def relative_error(self) -> float:
        error = 0.0
        for group in self.groups:
            error = max(error, group.differences.error)
        for function in self.given:
            if function.digits.precision > EPSILON:
                error = max(error, function.digits.precision)
        if self.measured:
            error = max(error, *(relative for _, _, relative in self.measured.values()))
        return error

    def tune(self) -> bool:
        is_refined = sum(group.tune() for group in self.groups) > 0
        if self.measured is None:
            self.measured = {}
            for function in self.given:
                self.measure(function, self.measured)
            is_refined |= bool(self.measured)
        return is_refined

    def measure(
        self, function: Function, found: dict[Function, tuple[Array, Array, float]]
    ) -> None:
        """Add the noise of its values and of its `jac`, and that as a share, if there is any."""
        if function.jacobian_key is None:
            return
        x, region = np.frombuffer(function.jacobian_key), function.setting.region
        J, size, free_part = (
            abs(function.last_jacobian),
            region.size(x),
            function.variables.free_part,
        )
        rounding = EPSILON * (J @ np.abs(function.variables.expand(x)))
        varies = J @ np.ones(J.shape[1]) > 0
        noise = measure_noise(function.sweep, region, x, size, rounding, varies, SPACINGS[1:3])
        if not noise.any():
            return
        weights = generic(function.size) * (noise > 0)
        sweep = partial(map, lambda at: free_part(function.probe_jacobian(at).T @ weights))
        terms = free_part(J.T @ weights)
        slopes = measure_noise(sweep, region, x, size, EPSILON * terms, terms < 0, SPACINGS[1:3])
        fraction = (slopes @ size) / (weights @ np.abs(function.value(x)) + (terms + slopes) @ size)
        found[function] = (
            noise,
            slopes,
            float(np.clip(np.nan_to_num(fraction), EPSILON, WORST_ERROR)),
        )

    def noise(self) -> Array | None:
        noise = np.zeros(self.size)
        for group, rows in zip(self.groups, self.rows, strict=True):
            differences = group.differences
            is_noisy = differences.tuning.noise is not None or differences.steps.precision > EPSILON
            if is_noisy and differences.last is not None:
                noise[rows] = differences.tuning.uncertainty(differences.last)
        for function in self.given:
            if function.digits.precision > EPSILON and function.value_key is not None:
                noise[self.places[function]] = function.digits.precision * abs(function.last_value)
        for function, (level, _, _) in (self.measured or {}).items():
            noise[self.places[function]] = np.fmax(noise[self.places[function]], level)
        return noise if np.count_nonzero(noise) else None

    def gradient_error(self, weights: Array, n: int) -> Array:
        """For the sum of the objective and the rows with these weights."""
        error, weights = np.zeros(n), np.abs(weights)
        for group, rows in zip(self.groups, self.rows, strict=True):
            stencil = group.differences.stencil
            group.differences.tuning.multipliers = weights[rows]
            error += stencil.column_sums(
                group.differences.entry_errors() * weights[rows][stencil.row]
            )
        for function in self.given:
            if function.digits.precision > EPSILON and function.jacobian_key is not None:
                terms = abs(function.last_jacobian).T @ weights[self.places[function]]
                error += function.digits.precision * function.variables.free_part(terms)
        for function, (level, slopes, _) in (self.measured or {}).items():
            error += slopes * weights[self.places[function]].max(where=level > 0, initial=0.0)
        return error

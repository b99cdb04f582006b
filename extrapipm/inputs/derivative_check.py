"""The option `check_derivatives`: the user's derivatives against differences."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array
from extrapipm.derivatives.region import Region
from extrapipm.derivatives.stencil import Stencil, Sweep
from extrapipm.derivatives.step_search import RATIO, search_steps
from extrapipm.derivatives.steps import FARTHEST
from extrapipm.inputs.assembly import dense
from extrapipm.inputs.functions import Function
from extrapipm.inputs.hessians import gradient_sweep
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import AnyMatrix

WRONG = 1e-4  # the relative disagreement that differences do not explain
MARGIN = 10  # times the estimated error of a difference
NEGLIGIBLE = 1e-3  # of the largest entry in a row
NEARBY = 0.01  # of a variable's size
MOST_ENTRIES = 10**6  # compared at once


class Mismatch(NamedTuple):
    error: float
    text: str


def check_derivatives(program: NonlinearProgram) -> str:
    """Name the worst entry if it is wrong, and return an empty string otherwise.

    A start such as zero hides many mistakes, so a point near it is tried as well.
    """
    x0 = program.x0
    reach = NEARBY * np.maximum(np.abs(x0), x0 == 0) * (2 + np.cos(np.arange(x0.size)))
    nearby = x0 + program.setting.region.inward(x0, reach, 2)
    # A wrong first derivative makes a right Hessian look wrong, so it is named first.
    for compare in (compare_jacobian, compare_hessian):
        for x, where in ((x0, "at x0"), (nearby, "near x0")):
            if program.allows(x):
                found = [each for function in program.functions for each in compare(function, x)]
                if found and max(found).error > WRONG:
                    return f"check_derivatives: {where}, {max(found).text}."
    return ""


def compare_jacobian(function: Function, x: Array) -> Iterator[Mismatch]:
    if function.jac is not None:
        base = function.value(x)
        yield from compare(function, "jac", function.jacobian(x), function.sweep, x, base)


def compare_hessian(function: Function, x: Array) -> Iterator[Mismatch]:
    if function.jac is not None and function.hess is not None and function.second is not None:
        weights = 1 + np.sin(np.arange(function.size)) / 2
        sweep = gradient_sweep(function, weights)
        (base,) = sweep([x])
        H = function.second(x, weights)[function.variables.free]
        yield from compare(function, "hess", H, sweep, x, base)


def compare(
    function: Function, name: str, given: AnyMatrix, sweep: Sweep, x: Array, base: Array
) -> Iterator[Mismatch]:
    """The worst entry in each band of columns."""
    variables, largest = function.variables, abs(given).max(axis=1)
    floor = NEGLIGIBLE * (largest if isinstance(given, np.ndarray) else largest.toarray())
    bands = -(-base.size * x.size // MOST_ENTRIES)
    for band in np.array_split(np.arange(x.size), min(bands, x.size)):
        columns = variables.free[band]
        mine = dense(given[:, columns])

        def embed(part: Array, band: np.ndarray = band) -> Array:
            point = x.copy()
            point[band] = part
            return point

        lb, ub, at = variables.lb[band], variables.ub[band], x[band]
        stencil = Stencil(lambda parts: sweep(map(embed, parts)), base.size, Region(lb, ub))
        size = np.minimum(np.maximum(np.abs(at), 1), ub - lb)
        first = stencil.estimate(at, base, function.digits.precision ** (1 / 3) * size, True)
        rounding = function.digits.precision * np.abs(base)
        every = np.ones(band.size, dtype=bool)
        best, error, found, _ = search_steps(
            stencil, at, base, first, every, rounding, rounding, FARTHEST * size
        )
        slopes, error = best.slope.reshape(mine.shape), error.reshape(mine.shape)
        # A step far above the usual was needed for a nearly flat function, and is no witness.
        step = np.minimum(np.abs(best.step), RATIO * np.abs(first.step))
        excess = np.abs(mine - slopes) - MARGIN * (error + rounding[:, None] / step)
        relative = excess / np.maximum(
            np.maximum(np.abs(mine), np.abs(slopes)), floor.reshape(-1, 1)
        )
        # No step gives a slope at a kink or a singularity, so nothing can be said there.
        is_known = np.isfinite(slopes) & (found | ~slopes.any(axis=0))
        relative = np.where(np.isfinite(mine), np.nan_to_num(relative, nan=0.0), np.inf)
        i, j = np.unravel_index(np.argmax(np.where(is_known, relative, -np.inf)), mine.shape)
        if is_known[i, j]:
            row = variables.free[i] if name == "hess" else i
            entry = f"{row}, {columns[j]}" if function.prefix or name == "hess" else columns[j]
            yield Mismatch(
                relative[i, j],
                f"{function.prefix}{name}[{entry}] is {mine[i, j]:.6g}, "
                f"but differences give {slopes[i, j]:.6g}",
            )

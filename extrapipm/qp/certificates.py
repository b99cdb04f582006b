"""Rays that prove a program infeasible or unbounded, checked against the user's own data.

In floating point a ray leaves residuals. Each must be negligible beside the terms that were summed
to it, so the ray is exact for a matrix whose entries differ by that share, whatever their units.
"""

from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.core.precision import ROUNDING
from extrapipm.linalg.matrix import Matrix
from extrapipm.qp.program import Program
from extrapipm.qp.scaling import Scaled

BACKWARD = 1e-10  # of a residual's own terms
OVERALL = 1e-15  # of the largest terms in scaled units, for a residual whose own are all rounding
LAST_OVERALL = 1e-11  # the same, once all attempts at a solution have failed
# However small, a residual is at most this share of its own terms. One that nothing cancels is
# no rounding error: it marks the end of a chain of rows that leads to a huge solution.
CANCELLED = 1e-3
MARGIN = 1e4  # by which what a ray proves must exceed what its residuals could undo
SUM_MARGIN = 50 * ROUNDING  # of its terms: a smaller sum may have either sign
ZERO_ERROR = 1e-13  # a limit that should be zero may be this far from it
FLAT = 1e-14  # the most curvature along a ray, as a share of its terms
STEEP = 1e-7  # the least slope along a ray, as a share of its terms
# Normal equations can have a slope as large as the root of the curvature that rounding hides.
STEEP_IF_CURVED = 30 * FLAT**0.5
NOISE = (1e-5, 1e-8, 1e-11, 0.0)  # entries below these shares of the largest are tried as zero


class Certificate(NamedTuple):
    ray: Array
    weights: Array  # how much each entry matters, free of the user's units
    crossed: int | None = None  # a variable whose own bounds cross, which no ray can express


def magnitudes(M: Matrix) -> Matrix:
    return Matrix(M.rows, M.columns, np.abs(M.data), M.indices, M.indptr)


def within(values: Array, may_rise: Mask, may_fall: Mask) -> Array:
    return np.where(np.where(values > 0, may_rise, may_fall), values, 0.0)


def cleaned(ray: Array) -> list[Array]:
    """The ray with 1 as its largest entry, and ever fewer of its small entries dropped."""
    size = np.abs(ray)
    if not 0 < (largest := size.max(initial=0)) < np.inf:
        return []
    kept = {
        np.count_nonzero(mask): mask for mask in (size > fraction * largest for fraction in NOISE)
    }
    return [ray * mask / largest for mask in kept.values()]


def negligible(residual: Array, terms: Array, units: Array | float, overall: float) -> Mask:
    """`units` makes the entries comparable."""
    floor = overall * np.max(terms * units, initial=0)
    size = np.abs(residual)
    return ((size - BACKWARD * terms) * units <= floor) & (size <= CANCELLED * terms)


def zero_errors(program: Program) -> Array:
    """How far each limit may be from its intended value, if that is zero."""
    limits = np.abs(np.concatenate((program.lower, program.upper)))
    ones = np.ones(program.n)
    rows = magnitudes(program.A).dot(ones)
    row_sizes = np.concatenate((ones, np.where(rows > 0, np.minimum(rows, 1), 1)))
    return ZERO_ERROR * min(1.0, limits[limits < np.inf].max(initial=0)) * row_sizes


def refutes(
    program: Program,
    multipliers: Array,
    near: Array,
    units: Array,
    overall: float = OVERALL,
    origin: Array | float = 0.0,
) -> bool:
    """Whether the limits, summed with these multipliers, say that 0 is positive.

    The sum must also stand out from the rounding of the rows at the point `near`, and from what
    its residuals could undo at points much further from `origin` than that.
    """
    n, size = program.n, np.abs(multipliers)
    residual = program.A.transposed_dot(multipliers[n:]) + multipliers[:n]
    terms = magnitudes(program.A).transposed_dot(size[n:]) + size[:n]
    limits = np.where(multipliers > 0, program.lower, program.upper)
    support = multipliers * np.where(multipliers != 0, limits, 0.0)
    error = np.abs(residual) @ (np.abs(near) + MARGIN * np.abs(near - origin))
    error += SUM_MARGIN * (np.abs(near) @ terms + np.abs(support).sum())
    error += zero_errors(program) @ size
    return bool(support.sum() > error and negligible(residual, terms, units, overall).all())


def weighed(program: Program, multipliers: Array, units: Array) -> Certificate:
    ray = multipliers / np.abs(multipliers).max()
    fixed_values = np.abs(np.clip(0, program.lower, program.upper)[: program.n])
    units = np.where(units > 0, units, fixed_values)
    return Certificate(ray, np.abs(ray) * np.concatenate((units, magnitudes(program.A).dot(units))))


def farkas_ray(
    scaled: Scaled, rows: Array, near: Array, overall: float = OVERALL
) -> Certificate | None:
    """Complete a guess at the rows' multipliers with those of the bounds, and test it."""
    n, entries = scaled.n, magnitudes(scaled.A)
    has_lower, has_upper = scaled.lower > -np.inf, scaled.upper < np.inf
    for y in cleaned(within(rows, has_lower[n:], has_upper[n:])):
        combination = scaled.A.transposed_dot(y)
        # Rounding is given to no bound, which may be huge.
        combination[negligible(combination, entries.transposed_dot(np.abs(y)), 1.0, overall)] = 0
        bounds = within(-combination, has_lower[:n], has_upper[:n])
        if not (combination + bounds).any():
            program, units = scaled.presolve.program, scaled.presolve.expanded_units(scaled.units)
            x, multipliers = scaled.restored(near, np.concatenate((bounds, y)), True)
            origin = scaled.restored(np.zeros(n), np.zeros(n + scaled.m))[0]
            if refutes(program, multipliers, x, units, overall, origin):
                return weighed(program, multipliers, units)
    return None


def meets_no_limit(program: Program, ray: Array, units: Array) -> bool:
    n, entries, rows = program.n, magnitudes(program.A), program.A.dot(ray)
    blocked = rows - within(rows, program.upper[n:] == np.inf, program.lower[n:] == -np.inf)
    row_units = entries.dot(units)
    weights = np.divide(1, row_units, out=np.zeros(program.m), where=row_units > 0)
    return bool(negligible(blocked, entries.dot(np.abs(ray)), weights, OVERALL).all())


def falls_for_ever(program: Program, ray: Array, units: Array) -> Certificate | None:
    """The proof, if no limit is met along the ray and the objective falls without bending."""
    slopes, size = program.f * ray, np.abs(ray)
    curvature = (ray * program.H.dot(ray)).sum()
    flat = FLAT * (size * magnitudes(program.H).dot(size)).sum()
    steep = STEEP_IF_CURVED if flat else STEEP
    falls = -slopes.sum() > steep * np.abs(slopes).sum() and curvature <= flat
    if falls and meets_no_limit(program, ray, units):
        return Certificate(ray / size.max(), size / np.where(units > 0, units, 1))
    return None


def falling_ray(scaled: Scaled, direction: Array) -> Certificate | None:
    """Test a guess at such a ray of the scaled program."""
    n, presolve = scaled.n, scaled.presolve
    units = presolve.expanded_units(scaled.units)
    for guess in cleaned(
        within(direction, scaled.upper[:n] == np.inf, scaled.lower[:n] == -np.inf)
    ):
        if proof := falls_for_ever(
            presolve.program, presolve.expanded_direction(scaled.units * guess), units
        ):
            return proof
    return None

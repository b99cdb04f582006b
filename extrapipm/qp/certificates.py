"""Rays that prove a program infeasible or unbounded, checked against the user's own data.

In floating point a ray leaves a small residual, so what it proves is that no solution lies within
`reach` times the size that the data and the run suggest.
"""

from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.linalg.matrix import Matrix
from extrapipm.qp.program import Program
from extrapipm.qp.scaling import Scaled

REACH = 1e7
ROUNDING = 1e-11  # the share of its terms below which a sum may have either sign
DUST = 1e-13  # a limit that should be zero may be this far from it
FLAT = 1e-14  # the most curvature along a ray, as a share of its terms
NOISE = (0.0, 1e-11, 1e-7)  # entries below these shares of the largest are tried as zero


class Certificate(NamedTuple):
    ray: Array
    weights: Array  # how much each entry matters, free of the user's units


def magnitudes(M: Matrix, vector: Array) -> Array:
    """|M| vector"""
    return Matrix(M.rows, M.columns, np.abs(M.data), M.indices, M.indptr).dot(vector)


def within(values: Array, may_rise: Mask, may_fall: Mask) -> Array:
    return np.where(np.where(values > 0, may_rise, may_fall), values, 0.0)


def cleaned(ray: Array) -> list[Array]:
    """The ray with 1 as its largest entry, and then with ever more of its small entries dropped."""
    size = np.abs(ray)
    if not 0 < (largest := size.max(initial=0)) < np.inf:
        return []
    kept = {np.count_nonzero(mask): mask for mask in (size > share * largest for share in NOISE)}
    return [ray * mask / largest for mask in kept.values()][::-1]


def limit_size(program: Program) -> float:
    """1, or the largest limit if all are smaller."""
    limits = np.abs(np.concatenate((program.lower, program.upper)))
    return min(1.0, limits[limits < np.inf].max(initial=0))


def refutes(program: Program, multipliers: Array, near: Array, radius: Array, dust: float) -> bool:
    """Whether the limits, summed with these multipliers, exclude every x with |x| <= radius, by
    more than the rounding of the rows at the point `near`, and than `dust` in each limit.
    """
    n = program.n
    limits = np.where(multipliers > 0, program.lower, program.upper)
    terms = multipliers * np.where(multipliers != 0, limits, 0.0)
    residual = program.A.transposed_dot(multipliers[n:]) + multipliers[:n]
    bulk = (
        np.abs(terms).sum() + (np.abs(multipliers[n:]) * magnitudes(program.A, np.abs(near))).sum()
    )
    doubt = (np.abs(residual) * radius).sum() + ROUNDING * bulk + dust * np.abs(multipliers).sum()
    return bool(terms.sum() > doubt)


def weighed(program: Program, multipliers: Array, units: Array) -> Certificate:
    ray = multipliers / np.abs(multipliers).max()
    units = np.where(
        units > 0, units, np.abs(np.clip(0, program.lower, program.upper)[: program.n])
    )
    return Certificate(ray, np.abs(ray) * np.concatenate((units, magnitudes(program.A, units))))


def farkas_ray(scaled: Scaled, rows: Array, near: Array, reach: float) -> Certificate | None:
    """Complete a guess at the rows' multipliers with those of the bounds, and test it."""
    n, radius = scaled.n, reach * np.maximum(np.abs(near), scaled.primal_size)
    has_lower, has_upper = scaled.lower > -np.inf, scaled.upper < np.inf
    for y in cleaned(within(rows, has_lower[n:], has_upper[n:])):
        pull = scaled.A.transposed_dot(y)
        ray = np.concatenate(
            (within(-pull, scaled.lower[:n] > -radius, scaled.upper[:n] < radius), y)
        )
        if refutes(scaled, ray, near, radius, 0.0):
            program, units = scaled.presolve.program, scaled.variable_units()
            x, multipliers = scaled.restore(near, ray, True)
            far = reach * np.maximum(np.abs(x), scaled.primal_size * units)
            if refutes(program, multipliers, x, far, DUST * limit_size(program)):
                return weighed(program, multipliers, units)
    return None


def falling_ray(scaled: Scaled, direction: Array, reach: float) -> Certificate | None:
    """Test a guess at a direction in which no limit is met and the objective falls for ever."""
    n, program, units = scaled.n, scaled.presolve.program, scaled.variable_units()
    may_rise, may_fall = program.upper == np.inf, program.lower == -np.inf
    for guess in cleaned(
        within(direction, scaled.upper[:n] == np.inf, scaled.lower[:n] == -np.inf)
    ):
        ray = units.copy()
        ray[units > 0] *= guess
        terms, size = program.f * ray, np.abs(ray)
        fall = -terms.sum() - ROUNDING * np.abs(terms).sum()
        if not fall > 0:
            continue
        if (ray * program.H.dot(ray)).sum() > FLAT * (size * magnitudes(program.H, size)).sum():
            continue
        rows = program.A.dot(ray)
        blocked = np.abs(rows - within(rows, may_rise[program.n :], may_fall[program.n :]))
        share = (blocked[blocked > 0] / magnitudes(program.A, units)[blocked > 0]).sum()
        if fall > reach * scaled.cost_size * scaled.worth * share:
            return Certificate(ray / size.max(), size / np.where(units > 0, units, 1))
    return None

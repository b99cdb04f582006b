"""Making a step along a line long: Gondzio's centrality correctors.

A few badly centred pairs put singularities near the start of a series, which no further term
removes. A corrector looks at the products beyond the end of the step, and moves only the outliers.
"""

from extrapipm.core.vectors cimport add_scaled, clear
from extrapipm.path.step cimport line_to_boundary

cdef int CORRECTORS = 2
cdef double SPREAD = 10  # the factor by which a product may miss the target
cdef double LEAST_GAIN = 1.1  # in the product of the two lengths, for another corrector to follow
cdef int WEIGHTS = 4  # halvings of a corrector, after Colombo and Gondzio


cdef inline Lengths usable(Lengths longest, bint is_tied) noexcept nogil:
    cdef double primal = min(longest.primal, 1), dual = min(longest.dual, 1)
    return Lengths(min(primal, dual), min(primal, dual)) if is_tied else Lengths(primal, dual)


cdef int recentre(NewtonSystem system, QPIterate point, QPIterate scratch, double* direction, double target,
                  double enough, Lengths* steps) except -1 nogil:
    """Add correctors to `direction` while the step is short of `enough`, and find the `steps` along
    it to the boundary.
    """
    cdef int k, _, _halving, size = point.limits.size, pairs = point.limits.pairs, first = size - 2 * pairs
    cdef const double* s = point.s
    cdef const double* z = point.z
    cdef const double* ds = direction + first
    cdef double* change = scratch.r + first + pairs
    cdef bint is_tied = point.program.H.size > 0
    cdef Lengths longest = line_to_boundary(point.limits, point.w, direction), step, trial, found
    cdef double product, weight, chosen, reached
    for _ in range(CORRECTORS):
        step = usable(longest, is_tied)
        if min(step.primal, step.dual) >= enough:
            break
        trial = Lengths(min(1.0, 1.5 * step.primal + 0.3), min(1.0, 1.5 * step.dual + 0.3))
        clear(first + pairs, scratch.r)
        for k in range(pairs):
            product = (s[k] + trial.primal * ds[k]) * (z[k] + trial.dual * ds[pairs + k])
            change[k] = max(max(target / SPREAD, min(product, SPREAD * target)) - product, -SPREAD * target)
        system.apply_inverse(scratch.r)
        reached, chosen, weight = step.primal * step.dual, 0, 1
        for _halving in range(WEIGHTS):
            add_scaled(2 * pairs, ds, weight, scratch.r + first, scratch.s)
            found = line_to_boundary(point.limits, point.w, scratch.w)
            trial = usable(found, is_tied)
            if trial.primal * trial.dual > reached:
                longest, reached, chosen = found, trial.primal * trial.dual, weight
            if chosen > weight:
                break
            weight /= 2
        if chosen:
            add_scaled(size, direction, chosen, scratch.r, direction)
        if reached < LEAST_GAIN * step.primal * step.dual:
            break
    steps[0] = longest
    return 0

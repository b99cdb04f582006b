"""Least-squares multipliers, for a point that has none of its own."""

from libc.math cimport fabs

from extrapipm.nlp.point cimport new_point
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.nlp.system cimport NO_HESSIAN
from extrapipm.path.limits cimport Limits

cdef double GREATEST_MULTIPLIER = 1e3  # a larger least-squares estimate is not trusted
cdef double REFIT_CAP = 10  # on refitted multipliers of limits, relative to the gradient
cdef double LEAST_MULTIPLIER = 1e-24


cdef Point with_moderate_multipliers(System system, Point point, double mu):
    """A copy of `point` whose limits have central multipliers, up to a cap."""
    cdef int k
    cdef double cap = REFIT_CAP * max(1.0, system.scaled.slope(point))
    point = point.duplicate()
    for k in range(point.limits.pairs):
        point.z[k] = max(min(mu / point.s[k], cap), LEAST_MULTIPLIER)
    system.scaled.refresh(point)
    fit_multipliers(system, point)
    system.last_shift = 0
    return point


cdef int fit_multipliers(System system, Point point, bint is_first=False) except -1:
    """Set the multipliers of the equalities by least squares.

    At the first point, those of the other rows rise to their estimates too. They start equal, and
    so would cancel the curvature of a row between two limits, and let the first step run far off.
    """
    cdef ScaledProblem scaled = system.scaled
    cdef Limits limits = scaled.limits
    cdef int i, k, n = scaled.n
    cdef int last = limits.pairs if is_first and system.curvature.is_exact else limits.bounds
    cdef double size = 0
    if not (scaled.is_curved and (limits.equal_count or last > limits.bounds)):
        return 0
    for k in range(limits.equal_count):
        point.y[limits.equal_row[k]] = 0
    scaled.refresh(point)
    cdef Point fit = new_point(scaled.pool)
    for i in range(limits.size):
        fit.w[i], fit.r[i] = 1, -point.r[i] if i < n else 0
    system.load(point, NO_HESSIAN)
    system.factor(fit.w, 1, 0, NULL)
    system.solve(fit.r)
    for k in range(limits.equal_count):
        size = max(fabs(fit.r[n + limits.equal_row[k]]), size)
    if size <= GREATEST_MULTIPLIER:
        for k in range(limits.equal_count):
            point.y[limits.equal_row[k]] = fit.r[n + limits.equal_row[k]]
        for k in range(limits.bounds, last):
            point.z[k] *= min(GREATEST_MULTIPLIER, max(1.0, 1 + fit.r[limits.size - limits.pairs + k]))
        scaled.refresh(point)
    return 0

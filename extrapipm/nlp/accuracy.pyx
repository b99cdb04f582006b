"""The accuracy that rounding, noise and differences allow, where it is less than was asked for."""

from libc.math cimport INFINITY, fabs, sqrt

from extrapipm.core.optimality cimport Ratios, error_ratio
from extrapipm.core.vectors cimport largest, largest_change
from extrapipm.linalg.memory cimport doubles
from extrapipm.nlp.scaled cimport ROUNDING, ScaledProblem, nudged
from extrapipm.path.limits cimport Limits

cdef double PROBE = 1e-4  # the least relative step over which a stalled run measures the curvature
cdef double MARGIN = 10  # times the expected error of the gradient, which a stalled run is allowed


cdef double limit_of_differences(OptimalityTest test, Point point, double margin, double leeway) noexcept:
    """The largest error of the differences over its tolerance, if `margin` times those errors
    account for all that the gradient lacks of `leeway` times the tolerance. Otherwise zero.
    """
    cdef int i, n = point.limits.n
    cdef double most = 0
    if point.gradient_error is None:
        return 0
    cdef const double* error = doubles(point.gradient_error, n)
    test.find_permitted(point)
    for i in range(n):
        if not fabs(point.r[i]) <= leeway * test.permitted[i] + margin * error[i]:
            return 0
        most = max(most, error_ratio(error[i], test.permitted[i]))
    return most


cdef bint is_acceptable(OptimalityTest test, Point point) except -1:
    """Whether a run that can get no further than `point` counts as solved.

    The gap gets a tenth of the leeway, since f is off by a multiple of it at a cusp.
    """
    cdef ScaledProblem scaled = test.scaled
    cdef Ratios shares = test.shares(point)
    cdef double leeway = test.tolerance.acceptable, noise
    cdef int i, n = scaled.n
    if not test.tolerance.is_default or shares.violation > leeway or shares.gap > max(1.0, leeway / 10):
        return False
    if shares.stationarity <= leeway or 0 < limit_of_differences(test, point, MARGIN / 3, 1) < INFINITY:
        return True
    # An estimate of the curvature may date from far away, so one more gradient measures it.
    cdef Point nearby = point.duplicate(), inside = step_inside(test, point)
    cdef double relative = scaled.problem.derivative_error, step = max(PROBE, sqrt(relative))
    cdef double x_error = max(relative, ROUNDING) * max(1.0, largest(n, point.x))
    cdef const double* error = NULL if point.gradient_error is None else doubles(point.gradient_error, n)
    for i in range(n):
        nearby.x[i] = nudged(point.x[i], i, step)
    step = largest_change(n, nearby.x, point.x) if scaled.evaluate(nearby) and scaled.differentiate(nearby) else 0
    test.find_permitted(point)
    for i in range(n):
        noise = (error[i] if error else 0) + (x_error * fabs(nearby.pull[i] - point.pull[i]) / step if step else 0)
        if not (fabs(point.r[i]) <= max(MARGIN * noise, leeway * test.permitted[i]) < INFINITY
                or inside is not None and (inside.x[i] - point.x[i]) * inside.pull[i] > 0):
            return False
    return True


cdef Point step_inside(OptimalityTest test, Point point):
    """`point` with the variables that are within the tolerance of a bound moved just that far in.

    One whose slope there leads back is that near to its best value, though a logarithm's or a
    root's slope is not small. None if there are no such variables.
    """
    cdef ScaledProblem scaled = test.scaled
    cdef Limits limits = scaled.limits
    cdef Point other = point.duplicate()
    cdef int k
    cdef double width
    cdef bint has_moved = False
    for k in range(limits.bounds):
        if point.room[k] < (width := test.accuracy * scaled.bound_width(k)):
            other.x[limits.index[k]], has_moved = limits.limit[k] + limits.sign[k] * width, True
    return other if has_moved and scaled.evaluate(other) and scaled.differentiate(other) else None

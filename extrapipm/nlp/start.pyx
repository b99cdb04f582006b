"""The scaling and the first iterate."""

from libc.math cimport fabs, isfinite

from extrapipm.core.scaling cimport power_of_two
from extrapipm.core.vectors cimport clear, copy, largest, largest_change
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.memory cimport doubles
from extrapipm.nlp.point cimport new_point
from extrapipm.nlp.scaled cimport LEAST_SLACK, nudged
from extrapipm.nlp.system cimport NO_HESSIAN
from extrapipm.path.limits cimport Limits

import numpy as np

cdef double PUSH = 1e-2  # how far inside its limits a cold start lies, relatively
cdef int RETREATS = 12  # tenfold, of a push that leaves the domain of the functions
cdef double STEEPEST = 100  # larger gradients are scaled down to this
cdef double FLATTEST = 1e-2  # smaller ones may be in tiny units, and are looked at again
cdef double PROBE = 0.1  # the relative distance of that second look
cdef double LEAST_SLOPE = 1e-100  # a smaller one is taken as zero
cdef double FIRST_PRODUCT = 1e3  # the cap on s z at a cold start, which keeps far limits out of the mean
cdef double GREATEST_MULTIPLIER = 1e3  # a larger least-squares estimate is not trusted
cdef double FIRST_SLACK = 1e-12  # for a start on a limit that cannot be left
cdef double REFIT_CAP = 10  # on refitted multipliers of limits, relative to the gradient
cdef double Z0 = 1


cdef Point inside(ScaledProblem scaled, const double* x, double nudge, double push):
    """A point near x that is `push` inside the bounds, relatively, with no multipliers."""
    cdef Point point = new_point(scaled.pool)
    cdef int i
    cdef double low, high, value
    clear(scaled.limits.size, point.w)
    for i in range(scaled.n):
        low, high, value = scaled.lower[i], scaled.upper[i], nudged(x[i], i, nudge) if nudge else x[i]
        if isfinite(low):
            value = max(value, low + push * min(max(1.0, fabs(low)), high - low))
        if isfinite(high):
            value = min(value, high - push * min(max(1.0, fabs(high)), high - low))
        point.x[i] = value
    return point


cdef bint is_defined(ScaledProblem scaled, Point point) except -1:
    return scaled.evaluate(point) and scaled.differentiate(point)


cdef void raise_to_slopes(Point point, double* slope) noexcept:
    """To the largest entry of the gradient, and then of each row of the Jacobian."""
    cdef Matrix J = point.J
    cdef Py_ssize_t i, first
    slope[0] = max(slope[0], largest(J.columns, point.g))
    for i in range(J.rows):
        first = i * J.columns if J.dense else J.start[i]
        slope[i + 1] = max(slope[i + 1], largest(J.columns if J.dense else J.start[i + 1] - first, J.value + first))


cdef int choose_scales(ScaledProblem scaled, Point point) except -1:
    """A small slope means tiny units only if it stays small nearby, and the values agree."""
    cdef int i, n = scaled.n, count = scaled.m + 1
    cdef double* slope = scaled.arena.doubles(count)
    cdef double* scale = scaled.arena.doubles(count)
    cdef double miss, size = max(1.0, largest(n, point.x))
    cdef bint looks_again = False
    cdef Point nearby
    raise_to_slopes(point, slope)
    for i in range(count):
        scale[i] = STEEPEST / max(slope[i], STEEPEST)
        if i:
            miss = max(scaled.lower[n + i - 1] - point.rows[i - 1], point.rows[i - 1] - scaled.upper[n + i - 1])
            slope[i] = max(slope[i], miss / size)
        if slope[i] < FLATTEST:
            scale[i], looks_again = 0, looks_again or i == 0 or not scaled.is_linear[i - 1]
    if looks_again and is_defined(scaled, nearby := inside(scaled, point.x, PROBE, PUSH)):
        raise_to_slopes(nearby, slope)
    for i in range(count):
        if not scale[i]:
            scale[i] = 1 / slope[i] if LEAST_SLOPE < slope[i] < FLATTEST else STEEPEST / max(slope[i], STEEPEST)
        scale[i] = power_of_two(scale[i])
    scaled.choose_scales(scale[0], scale + 1)
    scaled.scale_values(point)
    return 0


cdef Point defined_start(ScaledProblem scaled, bint is_warm):
    """The first of ever smaller pushes at which all is finite. Failing that, a point off any
    symmetry, since a norm has no derivative at zero.
    """
    start = np.ascontiguousarray(scaled.problem.x0)
    cdef const double* x0 = doubles(start, scaled.n)
    cdef Point point, tried = None
    cdef double push = PUSH
    cdef int _
    if is_warm and is_defined(scaled, point := inside(scaled, x0, 0, 0)):
        return point
    for _ in range(RETREATS):
        point, push = inside(scaled, x0, 0, push), push / 10
        if tried is None or largest_change(scaled.n, point.x, tried.x):
            if is_defined(scaled, point):
                return point
            tried = point
    if tried.gradient is not None and is_defined(scaled, point := inside(scaled, x0, PUSH * PUSH, PUSH * PUSH)):
        return point
    return None


cdef Point first_point(ScaledProblem scaled, object warm):
    """Scale the problem and make its first iterate. None if it cannot be evaluated near x0."""
    cdef Point point = defined_start(scaled, warm is not None)
    if point is None:
        return None
    choose_scales(scaled, point)
    if warm is None:
        start_cold(scaled, point)
    else:
        start_warm(scaled, point, np.concatenate((warm[1], warm[0])))
    return point


cdef int start_warm(ScaledProblem scaled, Point point, object multipliers) except -1:
    cdef Limits limits = scaled.limits
    cdef int i, k, n = scaled.n
    cdef const double* given = doubles(multipliers, n + scaled.m)
    for i in range(scaled.m):
        point.y[i] = -scaled.weight * given[n + i] / scaled.row_scale[i]
    for k in range(limits.pairs):
        i, point.s[k] = limits.index[k], max(point.room[k], LEAST_SLACK)
        point.z[k] = max(0.0, limits.sign[k] * (-scaled.weight * given[i] if i < n else point.w[i]))
    point.is_on_limits = True
    scaled.measure(point)
    scaled.refresh(point)
    return 0


cdef void start_cold(ScaledProblem scaled, Point point) noexcept:
    """A violated limit gets a slack as large as its violation, so that steps are not blocked."""
    cdef Limits limits = scaled.limits
    cdef int k
    cdef bint is_held
    clear(scaled.m, point.y)
    for k in range(limits.pairs):
        is_held = k < limits.bounds or scaled.is_kept[k]
        point.s[k] = max(fabs(point.room[k]), FIRST_SLACK if is_held else PUSH * max(1.0, fabs(limits.limit[k])))
        # A large multiplier pushes a start on a row that must be kept inside.
        point.z[k] = 1 / point.s[k] if scaled.is_kept[k] else min(Z0, FIRST_PRODUCT / point.s[k])
    scaled.measure(point)
    scaled.refresh(point)


cdef Point restart(System system, Point point):
    """A cold start near an earlier iterate, off any symmetry that may have trapped the run."""
    cdef Point moved = inside(system.scaled, point.x, PUSH, PUSH * PUSH)
    if not is_defined(system.scaled, moved):
        moved = point.duplicate()
    start_cold(system.scaled, moved)
    system.curvature.remember(moved)
    system.curvature.forget()
    fit_multipliers(system, moved)
    return moved


cdef Point with_moderate_multipliers(System system, Point point, double mu):
    """A copy of `point` whose limits have central multipliers, or their own if mu is zero."""
    cdef int k
    cdef double cap = REFIT_CAP * max(1.0, system.scaled.slope(point))
    point = point.duplicate()
    for k in range(point.limits.pairs):
        point.z[k] = max(min(mu / point.s[k] if mu else point.z[k], cap), FIRST_SLACK * FIRST_SLACK)
    system.scaled.refresh(point)
    fit_multipliers(system, point)
    system.last_shift = 0
    return point


cdef int fit_multipliers(System system, Point point) except -1:
    """Set the multipliers of the equalities by least squares."""
    cdef ScaledProblem scaled = system.scaled
    cdef Limits limits = scaled.limits
    cdef int i, k, n = scaled.n
    cdef double size = 0
    if not (limits.equal_count and scaled.is_curved):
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
        scaled.refresh(point)
    return 0

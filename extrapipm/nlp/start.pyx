"""The scaling and the first iterate."""

from libc.math cimport fabs, isfinite

from extrapipm.core.scaling cimport power_of_two
from extrapipm.core.vectors cimport add_scaled, clear, largest, largest_change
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
cdef double NEAR_PUSH = 1e-9, NEAR_PRODUCT = 1e-7  # for a start that must not be left for a higher point
cdef double STEEPENING = 10  # of a slope, as a root's, over the distance of a push
cdef double ON_LIMIT = 1e-6  # the slack, relatively, of a limit that a warm start takes as active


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
    if looks_again and scaled.evaluate(nearby := inside(scaled, point.x, PROBE, PUSH)):
        size = largest_change(n, nearby.x, point.x) or 1
        for i in range(count):
            slope[i] = max(slope[i], fabs(nearby.rows[i - 1] - point.rows[i - 1] if i else nearby.f - point.f) / size)
    for i in range(count):
        if not scale[i]:
            scale[i] = 1 / slope[i] if LEAST_SLOPE < slope[i] < FLATTEST else STEEPEST / max(slope[i], STEEPEST)
        scale[i] = power_of_two(scale[i])
    scaled.choose_scales(scale[0], scale + 1)
    scaled.scale_values(point)
    scaled.read_errors(point)
    return 0


cdef Point defined_start(ScaledProblem scaled, const double* x0, double push):
    """The first of ever smaller pushes at which all is finite. Failing that, a point off any
    symmetry, since a norm has no derivative at zero.
    """
    cdef Point point, tried = None
    cdef int _
    for _ in range(RETREATS):
        point, push = inside(scaled, x0, 0, push), push / 10
        if tried is None or largest_change(scaled.n, point.x, tried.x):
            if is_defined(scaled, point):
                return point
            tried = point
    if tried.gradient is not None and is_defined(scaled, point := inside(scaled, x0, PUSH * PUSH, PUSH * PUSH)):
        return point
    return None


cdef Point users_point(ScaledProblem scaled, object x):
    """With its values, or None if it has none. On a bound a function may well raise an error."""
    x = np.ascontiguousarray(x)
    cdef Point point = inside(scaled, doubles(x, scaled.n), 0, 0)
    try:
        return point if scaled.evaluate(point) else None
    except (ArithmeticError, ValueError):
        return None


cdef double total_violation(Point point) noexcept:
    cdef Limits limits = point.limits
    cdef int k
    cdef double total = 0
    for k in range(limits.equal_count):
        total += fabs(point.rows[limits.equal_row[k]] - limits.equal_value[k])
    for k in range(limits.bounds, limits.pairs):
        total -= min(point.room[k], 0.0)
    return total


cdef Point before_push(ScaledProblem scaled, Point first, double f):
    """The user's start, unless the first iterate shows that it is infeasible or above f."""
    x0 = np.ascontiguousarray(scaled.problem.first_x0)
    cdef Point start = inside(scaled, doubles(x0, scaled.n), 0, 0)
    cdef int i
    cdef double fall = 0, repair = 0
    add_scaled(scaled.n, start.x, -1, first.x, start.pull)
    if not largest(scaled.n, start.pull):
        return first
    if largest(scaled.n, start.pull) > PUSH * (1 + largest(scaled.n, start.x)):  # an earlier run moved it
        return users_point(scaled, x0)
    clear(scaled.m, start.rows)
    first.J.add_product(1, start.pull, start.rows)
    for i in range(scaled.n):
        fall += scaled.weight * fabs(first.g[i] * start.pull[i])
    for i in range(scaled.m):
        repair += scaled.row_scale[i] * fabs(start.rows[i])
    if first.f - STEEPENING * fall >= f or total_violation(first) > STEEPENING * repair:
        return None
    return users_point(scaled, x0)


cdef Point first_point(ScaledProblem scaled, object warm):
    """Scale the problem and make its first iterate. None if it cannot be evaluated near x0."""
    cdef Point point = None if warm is None else warm_point(scaled, warm)
    if point is not None:
        return point
    x0 = np.ascontiguousarray(scaled.problem.x0)
    if (point := defined_start(scaled, doubles(x0, scaled.n), PUSH)) is not None:
        choose_scales(scaled, point)
        start_cold(scaled, point)
    return point


cdef Point warm_point(ScaledProblem scaled, object warm):
    """The earlier solution, unless the user's own start is better by an exact penalty function.

    The multipliers do not belong to that one, which then has only its active limits marked.
    """
    cdef Point point = users_point(scaled, scaled.problem.x0), other = None
    cdef double penalty = 2 * np.abs(warm[0]).max(initial=0)
    cdef int k
    if scaled.problem.other_x0 is not None:
        other = users_point(scaled, scaled.problem.other_x0)
    if other is not None and (point is None or other.f + penalty * total_violation(other) < point.f + penalty * total_violation(point)):
        point = other
    if point is None or not scaled.differentiate(point):
        return None
    choose_scales(scaled, point)
    start_warm(scaled, point, np.concatenate((warm[1], warm[0])))
    for k in range(point.limits.pairs if point is other else 0):
        point.z[k] = 2 * point.s[k] if point.s[k] < ON_LIMIT * max(1.0, fabs(point.limits.limit[k])) else 0
    point.is_on_limits, point.lacks_multipliers = True, point is other
    scaled.measure(point)
    scaled.refresh(point)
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
        point.z[k] = 1 / point.s[k] if scaled.is_kept[k] else min(1.0, FIRST_PRODUCT / point.s[k])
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


cdef Point restart_near(System system, Point start):
    """A start so near to a feasible point, and with so weak a barrier, that f need not rise."""
    cdef ScaledProblem scaled = system.scaled
    cdef Point point = defined_start(scaled, start.x, NEAR_PUSH)
    cdef int k
    if point is None:
        return None
    for k in range(point.limits.pairs):
        point.s[k] = max(point.room[k], FIRST_SLACK if k < point.limits.bounds else NEAR_PUSH)
        point.z[k] = min(NEAR_PRODUCT * max(1.0, fabs(start.f)) / point.s[k], max(1.0, scaled.slope(point)))
    scaled.measure(point)
    scaled.refresh(point)
    system.curvature.remember(point)
    system.curvature.forget()
    fit_multipliers(system, point)
    return point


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

"""The first iterate of an attempt: cold, warm, or near an earlier one."""

from libc.math cimport fabs

from extrapipm.core.vectors cimport add_scaled, clear, largest_change
from extrapipm.linalg.memory cimport doubles
from extrapipm.nlp.multipliers cimport fit_multipliers
from extrapipm.nlp.point cimport new_point
from extrapipm.nlp.scaled cimport LEAST_SLACK
from extrapipm.nlp.scaling cimport choose_scales
from extrapipm.path.limits cimport Limits
from extrapipm.path.record cimport NEWTON, Move

import numpy as np

cdef double PUSH = 1e-2  # how far inside its limits a cold start lies, relatively
cdef int RETREATS = 12  # tenfold, of a push that leaves the domain of the functions
cdef double GREATEST_RISE = 1e3  # the factor by which a push may raise f
cdef double FIRST_PRODUCT = 1e3  # the cap on s z at a cold start, which keeps far limits out of the mean
cdef double FIRST_SLACK = 1e-12  # for a start on a limit that cannot be left
cdef double NEAR_PUSH = 1e-9, NEAR_PRODUCT = 1e-7  # for a start that must not be left for a higher point
cdef double ON_LIMIT = 1e-6  # the slack of a limit that a warm start takes as active


cdef bint has_soared(ScaledProblem scaled, Point pushed, const double* x0) except -1:
    """Whether the push has made f larger by orders of magnitude, and gained no feasibility."""
    if pushed.f < GREATEST_RISE:
        return False
    cdef Point start = scaled.inside(x0, 0, 0)
    return (largest_change(scaled.n, start.x, pushed.x) > FIRST_SLACK and scaled.evaluate(start)
            and pushed.f > GREATEST_RISE * max(1.0, fabs(start.f)) and start.violation() <= pushed.violation())


cdef Point defined_start(ScaledProblem scaled, const double* x0, double push):
    """The first of ever smaller pushes at which all is finite and moderate. Failing that, a point
    off any symmetry, since a norm has no derivative at zero.
    """
    cdef Point point, tried = None
    cdef int _
    for _ in range(RETREATS):
        point, push = scaled.inside(x0, 0, push), push / 10
        if tried is None or largest_change(scaled.n, point.x, tried.x):
            if scaled.is_defined(point) and not has_soared(scaled, point, x0):
                return point
            tried = point
    if tried.gradient is not None and scaled.is_defined(point := scaled.inside(x0, PUSH * PUSH, PUSH * PUSH)):
        return point
    return None


cdef Point users_point(ScaledProblem scaled, object x):
    """With its values, or None if it has none."""
    x = np.ascontiguousarray(x)
    cdef Point point = scaled.inside(doubles(x, scaled.n), 0, 0)
    return point if scaled.evaluate(point) else None


cdef Point pushed_start(ScaledProblem scaled, bint is_cold):
    """Where `first_point` looks first. It is not yet evaluated."""
    x0 = np.ascontiguousarray(scaled.problem.x0)
    return scaled.inside(doubles(x0, scaled.n), 0, PUSH if is_cold else 0)


cdef Point first_point(ScaledProblem scaled, object warm):
    """Scale the problem and make its first iterate. None if it cannot be evaluated near x0."""
    cdef Point point = None if warm is None else warm_point(scaled, warm)
    if point is not None or (point := start_on_limits(scaled)) is not None:
        return point
    x0 = np.ascontiguousarray(scaled.problem.x0)
    if (point := defined_start(scaled, doubles(x0, scaled.n), PUSH)) is not None:
        choose_scales(scaled, point)
        start_cold(scaled, point)
    return point


cdef Point start_on_limits(ScaledProblem scaled):
    """A feasible start as it is, for quasi-Newton steps, which land on the limits and need no push.

    It leaves its bounds if the push lowers f, as at a saddle, or if there are rows.
    """
    problem = scaled.problem
    if problem.has_objective_hessian or not scaled.limits.pairs or scaled.keeps_rows:
        return None
    if scaled.m and problem.limited_memory:
        return None
    cdef Point point = users_point(scaled, problem.x0), pushed
    cdef Limits limits = scaled.limits
    cdef int k
    cdef bint is_on_bound = False
    if point is None or point.violation():
        return None
    for k in range(limits.bounds):
        is_on_bound |= point.margin[k] == 0
    if is_on_bound and (scaled.m or scaled.evaluate(pushed := scaled.inside(point.x, 0, PUSH)) and pushed.f < point.f):
        return None
    if not scaled.differentiate(point):
        return None
    choose_scales(scaled, point)
    for k in range(limits.pairs):
        point.s[k] = max(point.margin[k], LEAST_SLACK)
        if k < limits.bounds and point.margin[k] == 0:
            point.z[k] = max(0.0, limits.sign[k] * scaled.weight * point.g[limits.index[k]])
    point.is_on_limits = True
    scaled.measure(point)
    scaled.refresh(point)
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
    if other is not None and (
            point is None or other.f + penalty * other.violation() < point.f + penalty * point.violation()):
        point = other
    if point is None or not scaled.differentiate(point):
        return None
    choose_scales(scaled, point)
    start_warm(scaled, point, np.concatenate((warm[1], warm[0])))
    for k in range(point.limits.pairs if point is other else 0):
        point.z[k] = 2 * point.s[k] if point.s[k] < ON_LIMIT else 0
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
        i, point.s[k] = limits.index[k], max(point.margin[k], LEAST_SLACK)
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
        point.s[k] = max(fabs(point.margin[k]), FIRST_SLACK if is_held else PUSH)
        # A large multiplier pushes a start on a row that must be kept inside.
        point.z[k] = 1 / point.s[k] if scaled.is_kept[k] else min(1.0, FIRST_PRODUCT / point.s[k])
    scaled.measure(point)
    scaled.refresh(point)


cdef Point enlarged_start(ScaledProblem scaled, Point first, const double* step):
    """Mehrotra's start, for a run whose first `step` the limits blocked: the end of that step, with
    slacks and multipliers as large as it overshot. None if the functions are not defined there.
    """
    cdef Limits limits = scaled.limits
    cdef Point point = new_point(scaled.pool)
    cdef int i, k
    cdef double slack = 0, multiplier = 1, margin
    add_scaled(limits.size, first.w, 1, step, point.w)
    for k in range(limits.pairs):
        slack, multiplier = max(slack, -point.s[k]), max(multiplier, -point.z[k])
    for i in range(scaled.n):
        margin = min(slack, (scaled.upper[i] - scaled.lower[i]) / 2)
        point.x[i] = min(max(point.x[i], scaled.lower[i] + margin), scaled.upper[i] - margin)
    clear(scaled.m, point.y)
    if not (slack > PUSH and scaled.evaluate(point)):
        return None
    for k in range(limits.pairs):
        point.s[k] = point.margin[k] if k < limits.bounds else max(point.margin[k], slack)
        point.z[k] = slack * multiplier / point.s[k]
    scaled.measure(point)
    point.move = Move(slack * multiplier, 1, 1, NEWTON)
    return point if scaled.differentiate(point) else None


cdef Point restart(System system, Point point):
    """A cold start near an earlier iterate, off any symmetry that may have trapped the run."""
    cdef Point moved = system.scaled.inside(point.x, PUSH, PUSH * PUSH)
    if not system.scaled.is_defined(moved):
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
        point.s[k] = max(point.margin[k], FIRST_SLACK if k < point.limits.bounds else NEAR_PUSH)
        point.z[k] = max(1.0, scaled.slope(point)) * min(1.0, NEAR_PRODUCT / point.s[k])
    scaled.measure(point)
    scaled.refresh(point)
    system.curvature.remember(point)
    system.curvature.forget()
    fit_multipliers(system, point)
    return point

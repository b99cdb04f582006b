"""A way down from a stationary point that is not a minimum."""

from libc.math cimport sqrt

from extrapipm.core.record cimport CURVATURE, Move
from extrapipm.core.step cimport line_to_boundary
from extrapipm.core.vectors cimport add_scaled, clear, dot, largest
from extrapipm.nlp.point cimport new_point
from extrapipm.nlp.scaled cimport ScaledProblem, scatter
from extrapipm.nlp.system cimport BFGS
from extrapipm.path.limits cimport Limits

cdef double FLAT = 1e-12  # negative curvature below this share of the Hessian's size may be rounding
cdef int BISECTIONS = 8  # of the shift, which inverse iteration needs near the least eigenvalue
cdef int INVERSE_ITERATIONS = 8
cdef int HALVINGS = 8
cdef double TO_BOUNDARY = 0.99
cdef double KEPT_PROMISE = 0.25  # the share of the quadratic model's decrease that a step must achieve


cdef double least_curvature(System system, const double* w, double* direction) except? -1:
    """Of the Hessian, along a direction that keeps the active limits and has unit length in x."""
    cdef int i, _, n = system.scaled.n, size = system.scaled.limits.size
    cdef double low = FLAT * max(1.0, system.hessian_size()), high, middle, length
    if not system.correct_inertia(w, low, 0, NULL) or system.shift == low:
        return 0
    high = system.shift
    for _ in range(BISECTIONS):
        middle = sqrt(low * high)
        low, high = (low, middle) if system.factor(w, middle, 0, NULL) else (middle, high)
    system.factor(w, high, 0, NULL)
    for i in range(n):
        direction[i] = scatter(i)
    for _ in range(INVERSE_ITERATIONS):
        clear(size - n, direction + n)
        system.solve(direction)
        length = sqrt(dot(n, direction, direction))
        for i in range(size):
            direction[i] /= length
    return system.hessian_form(direction) - high


cdef Point descend(System system, Point point, Point centred, double* direction, double curvature, double least_gain):
    """Step from `centred`, which is `point` made interior, along negative curvature."""
    cdef ScaledProblem scaled = system.scaled
    cdef Limits limits = scaled.limits
    cdef Point trial
    cdef int i, _
    clear(limits.m, direction + limits.n)
    clear(limits.pairs, direction + limits.size - limits.pairs)
    cdef double forward = line_to_boundary(limits, centred.w, direction).primal
    for i in range(limits.size):
        direction[i] = -direction[i]
    cdef double backward = line_to_boundary(limits, centred.w, direction).primal
    cdef double worthwhile = sqrt(2 * least_gain / -curvature), gain
    cdef double theta = min(TO_BOUNDARY * max(forward, backward), max(1.0, largest(limits.n, point.x), 2 * worthwhile))
    for _ in range(HALVINGS):
        if theta < worthwhile:
            break
        trial = new_point(scaled.pool)
        add_scaled(limits.size, centred.w, -theta if forward >= backward else theta, direction, trial.w)
        if scaled.visit(trial):
            system.find_bend(point, trial, centred.rows)
            gain = point.f - trial.f + dot(limits.m, point.y, centred.rows)
            if gain >= KEPT_PROMISE * -curvature * theta * theta / 2 and scaled.differentiate(trial):
                trial.move = Move(0, 1, 1, CURVATURE)
                return trial
        theta /= 2
    return None


cdef Point leave_by_hessian(System system, Point point, double floor, double least_gain):
    cdef Point centred = point.duplicate()
    system.curvature.evaluate(point, system.scaled.weight)
    system.load(point, BFGS)
    system.scaled.recentre(centred.w, floor)
    cdef double curvature = least_curvature(system, centred.w, centred.r)
    return descend(system, point, centred, centred.r, curvature, least_gain) if curvature < 0 else None

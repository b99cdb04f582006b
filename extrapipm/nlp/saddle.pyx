"""A way down from a stationary point that is not a minimum."""

from libc.math cimport INFINITY, fabs, sqrt
from extrapipm.core.precision cimport ROUNDING
from extrapipm.linalg.kernels.blas cimport dsyev

from extrapipm.path.record cimport CURVATURE, Move
from extrapipm.path.step cimport line_to_boundary
from extrapipm.core.vectors cimport add_scaled, clear, copy, dot, largest
from extrapipm.linalg.memory cimport Arena
from extrapipm.nlp.point cimport new_point
from extrapipm.nlp.scaled cimport ScaledProblem, scatter
from extrapipm.nlp.system cimport BFGS, NO_HESSIAN
from extrapipm.path.limits cimport Limits

cdef double FLAT = 1e-12  # negative curvature below this fraction of the Hessian's size may be rounding
cdef int BISECTIONS = 8  # of the shift, which inverse iteration needs near the least eigenvalue
cdef int INVERSE_ITERATIONS = 8
cdef int HALVINGS = 8
cdef double TO_BOUNDARY = 0.99
cdef double KEPT_PROMISE = 0.25  # the fraction of the quadratic model's decrease that a step must achieve
cdef double PROBE = 1e-3  # the relative step of a second difference
cdef double EXPLORED = 1e-4  # the least fraction of x, and of a step, that shows a direction's curvature

cdef enum:
    MOST_PROBED = 8  # directions, of which k cost k (k + 1) / 2 values
    MOST_AXES = 50  # variables that are probed alone, for one value each


cdef double greatest_size(ScaledProblem scaled, Point point) noexcept:
    cdef int i
    cdef double most = 0
    for i in range(scaled.n):
        most = max(most, scaled.size(point.x, i))
    return most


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
    cdef double theta = min(TO_BOUNDARY * max(forward, backward), max(greatest_size(scaled, point), 2 * worthwhile))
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


cdef bint extend_basis(System system, double* basis, int count, double least) except -1:
    """Project vector `count` of the basis on the active limits, and make it orthonormal in x to
    the earlier ones. False if less than the share `least` of it is left.
    """
    cdef int i, n = system.scaled.n
    cdef Py_ssize_t k, size = system.scaled.limits.size
    cdef double* new = basis + count * size
    cdef double before = sqrt(dot(n, new, new)), length
    clear(size - n, new + n)
    system.solve(new)
    for k in range(count):
        add_scaled(size, new, -dot(n, new, basis + k * size), basis + k * size, new)
    if not (length := sqrt(dot(n, new, new))) > least * before:
        return False
    for i in range(size):
        new[i] /= length
    return True


cdef inline bint has_moved(ScaledProblem scaled, Point point, Point earlier, int i) noexcept:
    return fabs(point.x[i] - earlier.x[i]) > EXPLORED * scaled.size(point.x, i)


cdef bint add_direction(System system, Point point, double* basis, int count, Point earlier) except -1:
    """Extend the basis in no particular direction, but within the variables that have not moved
    since `earlier`, if that is given. Those are the likeliest to sit on a symmetry.
    """
    cdef int i, n = system.scaled.n
    cdef double* new = basis + <Py_ssize_t>count * system.scaled.limits.size
    for i in range(n):
        new[i] = scatter(count * n + i)
        if earlier is not None and has_moved(system.scaled, point, earlier, i):
            new[i] = 0
    return largest(n, new) > 0 and extend_basis(system, basis, count, EXPLORED)


cdef double probe_curvature(System system, Point point, const double* direction, double step) except? -1:
    """Of the Lagrangian, from one more value. Infinite if there is none, on either side."""
    cdef ScaledProblem scaled = system.scaled
    cdef Point probe = new_point(scaled.pool)
    cdef int i, _, n = scaled.n
    cdef bint is_inside
    for _ in range(2):
        copy(scaled.limits.size, point.w, probe.w)
        add_scaled(n, point.x, step, direction, probe.x)
        is_inside = True
        for i in range(n):
            is_inside &= scaled.lower[i] - ROUNDING <= probe.x[i] <= scaled.upper[i] + ROUNDING
        if is_inside and scaled.evaluate(probe):
            add_scaled(scaled.m, probe.rows, -1, point.rows, probe.rows)
            add_scaled(n, probe.x, -1, point.x, probe.x)
            rise = probe.f - point.f - dot(scaled.m, point.y, probe.rows) - dot(n, point.reduced_cost, probe.x)
            return 2 * rise / (step * step)
        step = -step
    return INFINITY


cdef Point leave_by_values(ActiveSet active_set, Point point, double floor, double least_gain):
    """Without a Hessian. Descent avoids a saddle, unless a symmetry keeps its steps out of some
    directions. So second differences measure the curvature in those that no step has taken.
    """
    cdef System system = active_set.system
    cdef ScaledProblem scaled = system.scaled
    cdef Limits limits = scaled.limits
    system.curvature.remember(point)
    cdef list past = system.curvature.past
    cdef Py_ssize_t size = limits.size
    cdef int k, n = scaled.n, free = n - limits.equal_count, count = 0, probed = 3
    cdef double unit = greatest_size(scaled, point)
    active_set.guess(point)
    for k in range(limits.pairs):
        free -= active_set.active[k] and k < limits.bounds
    if free <= 0 and limits.equal_count < 2:  # several equalities may be dependent
        return None
    system.load(point, NO_HESSIAN)
    if not active_set.factor(1):
        return None
    while probed < MOST_PROBED and (probed + 1) * (probed + 2) <= n:
        probed += 1
    cdef Arena scratch = Arena()
    cdef double* basis = scratch.doubles((min(len(past), n) + probed + 1) * size)
    for k in range(len(past)):
        add_scaled(n, (<Point>past[k]).x, -1, point.x, basis + count * size)
        if count < free and largest(n, basis + count * size) > EXPLORED * unit:
            count += extend_basis(system, basis, count, EXPLORED)
    cdef double* unexplored = basis + count * size
    cdef bint is_covered = False
    for k in range(probed):
        if not (add_direction(system, point, basis, count + k, past[0])
                or add_direction(system, point, basis, count + k, None)):
            probed, is_covered = k, True
            break
    cdef double* direction = unexplored + probed * size
    cdef double step = max(PROBE, sqrt(<double>scaled.problem.derivative_error)) * unit
    cdef double curvature = least_projected_curvature(system, point, unexplored, probed, step, direction)
    if not (curvature < 0 or is_covered):
        curvature = least_along_axes(system, point, past[0], unexplored, step, direction)
    if not curvature < 0:
        return None
    cdef Point centred = point.duplicate()
    scaled.recentre(centred.w, floor)
    return descend(system, point, centred, direction, curvature, least_gain)


cdef double least_along_axes(System system, Point point, Point earlier, double* axis, double step,
                             double* direction) except? -1:
    """A mixture of many directions hides one negative curvature, so try the unmoved variables alone."""
    cdef int i, tried = 0, n = point.limits.n
    cdef double curvature
    for i in range(n):
        is_inside = system.scaled.lower[i] < point.x[i] - step < system.scaled.upper[i] - 2 * step
        if tried < MOST_AXES and is_inside and not has_moved(system.scaled, point, earlier, i):
            clear(n, axis)
            axis[i], tried = 1, tried + 1
            if extend_basis(system, axis, 0, EXPLORED):
                if (curvature := least_projected_curvature(system, point, axis, 1, step, direction)) < 0:
                    return curvature
    return 0


cdef double least_projected_curvature(System system, Point point, const double* basis, int count,
                                      double step, double* direction) except? -1:
    """And its direction, in the span of the basis. Zero if it cannot be measured."""
    cdef double matrix[MOST_PROBED * MOST_PROBED]
    cdef double eigenvalue[MOST_PROBED]
    cdef double work[8 * MOST_PROBED]
    cdef int i, j, info, capacity = 8 * MOST_PROBED
    cdef Py_ssize_t size = point.limits.size
    for i in range(count):
        matrix[i * count + i] = probe_curvature(system, point, basis + i * size, step)
        for j in range(i):
            add_scaled(point.limits.n, basis + i * size, 1, basis + j * size, direction)
            matrix[j * count + i] = (probe_curvature(system, point, direction, step)
                                     - matrix[i * count + i] - matrix[j * count + j]) / 2
        for j in range(i + 1):
            if not fabs(matrix[j * count + i]) < INFINITY:
                return 0
    if count == 0:
        return 0
    dsyev(b"V", b"L", &count, matrix, &count, eigenvalue, work, &capacity, &info)
    clear(size, direction)
    for i in range(count):
        add_scaled(size, direction, matrix[i], basis + i * size, direction)
    cdef double noise = ROUNDING * fabs(point.f) + system.scaled.noise
    return eigenvalue[0] if info == 0 and -eigenvalue[0] * step * step > 4 * noise else 0

"""The factors of the objective and of each row, from their slopes at the start."""

from libc.math cimport fabs

from extrapipm.core.scaling cimport power_of_two
from extrapipm.core.vectors cimport largest, largest_change
from extrapipm.linalg.matrix cimport Matrix

cdef double STEEPEST = 100  # larger gradients are scaled down to this
cdef double FLATTEST = 1e-2  # smaller ones may be in tiny units, and are looked at again
cdef double PROBE = 0.1  # the relative distance of that second look
cdef double LEAST_SLOPE = 1e-100  # a smaller one is taken as zero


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
    cdef double miss, size = 1
    cdef bint looks_again = False
    cdef Point nearby
    raise_to_slopes(point, slope)
    for i in range(n):
        size = max(size, scaled.size(point.x, i))
    for i in range(count):
        scale[i] = STEEPEST / max(slope[i], STEEPEST)
        if i:
            miss = max(scaled.lower[n + i - 1] - point.rows[i - 1], point.rows[i - 1] - scaled.upper[n + i - 1])
            slope[i] = max(slope[i], miss / size)
        if slope[i] < FLATTEST:
            scale[i], looks_again = 0, looks_again or i == 0 or not scaled.is_linear[i - 1]
    if looks_again and scaled.evaluate(nearby := scaled.inside(point.x, PROBE, PROBE * PROBE)):
        size = largest_change(n, nearby.x, point.x) or 1
        for i in range(count):
            slope[i] = max(slope[i], fabs(nearby.rows[i - 1] - point.rows[i - 1] if i else nearby.f - point.f) / size)
    for i in range(count):
        if not scale[i]:
            scale[i] = 1 / slope[i] if LEAST_SLOPE < slope[i] < FLATTEST else STEEPEST / max(slope[i], STEEPEST)
        scale[i] = power_of_two(scale[i])
    scaled.set_scales(scale[0], scale + 1)
    scaled.scale_values(point)
    scaled.read_errors(point)
    return 0

"""Interior points to start from."""

from libc.math cimport fabs, sqrt


cdef void place(QPIterate point, const double* x, const double* multiplier) noexcept nogil:
    """Move to x, clipped to its bounds, and to the multipliers. NULL means zero.

    The slacks become the limits' true ones, of either sign, so `centre` comes next.
    """
    cdef int i, n = point.limits.n
    cdef double* value = point.program.value
    cdef const int* index = point.limits.index
    cdef const double* sign = point.limits.sign
    for i in range(n):
        point.x[i] = value[i] = max(point.program.low[i], min(x[i] if x else 0, point.program.high[i]))
    for i in range(n, n + point.limits.m):
        point.w[i], value[i] = multiplier[i] if multiplier else 0, 0
    point.program.A.add_product(1, point.x, value + n)
    for i in range(point.limits.pairs):
        point.s[i] = sign[i] * (value[index[i]] - point.limits.limit[i])
        point.z[i] = max(0, sign[i] * multiplier[index[i]]) if multiplier else 0


cdef void centre(QPIterate point, Start sizes) noexcept nogil:
    """Give every pair the product of the two sizes, and keep s / slack - z / multiplier."""
    cdef int i
    cdef double half, larger
    for i in range(point.limits.pairs):
        half = (point.s[i] / sizes.slack - point.z[i] / sizes.multiplier) / 2
        larger = fabs(half) + sqrt(half * half + 1)
        if half >= 0:
            point.s[i], point.z[i] = sizes.slack * larger, sizes.multiplier / larger
        else:
            point.s[i], point.z[i] = sizes.slack / larger, sizes.multiplier * larger
    point.measure()


cdef double violation(QPIterate placed) noexcept nogil:
    """The largest violation of a limit, at a point that was placed and then measured."""
    cdef int i
    cdef double largest = placed.primal
    for i in range(placed.limits.pairs):
        largest = max(largest, -placed.s[i])
    return largest


cdef Start overshoot(QPIterate point, const double* direction) noexcept nogil:
    """How far below zero a whole step along `direction` takes a slack, and a multiplier."""
    cdef int i, pairs = point.limits.pairs
    cdef const double* ds = direction + point.limits.size - 2 * pairs
    cdef Start sizes = Start(0, 0)
    for i in range(pairs):
        sizes.slack = max(sizes.slack, -point.s[i] - ds[i])
        sizes.multiplier = max(sizes.multiplier, -point.z[i] - ds[pairs + i])
    return sizes

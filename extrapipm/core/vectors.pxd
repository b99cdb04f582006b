# Passes over contiguous vectors. Each reduction keeps four partial results, so that its loop is
# not one chain of dependent operations.

from libc.math cimport fabs
from libc.string cimport memcpy, memset


cdef inline void copy(Py_ssize_t size, const double* source, double* out) noexcept nogil:
    memcpy(out, source, size * sizeof(double))


cdef inline void clear(Py_ssize_t size, double* out) noexcept nogil:
    memset(out, 0, size * sizeof(double))


cdef inline void add_scaled(Py_ssize_t size, const double* u, double alpha, const double* v,
                            double* out) noexcept nogil:
    """out = u + alpha v, where out may be u or v."""
    cdef Py_ssize_t i
    for i in range(size):
        out[i] = u[i] + alpha * v[i]


cdef inline double largest(Py_ssize_t size, const double* v) noexcept nogil:
    """The largest magnitude, which is zero in an empty vector. It passes over NaN."""
    cdef Py_ssize_t i = 0
    cdef double a = 0, b = 0, c = 0, d = 0
    while i + 4 <= size:
        a, b = max(a, fabs(v[i])), max(b, fabs(v[i + 1]))
        c, d = max(c, fabs(v[i + 2])), max(d, fabs(v[i + 3]))
        i += 4
    while i < size:
        a, i = max(a, fabs(v[i])), i + 1
    return max(max(a, b), max(c, d))


cdef inline double largest_change(Py_ssize_t size, const double* u, const double* v) noexcept nogil:
    cdef Py_ssize_t i
    cdef double change = 0
    for i in range(size):
        change = max(change, fabs(u[i] - v[i]))
    return change


cdef inline double magnitude(Py_ssize_t size, const double* v) noexcept nogil:
    """The sum of the magnitudes. It is not finite if any entry is not."""
    cdef Py_ssize_t i = 0
    cdef double a = 0, b = 0, c = 0, d = 0
    while i + 4 <= size:
        a, b, c, d = a + fabs(v[i]), b + fabs(v[i + 1]), c + fabs(v[i + 2]), d + fabs(v[i + 3])
        i += 4
    while i < size:
        a, i = a + fabs(v[i]), i + 1
    return (a + b) + (c + d)


cdef inline double dot(Py_ssize_t size, const double* u, const double* v) noexcept nogil:
    cdef Py_ssize_t i = 0
    cdef double a = 0, b = 0, c = 0, d = 0
    while i + 4 <= size:
        a, b = a + u[i] * v[i], b + u[i + 1] * v[i + 1]
        c, d = c + u[i + 2] * v[i + 2], d + u[i + 3] * v[i + 3]
        i += 4
    while i < size:
        a, i = a + u[i] * v[i], i + 1
    return (a + b) + (c + d)

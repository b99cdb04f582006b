"""The arithmetic of a small fit's iteration, on which NumPy would spend more time than the solves."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt

from extrapipm.linalg.memory cimport doubles

cdef enum:
    GRID = 16  # points that bracket the least value of a quartic
    NEWTON_STEPS = 3


def lowest_on_parabola(constant, linear, quadratic, double longest):
    """The t up to `longest` that minimizes |b + t u + t^2 w|^2 / 2, and the decrease there."""
    cdef Py_ssize_t i, m = len(constant)
    cdef const double* b = doubles(constant, m)
    cdef const double* u = doubles(linear, m)
    cdef const double* w = doubles(quadratic, m)
    cdef double c1 = 0, c2 = 0, c3 = 0, c4 = 0, t = longest, at, curvature
    for i in range(m):
        c1 += b[i] * u[i]
        c2 += u[i] * u[i] / 2 + b[i] * w[i]
        c3 += u[i] * w[i]
        c4 += w[i] * w[i] / 2
    for i in range(1, GRID):
        at = longest * i / GRID
        if quartic(c1, c2, c3, c4, at) < quartic(c1, c2, c3, c4, t):
            t = at
    for _ in range(NEWTON_STEPS):
        curvature = 2 * c2 + t * (6 * c3 + 12 * c4 * t)
        if curvature > 0:
            t = min(longest, max(t / 2, t - (c1 + t * (2 * c2 + t * (3 * c3 + 4 * c4 * t))) / curvature))
    return t, -quartic(c1, c2, c3, c4, t)


cdef inline double quartic(double c1, double c2, double c3, double c4, double t) noexcept nogil:
    return t * (c1 + t * (c2 + t * (c3 + t * c4)))


def rounding_errors(terms, residuals):
    """The norm of the residuals, the sum of their squared errors, and the error of their cost.

    Each residual is off by the rounding of its `terms`.
    """
    cdef Py_ssize_t i, m = len(residuals)
    cdef const double* size = doubles(terms, m)
    cdef const double* b = doubles(residuals, m)
    cdef double squares = 0, errors = 0, products = 0, error
    for i in range(m):
        error = DBL_EPSILON * fabs(size[i])
        squares += b[i] * b[i]
        errors += error * error
        products += (error * b[i]) * (error * b[i])
    return sqrt(squares), errors, sqrt(products)

"""The best point at which a run has evaluated the problem, whichever part of the run it was."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan

from extrapipm.core.precision cimport ROUNDING
from extrapipm.linalg.memory cimport doubles

import numpy as np

cdef double LEAST_SPAN = 1e-4  # of a row that has hardly changed


@cython.final
cdef class Incumbent:
    """The lowest feasible point, or the least violated one while there is none.

    It also keeps how much each function has varied, which says what is small in its units.
    """

    cdef readonly object x, constr, span
    cdef readonly double fun, first_fun, highest_fun
    cdef object low, high, first_constr
    cdef double tolerance, violation

    def __init__(self, low, high, double tolerance):
        self.low, self.high, self.tolerance, self.span = low, high, tolerance, np.zeros(len(low))
        self.fun = self.first_fun = self.highest_fun = NAN
        self.violation = INFINITY

    @property
    def is_feasible(self):
        return self.violation <= 1

    def observe(self, x, double fun, constr):
        cdef Py_ssize_t i, m = len(self.low)
        constr = np.ascontiguousarray(constr) if m else self.low
        cdef const double* c = doubles(constr, m)
        cdef double* span = doubles(self.span, m)
        cdef const double* first
        cdef double total = fun
        for i in range(m):
            total += c[i]
        if not isfinite(total):
            return
        if isnan(self.first_fun):
            self.first_fun, self.highest_fun, self.first_constr = fun, fun, constr
        self.highest_fun = max(self.highest_fun, fun)
        cdef double violation = self.violation_of(c)
        if self.x is None or violation < self.violation or violation == self.violation and fun < self.fun:
            first = doubles(self.first_constr, m)
            for i in range(m):
                span[i] = max(span[i], fabs(c[i] - first[i]))
            self.x, self.fun, self.constr, self.violation = x, fun, constr, self.violation_of(c)

    cdef double violation_of(self, const double* c) except -1:
        """The largest over its tolerance, and at least 1."""
        cdef Py_ssize_t i, m = len(self.low)
        cdef const double* low = doubles(self.low, m)
        cdef const double* high = doubles(self.high, m)
        cdef const double* span = doubles(self.span, m)
        cdef double allowed, most = 1
        for i in range(m):
            allowed = self.tolerance * min(1.0, max(span[i], LEAST_SPAN)) + ROUNDING * fabs(c[i])
            most = max(most, (low[i] - c[i]) / allowed, (c[i] - high[i]) / allowed)
        return most

from extrapipm.path.limits cimport Limits
from extrapipm.path.newton cimport NewtonSystem

cdef enum:
    MAX_ORDER = 16


cdef class Series:
    cdef readonly NewtonSystem system
    cdef readonly Limits limits
    cdef readonly int order  # lowering it forgets the later terms
    cdef readonly object origin  # the array that `start` was given
    cdef double* term[MAX_ORDER + 1]  # term 0 is the origin

    cdef double* reserve(self, int q) except NULL nogil
    cdef int begin(self, double* w, const double* residual, double mu) except -1 nogil
    cdef int add_terms(self, int count, double centring, const double* remainder) except -1 nogil
    cdef void convolve(self, int q, double centring) noexcept nogil
    cdef void add_up(self, const double* weights, int order, int first, int last, double* out) noexcept nogil
    cdef void evaluate(self, double theta, int order, double* out) noexcept nogil
    cdef void sum_terms(self, double* out) noexcept nogil
    cdef double term_norm(self, int q) noexcept nogil

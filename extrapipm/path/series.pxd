from extrapipm.linalg.memory cimport Arena
from extrapipm.path.limits cimport Limits
from extrapipm.path.newton cimport NewtonSystem

cdef enum:
    MAX_ORDER = 16


cdef class Series:
    cdef readonly NewtonSystem system
    cdef readonly Limits limits
    cdef readonly int order
    cdef readonly object origin
    cdef list arrays
    cdef double* term[MAX_ORDER + 1]  # term 0 is the origin

    cdef double* room(self, int q) except NULL
    cdef void convolve(self, int q, double centring) noexcept nogil
    cdef void add_up(self, const double* weights, int order, int first, int last, double* out) noexcept nogil

from extrapipm.nlp.point cimport Point
from extrapipm.nlp.system cimport System

cdef enum:
    MEMORY = 4  # iterates, of which a new one must have a smaller residual than the worst


cdef class Target:
    cdef double mu

    cdef double choose(self, System system, Point point, double floor) noexcept


cdef class MonotoneTarget(Target):
    cdef double kappa


cdef class AdaptiveTarget(Target):
    cdef double first, ceiling
    cdef double f  # at the last iterate
    cdef double recent[MEMORY]
    cdef int count
    cdef bint is_cautious, is_held

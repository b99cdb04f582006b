from extrapipm.nlp.filter cimport Filter
from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.nlp.system cimport System


cdef class Subproblem:
    cdef System system
    cdef ScaledProblem scaled
    cdef Filter filter
    cdef Point origin
    cdef double mu, target
    cdef int order
    cdef double* direction
    cdef double* dx
    cdef double* bend

    cdef Point step(self, Point origin, double floor)
    cdef Point search(self, Point end)
    cdef Point correct(self, Point point)
    cdef Point solve(self, const double* bend)
    cdef double advance(self, Point point) except -1

from extrapipm.nlp.filter cimport Filter
from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.nlp.subproblem cimport Subproblem


cdef class ModelSearch:
    cdef Subproblem subproblem
    cdef ScaledProblem scaled
    cdef Filter filter
    cdef Point origin, end
    cdef double descent  # the slope of f from one to the other
    cdef double radius
    cdef bint is_thorough  # takes no line for rough
    cdef bint is_rough  # the last line
    cdef bint is_futile  # the last search ended where f is too rough for what is left to gain
    cdef double* dx
    cdef double* bend

    cdef Point step(self, Point origin, double floor)
    cdef Point search(self)
    cdef Point trial(self, double theta)
    cdef bint visit(self, Point point) except -1
    cdef bint differentiate(self, Point point) except -1
    cdef bint settles(self, Point point) except -1
    cdef double merit(self, Point point) noexcept
    cdef bint accepts(self, Point point) noexcept
    cdef double least_of_parabola(self, Point point) noexcept
    cdef Point interpolate(self, Point point, double lowest)
    cdef Point correct(self, Point point)

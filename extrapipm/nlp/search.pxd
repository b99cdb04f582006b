from extrapipm.nlp.arc cimport Arc
from extrapipm.nlp.filter cimport Filter
from extrapipm.nlp.optimality cimport OptimalityTest
from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem


cdef class Search:
    cdef Arc arc
    cdef Filter filter
    cdef OptimalityTest test
    cdef ScaledProblem scaled
    cdef double backtracked  # the fraction of Newton's longest step that the line search last tried
    cdef int samples  # in one step, at most
    cdef double sample_theta  # the shortest step after which one is taken

    cdef Point run(self)
    cdef Point attempt(self, Point trial, bint is_straight)
    cdef Point backtrack(self, double fraction)
    cdef Point follow_rows(self, Point point)


cdef class AdaptiveSearch(Search):
    cdef Point resample(self, Point point)


cdef class MehrotraSearch(Search):
    pass


cdef class MonotoneSearch(Search):
    cdef Point extrapolate(self)

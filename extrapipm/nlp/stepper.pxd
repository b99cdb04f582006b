from extrapipm.nlp.active_set cimport ActiveSet
from extrapipm.nlp.filter cimport Filter
from extrapipm.nlp.model_search cimport ModelSearch
from extrapipm.nlp.optimality cimport OptimalityTest
from extrapipm.nlp.plan cimport Plan
from extrapipm.nlp.point cimport Point
from extrapipm.nlp.restoration cimport Restoration
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.nlp.search cimport Search
from extrapipm.nlp.square cimport SquareNewton
from extrapipm.nlp.system cimport System
from extrapipm.nlp.targets cimport Target


cdef class Stepper:
    cdef System system
    cdef ScaledProblem scaled
    cdef OptimalityTest test
    cdef Plan plan
    cdef Filter filter
    cdef Target target
    cdef Search search
    cdef ModelSearch model_search  # None unless steps solve the whole quadratic model
    cdef ActiveSet active_set
    cdef Restoration restoration  # None outside that phase
    cdef SquareNewton square  # None unless the equalities fix x, and Newton's method on them goes well
    cdef Point point
    cdef double damping  # added to the Hessian's diagonal
    cdef double near  # the residual below which the next step tries the active limits
    cdef int short_steps  # in a row, which got nowhere
    cdef int cuts  # line searches that failed, or cut their step short
    cdef int stabilizations
    cdef bint is_cold  # whether the start may still be enlarged
    cdef bint holds_hessian, is_cautious, is_proximal, is_infeasible

    cdef bint advance(self) except -1
    cdef bint take_square_step(self) except -1
    cdef bint restores(self) except -1
    cdef int end_restoration(self) except -1
    cdef Point step(self)
    cdef bint is_futile(self) noexcept
    cdef Point path_step(self)
    cdef Point enlarge_start(self, Point first)
    cdef void adapt_damping(self, double fraction) noexcept
    cdef Point active_set_step(self)
    cdef bint rows_disagree(self, Point point) noexcept
    cdef Point stabilized(self, Point point)
    cdef Point fitted(self, Point point)
    cdef bint refine_differences(self) except -1
    cdef bint reset(self) except -1
    cdef bint differentiate_again(self) except -1
    cdef Point way_down(self)
    cdef int move_to(self, Point point) except -1
    cdef Point polish(self, Point point)

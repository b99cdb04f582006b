from extrapipm.core.optimality cimport Ratios, Tolerance
from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem


cdef class OptimalityTest:
    cdef ScaledProblem scaled
    cdef Tolerance tolerance  # with atol in the objective's scaled units
    cdef double accuracy  # the larger of the user's atol and rtol
    cdef double first_f
    cdef double* row_atol  # in the user's units
    cdef double* steepest  # the largest that each entry of the gradient has been
    # Of the point last tested:
    cdef double* permitted  # in each entry of the Lagrangian's gradient
    cdef double* terms  # of each row
    cdef double* extent  # of each variable, if the problem has an origin
    cdef double least_product  # that any pair is permitted

    cdef void tighten(self, double factor) noexcept
    cdef Ratios ratios(self, Point point) noexcept
    cdef double error(self, Point point) noexcept
    cdef bint passes(self, Point point) noexcept
    cdef bint is_feasible(self, Point point) noexcept
    cdef bint is_trapped(self, Point point) noexcept
    cdef double gap_tolerance(self, Point point) noexcept
    cdef bint can_compare_values(self, Point point) noexcept
    cdef double negligible_fall(self, Point point) noexcept
    cdef double least_mu(self, Point point) noexcept
    cdef void find_permitted(self, Point point) noexcept
    cdef double stationarity(self, Point point) noexcept
    cdef double limit_of_differences(self, Point point, double margin, double slack) noexcept
    cdef double violation(self, Point point) noexcept
    cdef double gap(self, Point point) noexcept
    cdef double own_gap(self, Point point) noexcept

from extrapipm.core.progress cimport Progress
from extrapipm.nlp.optimality cimport OptimalityTest
from extrapipm.nlp.point cimport Point


cdef class History:
    cdef OptimalityTest test
    cdef Progress progress
    cdef Point first, before, last
    cdef Point best  # with the least violation, and then the least objective
    cdef Point closest  # to passing the test
    cdef double error, least_error, far
    cdef double close, nearly  # shares of the tolerance
    cdef int count, fruitless
    cdef bint is_slow

    cdef bint is_outdone(self, Point point) noexcept
    cdef void count_fruitless(self, Point point) noexcept
    cdef void renew_patience(self) noexcept
    cdef bint has_settled(self) noexcept
    cdef void note(self, Point point) noexcept
    cdef void forget_errors(self) noexcept
    cdef bint has_feasible_point(self) noexcept
    cdef bint is_sliding(self) noexcept
    cdef bint is_closest_feasible(self) noexcept
    cdef bint is_close(self) noexcept
    cdef bint has_stalled(self) noexcept
    cdef bint has_run_away(self, Point point) noexcept

cimport cython

from extrapipm.core.optimality cimport Ratios, Tolerance
from extrapipm.core.progress cimport Progress
from extrapipm.qp.iterate cimport QPIterate
from extrapipm.qp.solution cimport Solution
from extrapipm.qp.workspace cimport Workspace


@cython.final
cdef class Termination:
    cdef Workspace work
    cdef Tolerance tolerance
    cdef Progress progress
    cdef Solution solution  # the last point that was tested on the user's data
    cdef Solution fallback  # of the points that a stalled run could accept, the best resolved
    cdef double unresolved  # the excess of the present point in `Resolution`, while that is in use
    cdef bint has_fallback, may_resolve
    cdef double excess, least_excess  # the worst share of the present point, and of the best
    cdef bint is_at_best  # otherwise the best point is in `work.best`

    cdef void begin(self) noexcept nogil
    cdef void keep_best(self, double next_excess) noexcept nogil
    cdef void note(self, Ratios ratios) noexcept nogil
    cdef bint has_stalled(self) noexcept nogil
    cdef bint diverges(self) noexcept nogil
    cdef (bint, bint) leading_residuals(self, QPIterate trial, Ratios ratios) noexcept nogil
    cdef void verify(self, QPIterate point) noexcept nogil
    cdef void verify_best(self) noexcept nogil
    cdef void start_resolving(self) noexcept nogil
    cdef void consider_fallback(self, QPIterate point, double unresolved) noexcept nogil
    cdef bint falls_back(self) noexcept nogil
    cdef bint resolves(self, QPIterate point) noexcept nogil
    cdef bint accepts(self, QPIterate point, double most) noexcept nogil

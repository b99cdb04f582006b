from extrapipm.path.iterate cimport Iterate
from extrapipm.core.optimality cimport Ratios
from extrapipm.path.record cimport Move
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.memory cimport Arena
from extrapipm.path.limits cimport Limits


cdef class Pool:
    cdef Limits limits
    cdef Arena arena
    cdef double* spare  # a block that no point uses, which begins with a pointer to the next


cdef class Point(Iterate):
    cdef Pool pool
    # What the user's functions took and gave, unscaled.
    cdef object location, constr, gradient, jacobian
    cdef double fun
    cdef double* g  # the entries of `gradient`
    cdef Matrix J
    cdef object gradient_error  # of differences, in the Lagrangian's scaled gradient; or None
    # The rest is scaled.
    cdef double f
    cdef double* rows
    cdef double* margin  # c_I: how far each limit is from being violated
    cdef double* reduced_cost  # g - A'y
    cdef double infeasibility  # the 1-norm of c_E and of c_I - s
    cdef double logs  # the sum of log s
    cdef bint is_on_limits  # with no slack in the active limits, and no multiplier in the others
    cdef bint lacks_multipliers
    cdef bint is_rough  # the line that led here showed noise or a kink
    cdef bint is_tested  # whether `ratios` is up to date
    cdef Ratios ratios
    cdef Move move  # the step that led here

    cdef double barrier(self, double mu) noexcept
    cdef double violation(self) noexcept
    cdef Point duplicate(self)


cdef Pool new_pool(Limits limits)
cdef Point new_point(Pool pool)

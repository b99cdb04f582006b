from extrapipm.core.optimality cimport Ratios, Tolerance, allowed, error_ratio
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.memory cimport Arena


cdef struct Errors:  # in the user's units; each is infinite at a point that is not finite
    double objective
    double primal, dual, gap  # the largest violation, the largest dual residual, the duality gap
    double primal_scale, dual_scale, gap_scale  # the sizes of the terms that make up each
    double complementarity
    double value_error  # how far the objective may be from the minimum
    double resolution  # the gap is summed from residuals, and is rounding below this
    # The sum of each multiplier times its limit. At a feasible x it is at most the second number,
    # so a much larger one hints at infeasibility.
    double support, support_bound


cdef inline Ratios ratios_of(const Errors* errors, Tolerance tolerance) noexcept nogil:
    return Ratios(error_ratio(errors.primal, allowed(tolerance, errors.primal_scale)),
                  error_ratio(errors.dual, allowed(tolerance, errors.dual_scale)),
                  error_ratio(max(errors.gap, errors.complementarity),
                              max(allowed(tolerance, errors.gap_scale), errors.resolution)))


cdef class Program:
    cdef readonly Matrix H, A
    cdef readonly int n, m
    cdef double* cost
    cdef double* low
    cdef double* high
    cdef int* counting  # 0, 1, 2 and so on, for `row_of`
    # What to multiply by for the user's units.
    cdef double* unit  # each variable and row
    cdef double* dual_unit  # each entry of the gradient
    cdef double objective_unit
    # Products at the last point given to `multiply`. Others use them as scratch space.
    cdef double* Hx
    cdef double* value  # x, then A x
    cdef double* Aty
    cdef Arena arena

    cdef int allocate(self, Matrix H, Matrix A) except -1
    cdef void multiply(self, const double* x, const double* y) noexcept nogil
    cdef void assess(self, const double* multiplier, Errors* out) noexcept nogil

cimport cython

from extrapipm.core.optimality cimport Ratios, Tolerance
from extrapipm.linalg.memory cimport Arena
from extrapipm.path.iterate cimport Iterate
from extrapipm.path.limits cimport Limits
from extrapipm.qp.program cimport Errors
from extrapipm.qp.scaling cimport Scaled


cdef struct Sizes:  # in scaled units
    double x, multipliers  # the largest of each
    double primal, dual  # of the terms in each residual, and never zero
    double ratio  # the typical multiplier over the typical x
    double primal_gap, dual_gap  # what each residual takes from the duality gap


@cython.final
cdef class QPIterate(Iterate):
    cdef Scaled program
    cdef double* multiplier  # as `Program` has them
    cdef Errors errors
    cdef Sizes size

    cdef void measure(self) noexcept nogil
    cdef void find_residual(self) noexcept nogil
    cdef void assess(self) noexcept nogil
    cdef void step(self, QPIterate origin, const double* direction, double primal, double dual) noexcept nogil
    cdef double gap_tolerance(self, Tolerance tolerance) noexcept nogil
    cdef Ratios ratios(self, Tolerance tolerance) noexcept nogil


cdef QPIterate new_iterate(Scaled program, Limits limits, Arena arena)

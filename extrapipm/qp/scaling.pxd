cimport cython

from extrapipm.qp.presolve cimport Presolve
from extrapipm.qp.program cimport Program


@cython.final
cdef class Scaled(Program):
    cdef readonly Presolve presolve
    cdef readonly double primal_size, dual_size, cost_size, curvature_size
    cdef double* origin  # of the kept variables, in the user's units. NULL is zero.
    cdef double origin_size  # in scaled units

    cdef int take(self, Presolve presolve, const double* origin) except -1
    cdef void choose_units(self, int passes, const double* given) noexcept nogil
    cdef void adopt(self, const double* units) noexcept nogil
    cdef double balance_means(self, const double* root, int passes) noexcept nogil
    cdef void equilibrate(self, int passes) noexcept nogil
    cdef void rescale(self) noexcept nogil
    cdef void forget_units(self) noexcept nogil
    cdef int load_matrices(self, Presolve presolve) except -1
    cdef void read_vectors(self) noexcept nogil
    cdef void shift_origin(self) noexcept nogil
    cdef double least_size(self) noexcept nogil
    cdef void take_sizes(self) noexcept nogil
    cdef void normalize(self) noexcept nogil
    cdef void restore(self, const double* x, const double* multiplier, bint ray, double* user_x,
                      double* user_multiplier) noexcept nogil
    cdef void reduce(self, const double* user_x, const double* user_multiplier, double* x,
                     double* multiplier) noexcept nogil
    cdef bint is_diagonally_dominant(self) noexcept nogil

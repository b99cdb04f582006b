from extrapipm.linalg.kkt cimport KKTSolver
from extrapipm.linalg.memory cimport Arena
from extrapipm.path.limits cimport Limits


cdef class NewtonSystem:
    cdef readonly Limits limits
    cdef public KKTSolver kkt
    cdef public int refinements
    cdef public double tolerance
    cdef readonly double error, rho, delta
    cdef double perturbation
    cdef double* slack
    cdef double* inverse_z
    cdef double* weight
    cdef double* wanted
    cdef double* missing
    cdef double* previous
    cdef Arena arena

    cdef void weigh(self, const double* w, double rho, double delta) noexcept nogil
    cdef int decompose(self, const double* w, double rho, double delta, double perturbation,
                       const double* extra) except -1 nogil
    cdef int apply_inverse(self, double* v) except -1 nogil
    cdef int solve_reduced(self, double* v) except -1 nogil
    cdef double shortfall(self, const double* v) except -1 nogil

from extrapipm.linalg.kkt cimport KKTSolver
from extrapipm.nlp.curvature cimport Curvature
from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.nlp.storage cimport Storage
from extrapipm.path.newton cimport NewtonSystem
from extrapipm.path.series cimport Series

cdef enum Update:  # of the estimated part of the Hessian
    NO_HESSIAN, BFGS, RANK_ONE


cdef class System:
    cdef ScaledProblem scaled
    cdef Curvature curvature
    cdef str backend
    cdef Storage hessian, jacobian
    cdef KKTSolver kkt
    cdef NewtonSystem newton
    cdef Series series
    cdef bint has_low_rank
    cdef double shift  # of H, in the present factors
    cdef double last_shift  # the last that was not zero
    cdef double perturbation, least_perturbation
    cdef double* extra  # a further shift for each variable, zero for the rows
    cdef double* work

    cdef int analyse(self) except -1
    cdef int load(self, Point point, Update update) except -1
    cdef int load_jacobian(self, Point point) except -1
    cdef bint factor(self, const double* w, double shift, double softness, const double* extra) except -1
    cdef bint correct_inertia(self, const double* w, double least, double softness, const double* extra) except -1
    cdef bint perturbs_more(self) noexcept
    cdef bint prepare_step(self, Point point, const double* extra) except -1
    cdef int solve(self, double* v) except -1
    cdef void demand(self, double error) noexcept
    cdef void perturb_less(self, Point point, double change) noexcept
    cdef void absorb(self, double violation) noexcept
    cdef void add_hessian_product(self, double alpha, const double* dx, double* out) noexcept
    cdef double hessian_form(self, const double* dx) noexcept
    cdef double barrier_form(self, const double* dx) noexcept
    cdef double hessian_size(self) noexcept
    cdef void find_bend(self, Point origin, Point point, double* bend) noexcept

from libc.math cimport fabs, fmod, sqrt

from extrapipm.core.precision cimport ROUNDING
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.memory cimport Arena
from extrapipm.nlp.point cimport Point, Pool
from extrapipm.path.limits cimport Limits

cdef extern from *:
    """
    #define LEAST_SLACK 1e-100
    """
    const double LEAST_SLACK  # stands for a slack of zero in the barrier function


cdef class ScaledProblem:
    cdef readonly object problem
    cdef object values, derivatives
    cdef Limits limits
    cdef Pool pool
    cdef Arena arena
    cdef int n, m
    cdef double weight
    cdef double* row_scale
    cdef double* lower  # of x, and then of the rows, in the user's units
    cdef double* upper
    cdef double* origin
    cdef char* is_linear  # of each row
    cdef char* is_kept  # of each pair: whether its row has keep_feasible
    cdef bint is_curved, keeps_rows, has_origin
    cdef double noise  # how far f may be off, and each row
    cdef double* row_noise
    cdef double* weighted  # room for a vector of the rows

    cdef int set_scales(self, double weight, const double* row_scale) except -1
    cdef double extent(self, const double* x, int i) noexcept
    cdef double size(self, const double* x, int i) noexcept
    cdef Point inside(self, const double* x, double nudge, double push)
    cdef bint is_defined(self, Point point) except -1
    cdef bint evaluate(self, Point point) except -1
    cdef bint visit(self, Point point) except -1
    cdef bint differentiate(self, Point point) except -1
    cdef int read_errors(self, Point point) except -1
    cdef void scale_values(self, Point point) noexcept
    cdef void measure(self, Point point) noexcept
    cdef void refresh(self, Point point) noexcept
    cdef void find_margins(self, const double* x, const double* rows, double* margin) noexcept
    cdef void find_reduced_cost(self, Point point, double weight, const double* y, double* reduced_cost) noexcept
    cdef void recentre(self, double* w, double product) noexcept
    cdef double bound_width(self, int pair) noexcept
    cdef double slope(self, Point point) noexcept
    cdef object state(self, Point point)


cdef Matrix as_matrix(object given)
cdef char* read_mask(object mask, int size, Arena arena) except NULL


cdef inline double scatter(int i) noexcept nogil:
    """A fixed number between -1 and 1, from a sequence with no symmetry."""
    return 2 * fmod((i + 1) * sqrt(i + 1) * 0.6180339887498949, 1) - 1


cdef inline double least_fraction(int n, const double* x, const double* dx) noexcept nogil:
    """The share of the step dx below which only rounding is left of it."""
    cdef int i
    cdef double change = ROUNDING
    for i in range(n):
        change = max(change, fabs(dx[i]) / (fabs(x[i]) + ROUNDING))
    return ROUNDING / change

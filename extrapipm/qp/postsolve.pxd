from extrapipm.linalg.memory cimport Arena
from extrapipm.qp.program cimport Program

cdef enum Rule:  # and what it did to `removed`, with the help of `other`
    FIXED  # a variable, with a multiplier of the sign of `ratio`, or of either sign for zero
    TIGHTENED  # gave its limits, over `ratio`, to the other; `low` and `high` say which were tighter
    FORCING  # a row that fixed the next `other` variables, with a multiplier of the sign of `ratio`
    SLACK  # a variable with the one entry `ratio`, in a row whose limits were `low` and `high`
    DUPLICATE  # a column, `ratio` times the other, whose bounds were `low` and `high`
    DOUBLETON  # a variable that is `shift` plus `ratio` times the other, by the row `row`
    SHEARED  # a free variable that stays, less `ratio` times the other

cdef enum Mode:
    POINT
    DIRECTION  # a ray of x, for which every finite limit is zero
    FARKAS  # a ray of multipliers, for which the objective is zero
    SUMMAND  # a part of such a ray, whose signs need be right only in the sum


cdef struct Reduction:
    Rule rule
    int removed, other, row
    double ratio, shift, low, high


cdef class Postsolve:
    cdef Program program
    cdef int n, m  # what is kept
    cdef int* kept  # the kept variables, then the kept rows
    # One entry for each variable and row of the program.
    cdef char* gone
    cdef double* low
    cdef double* high
    cdef double* cost
    cdef double* fixed_value  # zero for any other variable
    cdef int fixed_count
    cdef Reduction* stack
    cdef int height
    cdef Arena arena

    cdef Reduction* push(self, Rule rule, int removed, int other, double ratio) noexcept nogil
    cdef void expand(self, const double* kept_x, const double* kept_multiplier, Mode mode, const double* gradient,
                     double* x, double* multiplier) noexcept nogil
    cdef void recover_x(self, bint is_direction, const double* multiplier, double* x) noexcept nogil
    cdef void recover_multipliers(self, int height, Mode mode, double* gradient, double* multiplier) noexcept nogil
    cdef void credit(self, int index, double amount, double* gradient, double* multiplier) noexcept nogil
    cdef void restrict(self, double* x, double* multiplier) noexcept nogil
    cdef void expand_units(self, const double* kept_units, double* units) noexcept nogil

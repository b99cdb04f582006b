from extrapipm.linalg.memory cimport Arena


cdef class Limits:
    cdef readonly int n, m, pairs, size
    cdef readonly int bounds  # the first pairs, which belong to variables
    cdef readonly int ranges  # the first pair of the rows that have two, side by side
    cdef char* is_equality  # of each row
    cdef int* index  # of each pair, in (x, rows)
    cdef double* sign  # 1 for a lower limit, -1 for an upper one
    cdef double* limit
    cdef int equal_count
    cdef int* equal_row
    cdef double* equal_value
    cdef Arena arena

    cdef int fill(self, int n, int total, const double* low, const double* high) except -1 nogil
    cdef bint reload(self, const double* low, const double* high) noexcept nogil
    cdef int add(self, int pair, int index, double sign, double limit) noexcept nogil
    cdef void sum_multipliers(self, double* w) noexcept nogil
    cdef void fill_residual(self, const double* w, const double* rows, double* r) noexcept nogil

cimport cython

from extrapipm.linalg.memory cimport Arena
from extrapipm.qp.program cimport Program


@cython.final
cdef class Presolve:
    cdef readonly Program program
    cdef readonly int n, m  # what is kept
    cdef readonly double conflict, conflict_size
    cdef readonly int runaway  # a variable that nothing keeps from lowering the objective for ever, or -1
    cdef int conflict_low, conflict_high
    # One entry for each variable and row of the program.
    cdef char* gone
    cdef double* low
    cdef double* high
    cdef int* low_source
    cdef int* high_source
    cdef double* ratio
    cdef double* offset
    cdef double* bulk
    cdef int* kept  # the kept variables, then the kept rows
    cdef double* fixed_value  # zero for a kept variable
    cdef int* fixed  # in the order of fixing
    cdef int fixed_count
    cdef int* hash_table
    cdef int hash_bits
    cdef Arena arena

    cdef void reduce(self) noexcept nogil
    cdef void note_conflict(self, double amount, double size, int low, int high) noexcept nogil
    cdef void merge(self, int guest, int host, double ratio) noexcept nogil
    cdef void fix(self, int j, double value) noexcept nogil
    cdef void sweep_rows(self) noexcept nogil
    cdef void merge_parallel_rows(self) noexcept nogil
    cdef void solve_separable(self) noexcept nogil
    cdef bint keeps_the_same(self, Presolve other) noexcept nogil
    cdef double proportion(self, int a, int b) noexcept nogil
    cdef void credit(self, int host, double amount, double* multiplier) noexcept nogil
    cdef void settle_fixed(self, double* gradient, double* multiplier) noexcept nogil
    cdef void expand(self, const double* kept_x, const double* kept_multiplier, bint ray, double* x, double* multiplier) noexcept nogil

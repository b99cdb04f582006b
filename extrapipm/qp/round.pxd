cimport cython

from extrapipm.linalg.matrix cimport Matrix
from extrapipm.qp.postsolve cimport Postsolve
from extrapipm.qp.program cimport Program


cdef struct Activity:  # of a row, over the bounds of its variables
    double least, most, terms
    double offset, offset_terms  # from the fixed variables alone
    int free, last  # how many others there are, and the place of the last


cdef struct Conflict:  # limits that cross
    double amount, size  # in the units of one of them, and the size of the numbers behind it
    int index, height
    int side  # of an empty row, the limit that it misses; zero where two limits cross


@cython.final
cdef class Round(Postsolve):
    cdef Round earlier
    cdef Matrix columns  # the transpose of A. None if no column is linear and unprotected.
    cdef bint is_thorough
    cdef char* is_protected
    cdef char* is_linear  # and not protected
    cdef char* is_stale  # whether a variable or row has changed since its rules were tried
    cdef double* low_unit  # what a limit was divided by on its way here
    cdef double* high_unit
    cdef double* point  # x, the multipliers and a gradient, on their way to the earlier round
    cdef int* table
    cdef int table_bits
    cdef int changes, substitutions
    cdef double effort  # the entries that may yet be read by rules whose work is not linear
    cdef Conflict conflict
    cdef int runaway  # a variable that nothing keeps from lowering the objective, or -1
    cdef double runaway_sign

    cdef int prepare(self, Program program, const char* is_protected, bint is_thorough) except -1
    cdef void begin(self) noexcept nogil
    cdef void touch(self, int index) noexcept nogil
    cdef void remove(self, int index) noexcept nogil
    cdef void fix(self, int j, double value, double sign) noexcept nogil
    cdef void note_conflict(self, double amount, double size, int index, int side) noexcept nogil
    cdef void tighten(self, int host, int guest, double ratio, double offset, double terms) noexcept nogil
    cdef Activity activity(self, int i, int skipped) noexcept nogil
    cdef void sweep_rows(self) noexcept nogil
    cdef void bound_row(self, int i, Activity activity) noexcept nogil
    cdef void subtract_fixed(self) noexcept nogil
    cdef int find_parallel(self, Matrix M, int first, int first_column, int* host, double* ratio) noexcept nogil
    cdef void merge_parallel_rows(self) noexcept nogil
    cdef void list_kept(self) noexcept nogil

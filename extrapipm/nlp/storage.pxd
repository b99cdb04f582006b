from extrapipm.linalg.matrix cimport Matrix


cdef class Storage:
    cdef readonly Matrix matrix

    cdef int load(self, Matrix source, const double* row_scale) except -1
    cdef bint fits(self, Matrix source, const double* row_scale) noexcept
    cdef int widen(self, Matrix source) except -1

from extrapipm.linalg.memory cimport Arena


cdef class Estimate:
    cdef int n, capacity
    cdef readonly int count, terms
    cdef double* steps  # `count` rows
    cdef double* changes  # of the gradient, along each step
    cdef double* diagonal
    cdef double* vectors  # `terms` rows
    cdef double* signs
    cdef Arena arena

    cdef int reserve(self, int count) except -1
    cdef void begin(self) noexcept
    cdef void bfgs(self) noexcept
    cdef void rank_one(self) noexcept
    cdef void add_product(self, double alpha, const double* v, double* out) noexcept nogil
    cdef void add_to(self, double* matrix) noexcept

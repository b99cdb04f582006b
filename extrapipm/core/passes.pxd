# Headers are found from linalg/kernels/.

cdef extern from "../../core/passes.h" nogil:
    double survey(int size, const double* v, const double* u, double* sum, double* product) noexcept
    double first_zero(int size, const double* v, const double* d) noexcept

from extrapipm.qp.iterate cimport QPIterate


cdef struct Start:  # the sizes of the first slacks and multipliers
    double slack, multiplier


cdef void place(QPIterate point, const double* x, const double* multiplier) noexcept nogil
cdef void centre(QPIterate point, Start sizes) noexcept nogil
cdef double violation(QPIterate placed) noexcept nogil
cdef Start overshoot(QPIterate point, const double* direction) noexcept nogil

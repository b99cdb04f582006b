cdef enum:
    # From this order on, one more solve is worth spending to put the target into the first term.
    RESTARTS_FROM = 8

cpdef double operations(double indexed, double streamed, double blocked, double loops) noexcept nogil
cpdef double over_a_run(double factor, double solve) noexcept nogil
cpdef double dense_factor(double size, double update) noexcept nogil
cpdef double dense_solve(double size, double update_entries) noexcept nogil
cpdef double sparse_run(double products, double entries) noexcept nogil
cpdef double analysis(double nodes, double edges) noexcept nogil
cpdef int best_order(double factor, double solve, double size, double pairs, double evaluation) noexcept nogil
cpdef double evaluation(double entries) noexcept nogil

cdef struct Front:  # a symmetric block, by columns, of which the lower triangle is used
    double* a
    int size
    int candidates  # the first columns, which are fully summed and so may be pivots
    int done  # those of them that have been eliminated
    int* node  # of each row and column


cdef struct Pivots:  # the block diagonal D of a factorization, by node
    double* diagonal
    double* coupling  # zero, unless the node is in a pivot of 2 by 2
    double* inverse_diagonal
    double* inverse_coupling
    int* partner  # the other node of that pivot, or the node itself
    int* rank  # the place in the last order of elimination
    int count, negative, zero
    double unchecked  # work since the last look for an interrupt
    double threshold  # no entry of L exceeds its reciprocal


cdef Py_ssize_t front_work(Py_ssize_t size) noexcept nogil
cdef int eliminate(Front* front, Pivots* pivots, double* work) except -1 nogil

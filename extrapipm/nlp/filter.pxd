from extrapipm.nlp.point cimport Point

cdef struct Entry:  # f and the logarithms are kept apart, so that it stays valid when mu changes
    double infeasibility, f, logs


cdef class Filter:
    cdef Entry* entry
    cdef int count, capacity
    cdef double ceiling, small  # infeasibilities
    cdef double mu, slope
    cdef double noise  # a rise in f that is overlooked
    cdef double highest  # f
    cdef Point origin

    cdef void size_by(self, Point first, bint is_cautious) noexcept
    cdef void aim(self, Point origin, double mu, double slope) noexcept
    cdef bint wants_descent(self, double length) noexcept
    cdef bint admits(self, Point trial) noexcept
    cdef bint accepts(self, Point trial, double length) noexcept
    cdef bint is_uphill(self, Point trial, Point origin) noexcept
    cdef bint dominates(self, Point one, Point other) noexcept
    cdef bint clear(self) noexcept
    cdef int leave(self, double length) except -1
    cdef int bar(self, Point point) except -1
    cdef double least_step(self) noexcept

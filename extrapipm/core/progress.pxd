cdef enum:
    MEASURES = 3


cdef class Progress:
    cdef double mark[MEASURES]  # what each measure must fall below
    cdef int idle  # iterations since one of them did

    cdef void renew(self) noexcept nogil
    cdef bint note(self, int measure, double value, double next_mark) noexcept nogil
    cdef bint has_stalled(self, double patience) noexcept nogil

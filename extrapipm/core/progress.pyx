"""Whether a run still gets anywhere."""

from libc.math cimport INFINITY


cdef class Progress:
    """A loop counts each iteration in `idle`, and then notes its measures, such as its errors."""

    def __cinit__(self):
        Progress.renew(self)

    cdef void renew(self) noexcept nogil:
        """Measure progress from the next iterate on."""
        cdef int k
        for k in range(MEASURES):
            self.mark[k] = INFINITY
        self.idle = 0

    cdef bint note(self, int measure, double value, double next_mark) noexcept nogil:
        """Whether the value is below its mark, which then becomes `next_mark`."""
        if not value < self.mark[measure]:
            return False
        self.mark[measure], self.idle = next_mark, 0
        return True

    cdef bint has_stalled(self, double patience) noexcept nogil:
        return self.idle >= patience

"""The steps of a run. They become Python objects only when somebody reads them."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

KINDS = ("newton", "taylor", "euler", "puiseux", "pade", "line", "mehrotra", "active set",
         "corrected", "sampled", "model", "curvature", "restoration")


cdef tuple as_step(const Entry* entry):
    return (entry.move.mu, entry.residual, entry.move.order, entry.move.theta,
            KINDS[entry.move.kind], [entry.norm[q] for q in range(entry.terms)])


cdef class Record:
    """Setting `count` to zero starts another run in the same memory."""

    cdef int add(self, Move move, double residual, Series series) except -1 nogil:
        """`series` holds the step's terms, or is None if it had none."""
        cdef int q
        cdef void* grown
        if self.count == self.capacity:
            grown = realloc(self.entry, (2 * <size_t>self.capacity + 12) * sizeof(Entry))
            if grown == NULL:
                with gil:
                    raise MemoryError("out of memory")
            self.entry, self.capacity = <Entry*>grown, 2 * self.capacity + 12
        cdef Entry* entry = self.entry + self.count
        entry.move, entry.residual = move, residual
        entry.terms = 0 if series is None else series.order
        for q in range(entry.terms):
            entry.norm[q] = series.term_norm(q + 1)
        self.count += 1
        return 0

    cpdef tuple last(self):
        """The latest step, as a `diagnostics.Step`."""
        if not self.count:
            raise IndexError("no step has been taken")
        return as_step(self.entry + self.count - 1)

    cpdef bytes packed(self):
        """A copy for `Extrapolation`, which only this build can unpack."""
        return PyBytes_FromStringAndSize(<char*>self.entry, self.count * sizeof(Entry))

    def __dealloc__(self):
        free(self.entry)


def unpack(bytes packed not None):
    cdef Entry entry
    cdef size_t k
    steps = []
    for k in range(len(packed) // sizeof(Entry)):
        memcpy(&entry, PyBytes_AS_STRING(packed) + k * sizeof(Entry), sizeof(Entry))
        steps.append(as_step(&entry))
    return steps

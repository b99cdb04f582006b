"""The one loop over entries that assembling a sparse matrix needs."""

from extrapipm.linalg.memory cimport doubles, ints


def add_into(total, places, entries, double weight=1):
    """total[places] += weight * entries, with repeats added up and negative places skipped."""
    cdef Py_ssize_t k, size = len(places), capacity = len(total)
    cdef double* out = doubles(total, capacity)
    cdef const int* place = ints(places, size)
    cdef const double* entry = doubles(entries, size)
    with nogil:
        for k in range(size):
            if 0 <= place[k] < capacity:
                out[place[k]] += weight * entry[k]

# Raw pointers into NumPy arrays, and memory owned by a kernel.

cdef double* doubles(object array, Py_ssize_t size) except NULL
cdef int* ints(object array, Py_ssize_t size) except NULL


cdef class Arena:
    cdef void** blocks
    cdef Py_ssize_t count, capacity

    cdef void* take(self, Py_ssize_t items, size_t width) except NULL nogil
    cdef double* doubles(self, Py_ssize_t size) except NULL nogil
    cdef double* aligned(self, Py_ssize_t size) except NULL nogil  # to a cache line
    cdef int* ints(self, Py_ssize_t size) except NULL nogil

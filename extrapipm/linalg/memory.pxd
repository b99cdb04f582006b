# Raw pointers into NumPy arrays, and memory owned by a kernel.

cdef double* doubles(object array, Py_ssize_t size) except NULL
cdef int* ints(object array, Py_ssize_t size) except NULL
cdef object view(object owner, double* entries, Py_ssize_t size)
cdef object int_view(object owner, int* entries, Py_ssize_t size)
cdef object new_array(Py_ssize_t size, double** entries)
cdef object array_of(const double* entries, Py_ssize_t size)


cdef class Arena:
    cdef void** newest  # each block begins with a pointer to the one before
    cdef char* spare  # the unused end of the last block that small requests share
    cdef size_t capacity

    cdef char* add_block(self, size_t size) except NULL nogil
    cdef void* take(self, Py_ssize_t items, size_t width) except NULL nogil
    cdef double* doubles(self, Py_ssize_t size) except NULL nogil
    cdef double* aligned(self, Py_ssize_t size) except NULL nogil  # to a cache line
    cdef int* ints(self, Py_ssize_t size) except NULL nogil

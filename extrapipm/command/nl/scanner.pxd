cdef class Scanner:
    cdef bytes data
    cdef const char* at
    cdef const char* end
    cdef const char* token  # the last one read, to which an error points
    cdef bint is_binary, is_swapped, has_short_operators

    cpdef error(self, str cause)
    cpdef bint is_finished(self) noexcept
    cpdef int key(self) except -1
    cpdef int index(self, Py_ssize_t stop, str what) except -1
    cpdef int count(self) except -1
    cpdef int end_line(self) except -1
    cdef int operator(self) except? -1
    cpdef int integer(self, int width=*) except? -1
    cdef double real(self) except? -1
    cdef double finite(self) except? -1
    cdef int begin_token(self) except -1
    cdef int end_token(self, const char* stop, str kind) except -1
    cdef int copy(self, void* target, int width) except -1

"""Raw pointers into NumPy arrays, and memory owned by a kernel.

Typed memoryviews cost about a microsecond each, which decides the time of a small QP, and
NumPy's C interface would tie a wheel to one NumPy. The buffer protocol has neither fault.
"""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.stdlib cimport calloc, free, realloc


cdef extern from * nogil:
    """
    #ifdef __linux__
    #include <sys/mman.h>
    #endif
    /* A first touch costs far less by huge pages than by small ones. NumPy asks for them too. */
    static void prefer_huge_pages(void *block, size_t bytes) {
    #ifdef MADV_HUGEPAGE
        size_t skip = -(size_t)block % 4096;
        if (bytes >= 1 << 22) madvise((char *)block + skip, bytes - skip, MADV_HUGEPAGE);
    #endif
    }
    """
    void prefer_huge_pages(void* block, size_t size) noexcept
    bint PY_LITTLE_ENDIAN


cdef double nothing = 0  # where an empty array points, since NULL reports an error


cdef void* address(object array, Py_ssize_t size, Py_ssize_t width, bint real) except NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef void* start = view.buf
    # The dtype of an array read from a file may spell out the machine's own byte order.
    cdef char first = view.format[0], native = b"<" if PY_LITTLE_ENDIAN else b">"
    cdef char code = view.format[first == native or first == b"="]
    cdef bint kind_fits = code == b"d" if real else code == b"i" or code == b"l"
    cdef bint fits = kind_fits and view.itemsize == width and view.len == size * width
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"expected {size} contiguous {'float64' if real else 'int32'} entries")
    return start if size else &nothing


cdef double* doubles(object array, Py_ssize_t size) except NULL:
    """The entries of a C-contiguous float64 array, valid while the caller keeps the array."""
    return <double*>address(array, size, sizeof(double), True)


cdef int* ints(object array, Py_ssize_t size) except NULL:
    """The entries of a C-contiguous int32 array, valid while the caller keeps the array."""
    return <int*>address(array, size, sizeof(int), False)


cdef class Arena:
    """Zeroed blocks that live as long as this object. Each is its own, so sanitizers see it."""

    cdef void* take(self, Py_ssize_t items, size_t width) except NULL nogil:
        cdef void* block
        if self.count == self.capacity:
            block = realloc(self.blocks, (2 * self.capacity + 32) * sizeof(void*))
            if block == NULL:
                with gil:
                    raise MemoryError("out of memory")
            self.blocks = <void**>block
            self.capacity = 2 * self.capacity + 32
        block = calloc(max(items, 1), width)
        if block == NULL:
            with gil:
                raise MemoryError(f"cannot allocate {items * <double>width / 2**30:.3g} GiB")
        prefer_huge_pages(block, items * width)
        self.blocks[self.count] = block
        self.count += 1
        return block

    cdef double* doubles(self, Py_ssize_t size) except NULL nogil:
        return <double*>self.take(size, sizeof(double))

    cdef double* aligned(self, Py_ssize_t size) except NULL nogil:
        return <double*>((<size_t>self.doubles(size + 7) + 63) & ~<size_t>63)

    cdef int* ints(self, Py_ssize_t size) except NULL nogil:
        return <int*>self.take(size, sizeof(int))

    def __dealloc__(self):
        cdef Py_ssize_t i
        for i in range(self.count):
            free(self.blocks[i])
        free(self.blocks)

"""Raw pointers into NumPy arrays, and memory owned by a kernel.

Typed memoryviews cost about a microsecond each, which decides the time of a small QP, and
NumPy's C interface would tie a wheel to one NumPy. The buffer protocol has neither fault.
"""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_SIMPLE, PyBuffer_FillInfo, PyBuffer_Release,
    PyObject_GetBuffer)
from libc.stdlib cimport calloc
from libc.string cimport memcpy

import numpy as np

cdef object empty = np.empty, frombuffer = np.frombuffer

cdef enum:
    GRAIN = 16  # bytes, to which every request is aligned
    SHARED_BLOCK = 4096
    MAPPED_FROM = 100_000  # entries of a dense block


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
    /* The same for a dense matrix of a few megabytes, which must begin where a huge page does.
     * The second word of the block is its length. NULL means that malloc should serve instead. */
    static void **map_huge_pages(size_t bytes) {
    #if defined(MADV_HUGEPAGE) && !defined(__SANITIZE_ADDRESS__)
        size_t page = 1 << 21, length = (bytes + page - 1) / page * page;
        char *start = mmap(NULL, length + page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (start == MAP_FAILED) return NULL;
        size_t skip = -(size_t)start % page;
        if (skip) munmap(start, skip);
        munmap(start + skip + length, page - skip);
        madvise(start + skip, length, MADV_HUGEPAGE);
        ((size_t *)(start + skip))[1] = length;
        return (void **)(start + skip);
    #else
        return NULL;
    #endif
    }
    static void free_block(void **block) {
    #ifdef MADV_HUGEPAGE
        if (((size_t *)block)[1]) {
            munmap(block, ((size_t *)block)[1]);
            return;
        }
    #endif
        free(block);
    }
    #ifdef __SANITIZE_ADDRESS__
    #define IS_SANITIZED 1
    #else
    #define IS_SANITIZED 0
    #endif
    """
    void prefer_huge_pages(void* block, size_t size) noexcept
    void** map_huge_pages(size_t size) noexcept
    void free_block(void** block) noexcept
    bint IS_SANITIZED, PY_LITTLE_ENDIAN


cdef double nothing = 0  # where an empty array points, since NULL reports an error


cdef void* address(object array, Py_ssize_t size, Py_ssize_t width, bint real) except NULL:
    cdef Py_buffer buffer
    PyObject_GetBuffer(array, &buffer, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef void* start = buffer.buf
    # The dtype of an array read from a file may spell out the machine's own byte order.
    cdef char first = buffer.format[0], native = b"<" if PY_LITTLE_ENDIAN else b">"
    cdef char code = buffer.format[first == native or first == b"="]
    cdef bint kind_fits = code == b"d" if real else code == b"i" or code == b"l"
    cdef bint fits = kind_fits and buffer.itemsize == width and buffer.len == size * width
    PyBuffer_Release(&buffer)
    if not fits:
        raise ValueError(f"expected {size} contiguous {'float64' if real else 'int32'} entries")
    return start if size else &nothing


cdef double* doubles(object array, Py_ssize_t size) except NULL:
    """The entries of a C-contiguous float64 array, valid while the caller keeps the array."""
    return <double*>address(array, size, sizeof(double), True)


cdef int* ints(object array, Py_ssize_t size) except NULL:
    """The entries of a C-contiguous int32 array, valid while the caller keeps the array."""
    return <int*>address(array, size, sizeof(int), False)


cdef class Window:
    """Lends a kernel's memory to NumPy, and keeps its owner alive."""

    cdef object owner
    cdef void* start
    cdef Py_ssize_t length

    def __getbuffer__(self, Py_buffer* buffer, int flags):
        PyBuffer_FillInfo(buffer, self, self.start, self.length, False, flags)


cdef Window window(object owner, void* start, Py_ssize_t length):
    cdef Window opened = Window.__new__(Window)
    opened.owner, opened.start, opened.length = owner, start, length
    return opened


cdef object view(object owner, double* entries, Py_ssize_t size):
    """An array that shares entries which live as long as `owner`."""
    return frombuffer(window(owner, entries, size * sizeof(double)))


cdef object int_view(object owner, int* entries, Py_ssize_t size):
    return frombuffer(window(owner, entries, size * sizeof(int)), np.int32)


cdef object new_array(Py_ssize_t size, double** entries):
    """An array with no values yet, and where they go."""
    cdef Py_buffer buffer
    array = empty(size)
    PyObject_GetBuffer(array, &buffer, PyBUF_SIMPLE)
    entries[0] = <double*>buffer.buf
    PyBuffer_Release(&buffer)
    return array


cdef object array_of(const double* entries, Py_ssize_t size):
    """A copy."""
    cdef double* out
    array = new_array(size, &out)
    memcpy(out, entries, size * sizeof(double))
    return array


cdef class Arena:
    """Zeroed memory that lives as long as this object."""

    cdef char* add_block(self, size_t size) except NULL nogil:
        cdef void** block = <void**>calloc(size + GRAIN, 1)
        if block == NULL:
            with gil:
                raise MemoryError(f"cannot allocate {size / 2.0**30:.3g} GiB")
        prefer_huge_pages(block, size)
        block[0], self.newest = self.newest, block
        return <char*>block + GRAIN

    cdef void* take(self, Py_ssize_t items, size_t width) except NULL nogil:
        cdef size_t size = max(items, 1) * width
        if IS_SANITIZED or size > SHARED_BLOCK // 2:  # a sanitizer sees only the ends of blocks
            return self.add_block(size)
        size = (size + GRAIN - 1) // GRAIN * GRAIN
        if size > self.capacity:
            self.spare = self.add_block(SHARED_BLOCK)
            self.capacity = SHARED_BLOCK
        self.spare, self.capacity = self.spare + size, self.capacity - size
        return self.spare - size

    cdef double* doubles(self, Py_ssize_t size) except NULL nogil:
        return <double*>self.take(size, sizeof(double))

    cdef double* aligned(self, Py_ssize_t size) except NULL nogil:
        cdef void** block = map_huge_pages(64 + size * sizeof(double)) if size >= MAPPED_FROM else NULL
        if block != NULL:
            block[0], self.newest = self.newest, block
            return <double*>block + 8
        return <double*>((<size_t>self.doubles(size + 7) + 63) & ~<size_t>63)

    cdef int* ints(self, Py_ssize_t size) except NULL nogil:
        return <int*>self.take(size, sizeof(int))

    def __dealloc__(self):
        cdef void** block
        while self.newest != NULL:
            block, self.newest = self.newest, <void**>self.newest[0]
            free_block(block)

cdef class Matrix:
    cdef readonly int rows, columns
    cdef readonly Py_ssize_t size  # stored entries
    cdef readonly bint dense
    cdef object owner  # of the memory
    cdef tuple arrays  # `data`, `indices` and `indptr`, once they have been given or asked for
    cdef double* value
    cdef int* column  # NULL when dense
    cdef int* start  # NULL when dense

    cdef tuple as_arrays(self)
    # y += alpha * M x, and y += alpha * M' x
    cdef void add_product(self, double alpha, const double* x, double* y) noexcept nogil
    cdef void add_transposed_product(self, double alpha, const double* x, double* y) noexcept nogil
    cdef void add_both_products(self, double alpha, const double* x, const double* y, double* Mx,
                                double* Mty) noexcept nogil
    # The same for a symmetric M, where a dense one is read in one triangle.
    cdef void add_symmetric_product(self, double alpha, const double* x, double* y) noexcept nogil
    # out[first:columns] = M[i, first:]
    cdef void copy_row(self, int i, int first, double* out) noexcept nogil


cdef Matrix borrowed_matrix(int rows, int columns, double* value, object owner)
cdef Matrix dense_matrix(int rows, int columns)
cdef Matrix sparse_matrix(int rows, int columns, Py_ssize_t size)

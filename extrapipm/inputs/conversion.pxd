from extrapipm.linalg.matrix cimport Matrix

cdef Py_ssize_t count_nonzeros(str name, const double* value, Py_ssize_t size) except -1
cdef Matrix copy_of(int rows, int columns, const double* value)
cdef Matrix from_entries(str name, int rows, int columns, double* value, object owner, bint borrow)
cdef Matrix stack(list blocks, int columns)
cpdef Matrix from_compressed(str name, int rows, int columns, data, indices, indptr, bint by_columns,
                             bint may_be_dense=*)
cpdef Matrix empty(int rows, int columns)
cpdef tuple symmetrized(Matrix H)

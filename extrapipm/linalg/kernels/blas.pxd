# The routines that we call in SciPy's BLAS and LAPACK, with the arguments that they have there.

cdef void dgemm(char* transa, char* transb, int* m, int* n, int* k, double* alpha, double* a, int* lda,
                double* b, int* ldb, double* beta, double* c, int* ldc) noexcept nogil
cdef void dsyev(char* jobz, char* uplo, int* n, double* a, int* lda, double* w, double* work, int* lwork,
                int* info) noexcept nogil

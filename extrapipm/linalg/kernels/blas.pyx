"""SciPy's BLAS and LAPACK, found at import.

So the build does not need SciPy, and one wheel serves whether its integers have 32 bits or 64.
"""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.stdint cimport int64_t

from scipy.linalg import cython_blas, cython_lapack

cdef union Integer:
    int narrow
    int64_t wide

cdef struct Routine:
    void* address
    bint has_wide_integers

ctypedef void (*Gemm)(char*, char*, Integer*, Integer*, Integer*, double*, double*, Integer*, double*,
                      Integer*, double*, double*, Integer*) noexcept nogil
ctypedef void (*Syev)(char*, char*, Integer*, double*, Integer*, double*, double*, Integer*,
                      Integer*) noexcept nogil


cdef Routine find(module, str name) except *:
    """Where a cimport would look. A capsule's name is the C signature."""
    capsule = module.__pyx_capi__[name]
    cdef bytes signature = PyCapsule_GetName(capsule)
    return Routine(PyCapsule_GetPointer(capsule, signature), b" int *" not in signature)


cdef Routine gemm = find(cython_blas, "dgemm"), syev = find(cython_lapack, "dsyev")


cdef Integer integer_for(Routine routine, int value) noexcept nogil:
    cdef Integer integer
    if routine.has_wide_integers:
        integer.wide = value
    else:
        integer.narrow = value
    return integer


cdef void dgemm(char* transa, char* transb, int* m, int* n, int* k, double* alpha, double* a, int* lda,
                double* b, int* ldb, double* beta, double* c, int* ldc) noexcept nogil:
    cdef Integer[3] size = [integer_for(gemm, m[0]), integer_for(gemm, n[0]), integer_for(gemm, k[0])]
    cdef Integer[3] stride = [integer_for(gemm, lda[0]), integer_for(gemm, ldb[0]), integer_for(gemm, ldc[0])]
    (<Gemm>gemm.address)(transa, transb, size, size + 1, size + 2, alpha, a, stride, b, stride + 1, beta,
                         c, stride + 2)


cdef void dsyev(char* jobz, char* uplo, int* n, double* a, int* lda, double* w, double* work, int* lwork,
                int* info) noexcept nogil:
    cdef Integer size = integer_for(syev, n[0]), stride = integer_for(syev, lda[0])
    cdef Integer work_size = integer_for(syev, lwork[0]), status = integer_for(syev, 0)
    (<Syev>syev.address)(jobz, uplo, &size, a, &stride, w, work, &work_size, &status)
    info[0] = status.wide if syev.has_wide_integers else status.narrow

# Operations on dense blocks, stored by columns with leading dimensions lda, ldc and ldt.
#
# A factored block holds L below its diagonal and the reciprocals of D on it. Entries above the
# diagonal may be overwritten with anything, and are never used.

cdef extern from "pivot.h" nogil:
    enum:
        PANEL  # the most columns that are factored before they update the rest
        BAND  # the rows of a panel that stay in the second-level cache

    ctypedef struct Inertia:
        int convex, negative, zero

    double accept_pivot(double pivot, int sign, Inertia* inertia) noexcept nogil

    ctypedef struct Kernels:
        # c -= a diag(d) a[:n]' on the lower part of an m by n block; `overwrite` takes c as zero.
        void gram(int m, int n, int k, const double* a, Py_ssize_t lda, const double* d,
                  double* c, Py_ssize_t ldc, bint overwrite, double* work) noexcept nogil
        # c[place[i], place[j]] += t[i, j] on the lower part, where `place` increases.
        void scatter(int m, int n, const double* t, Py_ssize_t ldt, const int* place, double* c,
                     Py_ssize_t ldc) noexcept nogil
        # Both at once: t is what `gram` would overwrite it with.
        void scatter_gram(int m, int n, int k, const double* a, Py_ssize_t lda, const double* d,
                          const int* place, double* c, Py_ssize_t ldc, double* work) noexcept nogil
        # The first n columns of L D L', for m rows, where n is at most PANEL.
        void factor(int m, int n, double* a, Py_ssize_t lda, const signed char* sign, double* d,
                    Inertia* inertia) noexcept nogil
        # The steps that those columns take in solving with L D, and with L'.
        void forward(int m, int n, const double* a, Py_ssize_t lda, double* x) noexcept nogil
        void backward(int m, int n, const double* a, Py_ssize_t lda, double* x) noexcept nogil
        # y += alpha a x, y += alpha a' x, and the first for a symmetric a.
        void add_columns(int m, int n, double alpha, const double* a, Py_ssize_t lda,
                         const double* x, double* y) noexcept nogil
        void add_dots(int m, int n, double alpha, const double* a, Py_ssize_t lda,
                      const double* x, double* y) noexcept nogil
        void add_symmetric(int n, double alpha, const double* a, const double* x,
                           double* y) noexcept nogil

cdef Kernels kernels
cdef bint has_fast_kernels  # they match one thread of BLAS on blocks of any size


cdef inline Py_ssize_t work_size(Py_ssize_t m, Py_ssize_t n, Py_ssize_t k) noexcept nogil:
    return max(min(m + 24, <Py_ssize_t>BAND), n) * min(k, <Py_ssize_t>PANEL)


# `gram` and `factor` for blocks of any height. k is at most PANEL, and `work` has `work_size`.
# With `blas`, large blocks may go to BLAS and to its threads.
cdef void factor_panel(int m, int n, double* a, int lda, const signed char* sign, double* d,
                       Inertia* inertia, double* work, bint blas=*) noexcept nogil
cdef void subtract_gram(int m, int n, int k, const double* a, int lda, const double* d, double* c,
                        int ldc, bint overwrite, double* work, bint blas=*) noexcept nogil
# The same with `blas`, for a block so large that the user may not want to wait for it.
cdef int subtract_gram_in_steps(int m, int n, int k, const double* a, int lda, const double* d,
                                double* c, int ldc, double* work, double* unchecked) except -1 nogil

# Sums that keep the rounding errors made on the way, after Ogita, Rump and Oishi.

from libc.math cimport fma

from extrapipm.qp.rows cimport Row


cdef struct Sum:
    double rounded, error


cdef inline void add_product(Sum* total, double a, double b) noexcept nogil:
    cdef double product = a * b, rounded = total.rounded + product, added = rounded - total.rounded
    total.error += fma(a, b, -product) + ((total.rounded - (rounded - added)) + (product - added))
    total.rounded = rounded


cdef inline Sum row_sum(Row row, const double* x, double first) noexcept nogil:
    cdef int k
    cdef Sum total = Sum(first, 0)
    for k in range(row.count):
        add_product(&total, row.value[k], x[row.column[k]])
    return total

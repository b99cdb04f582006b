"""Rows that force their variables onto the bounds, and still miss their limit by a hair.

Ratios that sum to zero, with lower bounds of 1e-12 for the sake of a logarithm, are such a row.
No step can meet it, so its multiplier grows without bound. The loop then aims at the nearest value
that the bounds allow. The optimality test still measures the violation from the user's limit.
"""

from libc.math cimport fabs

from extrapipm.core.precision cimport ROUNDING
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.path.limits cimport Limits

cdef double MENDABLE = 0.1  # the fraction of a row's violation that its variables may still be able to remove


cdef bint is_forced(ScaledProblem scaled, Point point, int i, double needed) noexcept:
    """Whether the bounds keep row i from changing by `needed`, to first order."""
    cdef Matrix J = point.J
    cdef Py_ssize_t k, first = <Py_ssize_t>i * J.columns if J.dense else J.start[i]
    cdef int j
    cdef double slope, reach = 0, terms = 0, least = MENDABLE * fabs(needed)
    for k in range(first, first + J.columns if J.dense else J.start[i + 1]):
        j, slope = k - first if J.dense else J.column[k], scaled.row_scale[i] * J.value[k]
        if slope:
            reach += slope * ((scaled.upper[j] if slope * needed > 0 else scaled.lower[j]) - point.x[j])
            terms += fabs(slope * point.x[j])
            if not fabs(reach) < least:
                return False
    return terms > 0 and fabs(needed) > ROUNDING * terms


cdef bint accept_forced_rows(ScaledProblem scaled, Point point) noexcept:
    """Aim each such row at its value at `point`, which is feasible within the tolerance. Say
    whether there was any.
    """
    cdef Limits limits = scaled.limits
    cdef int i, k
    cdef bint has_any = False
    for k in range(limits.equal_count):
        i = limits.equal_row[k]
        if is_forced(scaled, point, i, limits.equal_value[k] - point.rows[i]):
            limits.equal_value[k], has_any = point.rows[i], True
    for k in range(limits.bounds, limits.pairs):
        i = limits.index[k] - scaled.n
        if point.margin[k] < 0 and is_forced(scaled, point, i, limits.limit[k] - point.rows[i]):
            limits.limit[k], has_any = point.rows[i], True
    if has_any:
        scaled.scale_values(point)
        scaled.measure(point)
        scaled.refresh(point)
    return has_any

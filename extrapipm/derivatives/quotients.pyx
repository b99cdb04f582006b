"""The arithmetic of differences, for the entries of a Jacobian with their rows and columns."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.memory cimport doubles, ints, new_array
from extrapipm.nlp.scaled cimport as_matrix

cdef double LEAST_STEP = 4 * DBL_EPSILON  # relative to x


def place(point, steps, floor, ceiling, bint central):
    """Where each variable goes: to one point, or to two, on both sides if they fit.

    One whose step is zero stays where it is.
    """
    cdef Py_ssize_t j, n = len(point)
    cdef const double* x = doubles(point, n)
    cdef const double* step = doubles(steps, n)
    cdef const double* low = doubles(floor, n)
    cdef const double* high = doubles(ceiling, n)
    cdef double* first
    cdef double* second
    cdef double length, reach, near, far, above, below
    points = [new_array(n, &first), new_array(n, &second)]
    for j in range(n):
        length = max(step[j], LEAST_STEP * fabs(x[j])) if step[j] > 0 else 0
        above, below, reach = high[j] - x[j], x[j] - low[j], 2 * length if central else length
        far = min(reach, above) if above >= min(reach, below) else -min(reach, below)
        near = far / 2 if central else far
        if central and min(above, below) >= length:
            near, far = length, -length
        first[j] = min(max(x[j] + near, low[j]), high[j])
        second[j] = min(max(x[j] + far, low[j]), high[j])
    return points if central else points[:1]


def fit(columns, point, steps, list points, list changes):
    """Each entry's slope and bend from its changes at the points, and whether all are finite."""
    cdef Py_ssize_t k, j, n = len(point), size = len(columns)
    cdef const int* column = ints(columns, size)
    cdef const double* x = doubles(point, n)
    cdef const double* step = doubles(steps, n)
    cdef bint central = len(points) == 2, is_finite = True
    cdef const double* first = doubles(points[0], n)
    cdef const double* second = doubles(points[central], n)
    cdef const double* to_first = doubles(changes[0], size)
    cdef const double* to_second = doubles(changes[central], size)
    cdef double* slope
    cdef double* bend
    slopes, bends = new_array(size, &slope), new_array(size, &bend)
    for k in range(size):
        j, slope[k], bend[k] = column[k], 0, 0
        if step[j] > 0:
            is_finite &= isfinite(to_first[k]) and isfinite(to_second[k])
            slope[k] = to_first[k] / (first[j] - x[j])
            if first[j] != second[j]:
                bend[k] = 2 * (to_second[k] / (second[j] - x[j]) - slope[k]) / (second[j] - first[j])
                slope[k] -= bend[k] * (first[j] - x[j]) / 2
    return slopes, bends, is_finite


def magnitudes(rows, columns, point, values, slopes, bends):
    """Each row's value plus the size of its linear terms, and of its quadratic ones given `bends`."""
    cdef Py_ssize_t k, m = len(values), size = len(rows)
    cdef const int* row = ints(rows, size)
    cdef const int* column = ints(columns, size)
    cdef const double* x = doubles(point, len(point))
    cdef const double* value = doubles(values, m)
    cdef const double* slope = doubles(slopes, size)
    cdef const double* bend = NULL if bends is None else doubles(bends, size)
    cdef double* total
    cdef double at, term
    totals = new_array(m, &total)
    for k in range(m):
        total[k] = fabs(value[k])
    for k in range(size):
        at = fabs(x[column[k]])
        term = at * (fabs(slope[k]) + (at * fabs(bend[k]) if bend else 0))
        total[row[k]] += term if term < INFINITY else 0
    return totals


def errors(rows, columns, steps, uncertainties, bends, scales):
    """Each entry's error, by its row's uncertainty over the step and by truncation.

    Without `scales` the differences are forward ones. With them they are central, and each bend is
    taken to change by itself over its scale. An error that is not finite counts as 0.
    """
    cdef Py_ssize_t k, n = len(steps), count = len(rows)
    cdef const int* row = ints(rows, count)
    cdef const int* column = ints(columns, count)
    cdef const double* step = doubles(steps, n)
    cdef const double* uncertainty = doubles(uncertainties, len(uncertainties))
    cdef const double* bend = NULL if bends is None else doubles(bends, count)
    cdef const double* scale = NULL if scales is None else doubles(scales, count)
    cdef double* error
    cdef double h, total
    found = new_array(count, &error)
    for k in range(count):
        h = fabs(step[column[k]])
        total = uncertainty[row[k]] / h
        if bend:
            total += fabs(bend[k]) * (h * h / (6 * scale[k]) if scale else h / 2)
        error[k] = total if total < INFINITY else 0
    return found


def foretells(jacobian, steps, before, after, double relative, double rounding, double absolute):
    """Whether each row changes as its slopes say, to `relative` of their terms and `rounding` of its value."""
    cdef Matrix J = as_matrix(jacobian)
    cdef const double* step = doubles(steps, J.columns)
    cdef const double* base = doubles(before, J.rows)
    cdef const double* value = doubles(after, J.rows)
    cdef Py_ssize_t i, k, first
    cdef double term, misfit, squares
    for i in range(J.rows):
        first, misfit, squares = i * J.columns if J.dense else J.start[i], value[i] - base[i], 0
        for k in range(first, first + J.columns if J.dense else J.start[i + 1]):
            term = J.value[k] * step[k - first if J.dense else J.column[k]]
            misfit, squares = misfit - term, squares + term * term
        if fabs(misfit) > relative * sqrt(squares) + rounding * fabs(base[i]) + absolute:
            return False
    return True

"""Partial L D L' of a dense front, with Duff and Reid's threshold pivots of 1 by 1 and 2 by 2.

The eliminated columns come to hold L, with ones on the diagonal, and the others the Schur
complement. A candidate that is no stable pivot stays among those, for the parent to try again.
"""

from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memcpy, memset

from extrapipm.core.interrupts cimport ENTRY_COST, count_work
from extrapipm.linalg.kernels.blocks cimport PANEL, kernels, subtract_gram_in_steps, work_size

cdef enum:
    WINDOW = 24  # new candidates that are searched together, and then update the others as a block
    SMALL_FRONT = 14  # up to this size, each pivot updates the whole front at once
    LONG_COLUMN = 24  # entries, from which a vector kernel repays its call

cdef double GOOD = 0.05  # pivots that pass this threshold are taken before any weaker one
cdef double NEGLIGIBLE = 1e-150  # a smaller pivot's reciprocal could overflow in a product
cdef double RELAXATION = 1e-4  # of the threshold, where delays would outnumber possible partners


cdef Py_ssize_t front_work(Py_ssize_t size) noexcept nogil:
    return (size + 1) * min(size, <Py_ssize_t>PANEL) + work_size(size, size, size)


cdef inline double* column(Front* f, Py_ssize_t j) noexcept nogil:
    return f.a + j * f.size


cdef inline void swap(Front* f, int p, int q) noexcept nogil:
    """Exchange the rows and columns p <= q."""
    cdef int i
    cdef double* first = column(f, p)
    cdef double* second = column(f, q)
    cdef double* other
    if p == q:
        return
    f.node[p], f.node[q] = f.node[q], f.node[p]
    first[p], second[q] = second[q], first[p]
    for i in range(p):
        other = column(f, i)
        other[p], other[q] = other[q], other[p]
    for i in range(p + 1, q):
        other = column(f, i)
        first[i], other[q] = other[q], first[i]
    for i in range(q + 1, f.size):
        first[i], second[i] = second[i], first[i]


cdef inline double largest_entry(Front* f, int j, int skipped) noexcept nogil:
    """Of what remains of column j, off the diagonal and outside the row `skipped`."""
    cdef int i
    cdef double size = 0
    cdef const double* own = column(f, j)
    for i in range(f.done, j):
        size = max(size, fabs(column(f, i)[j]) if i != skipped else 0)
    for i in range(j + 1, f.size):
        size = max(size, fabs(own[i]) if i != skipped else 0)
    return size


cdef inline double entry(Front* f, int i, int j) noexcept nogil:
    return column(f, min(i, j))[max(i, j)]


cdef inline int stable_partner(Front* f, int j, int end, double threshold) noexcept nogil:
    """The candidate before `end` that makes a stable, indefinite pivot with j, or -1."""
    cdef int i, best = -1
    cdef double size, coupling = NEGLIGIBLE
    for i in range(f.done, end):
        if i != j and (size := fabs(entry(f, i, j))) > coupling:
            best, coupling = i, size
    if best < 0:
        return -1
    cdef double own = fabs(column(f, j)[j]), other = fabs(column(f, best)[best])
    cdef double determinant = coupling * coupling - own * other  # at least, in magnitude
    if not determinant >= 0.5 * coupling * coupling:
        return -1
    cdef double own_rest = largest_entry(f, j, best), other_rest = largest_entry(f, best, j)
    size = max(other * own_rest + coupling * other_rest, coupling * own_rest + own * other_rest)
    return best if threshold * size <= determinant else -1


cdef inline void record(Pivots* d, int node, int partner, double diagonal, double coupling,
                        double inverse_diagonal, double inverse_coupling) noexcept nogil:
    d.diagonal[node], d.coupling[node], d.partner[node] = diagonal, coupling, partner
    d.inverse_diagonal[node], d.inverse_coupling[node] = inverse_diagonal, inverse_coupling
    d.rank[node] = d.count
    d.count += 1


cdef inline void take_single(Front* f, Pivots* d, int reach) noexcept nogil:
    """Eliminate the next column, and update the columns before `reach`."""
    cdef int i, j, k = f.done, size = f.size
    cdef double* pivot = column(f, k)
    cdef double* target = pivot
    cdef double multiplier, inverse = 1 / pivot[k]
    record(d, f.node[k], f.node[k], pivot[k], 0, inverse, 0)
    d.negative += inverse < 0
    for j in range(k + 1, reach):
        target += size
        multiplier = pivot[j] * inverse
        if size - j < LONG_COLUMN:
            for i in range(j, size):
                target[i] -= multiplier * pivot[i]
        elif multiplier != 0:
            kernels.add_columns(size - j, 1, -1, pivot + j, size, &multiplier, target + j)
        pivot[j] = multiplier
    for j in range(reach, size):
        pivot[j] *= inverse
    pivot[k], f.done = 1, k + 1


cdef inline void take_pair(Front* f, Pivots* d, int reach) noexcept nogil:
    """The same for the next two columns."""
    cdef int i, j, k = f.done, size = f.size
    cdef double* first = column(f, k)
    cdef double* second = first + size
    cdef double* target = second
    cdef double multiplier[2]
    cdef double a = first[k], b = first[k + 1], c = second[k + 1], scale = 1 / (a * c - b * b)
    cdef double top = c * scale, side = -b * scale, bottom = a * scale, u, v
    record(d, f.node[k], f.node[k + 1], a, b, top, side)
    record(d, f.node[k + 1], f.node[k], c, b, bottom, side)
    d.negative += 1
    for j in range(k + 2, size):
        u, v = top * first[j] + side * second[j], side * first[j] + bottom * second[j]
        if j < reach:
            target += size
            if size - j < LONG_COLUMN:
                for i in range(j, size):
                    target[i] -= u * first[i] + v * second[i]
            else:
                multiplier[0], multiplier[1] = u, v
                kernels.add_columns(size - j, 2, -1, first + j, size, multiplier, target + j)
        first[j], second[j] = u, v
    first[k], first[k + 1], second[k + 1], f.done = 1, 0, 1, k + 2


cdef inline void take_zero(Front* f, Pivots* d) noexcept nogil:
    """Drop the next column of a singular matrix. Solves set its entry to zero."""
    cdef int k = f.done
    record(d, f.node[k], f.node[k], 0, 0, 0, 0)
    memset(column(f, k) + k, 0, (f.size - k) * sizeof(double))
    column(f, k)[k], f.done, d.zero = 1, k + 1, d.zero + 1


cdef void sweep(Front* f, Pivots* d, int end, int kept, double threshold) noexcept nogil:
    """Eliminate the candidates before `end` that pass `threshold`, until only `kept` are left."""
    cdef int other, j = f.done, failures = 0, reach = f.size if f.size <= SMALL_FRONT else end
    cdef double size
    while failures < end - f.done > kept:
        size = fabs(column(f, j)[j])
        if size > NEGLIGIBLE and size >= threshold * largest_entry(f, j, -1):
            swap(f, f.done, j)
            take_single(f, d, reach)
            failures = 0
        elif (other := stable_partner(f, j, end, threshold)) >= 0:
            swap(f, f.done, min(j, other))
            swap(f, f.done + 1, max(j, other))
            take_pair(f, d, reach)
            failures = 0
        else:
            failures += 1
        j = max(j + 1, f.done) if j + 1 < end else f.done


cdef int update(Front* f, Pivots* d, int first, int start, int end, double* work) except -1 nogil:
    """Take the pivots from `first` on out of the columns from `start` to `end`.

    The kernel wants a diagonal D, so a Jacobi rotation turns each pair into two single pivots.
    """
    cdef int i, k, count, node, rows = f.size - start
    cdef double* eigenvalue = work + <Py_ssize_t>f.size * min(f.size, <int>PANEL)
    cdef double* out
    cdef const double* u
    cdef const double* v
    cdef double coupling, ratio, tangent, cosine, sine
    while first < f.done and start < end:
        count = 0
        while first + count < f.done and count < PANEL - 1:
            k, out = first + count, work + <Py_ssize_t>count * rows
            node, u = f.node[k], column(f, k) + start
            coupling, eigenvalue[count] = d.coupling[node], d.diagonal[node]
            count += 1
            if coupling == 0:
                memcpy(out, u, rows * sizeof(double))
                continue
            v, eigenvalue[count] = u + f.size, d.diagonal[d.partner[node]]
            ratio = (eigenvalue[count - 1] - eigenvalue[count]) / (2 * coupling)
            tangent = copysign(1, ratio) / (fabs(ratio) + sqrt(1 + ratio * ratio))
            cosine = 1 / sqrt(1 + tangent * tangent)
            sine = tangent * cosine
            eigenvalue[count - 1] += tangent * coupling
            eigenvalue[count] -= tangent * coupling
            for i in range(rows):
                out[i], out[rows + i] = cosine * u[i] + sine * v[i], cosine * v[i] - sine * u[i]
            count += 1
        subtract_gram_in_steps(rows, end - start, count, work, rows, eigenvalue, column(f, start) + start,
                               f.size, eigenvalue + min(f.size, <int>PANEL), &d.unchecked)
        first += count
    return 0


cdef inline void recall_order(Front* f, const int* rank) noexcept nogil:
    """Put the candidates in their last order, which then needs no search while it is stable."""
    cdef int j, k, least
    for k in range(f.candidates - 1):
        least = k
        for j in range(k + 1, f.candidates):
            least = j if rank[f.node[j]] < rank[f.node[least]] else least
        swap(f, k, least)


cdef int eliminate(Front* f, Pivots* d, double* work) except -1 nogil:
    """Eliminate as many candidates as is stable. `work` has room for `front_work` numbers."""
    cdef int first, end = 0, below = f.size - f.candidates
    cdef double threshold = d.threshold
    f.done = 0
    recall_order(f, d.rank)
    while end < f.candidates:
        first, end = f.done, min(f.candidates, end + WINDOW)
        sweep(f, d, end, 0, max(threshold, GOOD))
        if f.done < end and threshold < GOOD:
            sweep(f, d, end, 0 if end == f.candidates else WINDOW, threshold)
        if end < f.candidates:
            update(f, d, first, end, f.candidates, work)
    # Each delayed column needs a partner among the rows below. A surplus would only fill the
    # parent, so it is eliminated here. If it has no pivot at all, the matrix is singular.
    while end - f.done > below and threshold > NEGLIGIBLE:
        threshold *= min(threshold, RELAXATION)
        sweep(f, d, end, below, threshold)
    while end - f.done > below:
        take_zero(f, d)
    if f.size > SMALL_FRONT:
        update(f, d, 0, f.candidates, f.size, work)
    return count_work(&d.unchecked, ENTRY_COST * <double>f.size * f.size)

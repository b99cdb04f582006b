"""What presolve keeps of a program, in units that equilibrate its matrices."""

from libc.math cimport INFINITY, exp2, fabs, ldexp, sqrt
from libc.string cimport memcmp, memcpy, memset

from extrapipm.core.scaling cimport power_of_two, rough_log2
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.memory cimport Arena, doubles, ints
from extrapipm.qp.rows cimport Row, row_of

import numpy as np

cdef double DUST = 1e-11  # beside other limits, one this small is a zero with a rounding error

cdef enum:
    OCTAVES = 120  # the median limit is found among the powers of two up to this, and their inverses
    SPREAD = 20  # octaves above the smallest twentieth of the limits, beyond which none is typical


cdef Matrix submatrix(Matrix M, const int* rows, int count, int first, const int* place, int columns):
    """A copy of the rows `rows[i] - first`. Column j goes to place[j], unless that is negative."""
    cdef int i, j, k
    cdef Py_ssize_t at = 0
    cdef const double* source
    cdef Matrix S
    if count == M.rows and columns == M.columns:
        return Matrix(count, columns, M.data.copy(), M.indices, M.indptr)
    if M.dense:
        S = Matrix(count, columns, np.empty(<Py_ssize_t>count * columns))
        for i in range(count):
            source = M.value + <Py_ssize_t>(rows[i] - first) * M.columns
            for j in range(M.columns):
                if place[j] >= 0:
                    S.value[at] = source[j]
                    at += 1
        return S
    indptr = np.zeros(count + 1, np.int32)
    cdef int* start = ints(indptr, count + 1)
    for i in range(count):
        for k in range(M.start[rows[i] - first], M.start[rows[i] - first + 1]):
            at += place[M.column[k]] >= 0
        start[i + 1] = at
    S, at = Matrix(count, columns, np.empty(at), np.empty(at, np.int32), indptr), 0
    for i in range(count):
        for k in range(M.start[rows[i] - first], M.start[rows[i] - first + 1]):
            if place[M.column[k]] >= 0:
                S.column[at], S.value[at] = place[M.column[k]], M.value[k]
                at += 1
    return S


cdef tuple kept_matrices(Presolve presolve):
    cdef Program whole = presolve.program
    cdef int j, n = presolve.n
    cdef Arena scratch = Arena()
    cdef int* place = scratch.ints(whole.n)
    for j in range(whole.n):
        place[j] = -1
    for j in range(n):
        place[presolve.kept[j]] = j
    return (submatrix(whole.H, presolve.kept, n, 0, place, n),
            submatrix(whole.A, presolve.kept + n, presolve.m, whole.n, place, n))


cdef bint same_pattern(Matrix a, Matrix b):
    if a.dense or b.dense or a.size != b.size:
        return a.dense and b.dense
    return (memcmp(a.start, b.start, (a.rows + 1) * sizeof(int)) == 0
            and memcmp(a.column, b.column, a.size * sizeof(int)) == 0)


cdef double diagonal_entry(Matrix H, int j) noexcept nogil:
    cdef int k
    if H.dense:
        return H.value[<Py_ssize_t>j * H.rows + j]
    for k in range(H.start[j], H.start[j + 1]):
        if H.column[k] == j:
            return H.value[k]
    return 0


cdef class Scaled(Program):
    """The user's variable or row i is units[i] times this one, and the objective `worth` times.

    `primal_size` and `dual_size` guess, from the data, how large x and the multipliers will be.
    """

    def __init__(self, Presolve presolve not None, int passes):
        cdef int n = presolve.n, m = presolve.m
        H, A = kept_matrices(presolve)
        Program.__init__(self, H, np.empty(n), A, np.empty(n + m), np.empty(n + m))
        self.units = np.empty(n + m)
        self.unit, self.presolve = doubles(self.units, n + m), presolve
        if not passes:
            self.units[:], self.worth = 1, 1
            self.load(presolve)
            return
        with nogil:
            self.equilibrate(passes)
            self.rescale()
        self.load(presolve)
        with nogil:
            self.normalize()

    cdef double balance_means(self, const double* root, int passes) noexcept nogil:
        """Scale the columns so that the geometric mean of every row and column nears 1, which
        forgets the user's units. Return the factor for `root`, which counts as one more row.
        """
        cdef int i, j, k, _, count, n = self.n
        cdef double* column = self.unit  # in logarithms until the end
        cdef double* gathered = self.force
        cdef double* votes = self.value
        cdef double total, objective = 0
        cdef Row row
        memset(column, 0, n * sizeof(double))
        for _ in range(passes if self.m else 1):
            memset(gathered, 0, n * sizeof(double))
            memset(votes, 0, n * sizeof(double))
            for i in range(self.m):
                row, total, count = row_of(self.A, i, self.counting), 0, 0
                for k in range(row.count):
                    if row.value[k] != 0:
                        total += rough_log2(row.value[k]) + column[row.column[k]]
                        count += 1
                total /= max(count, 1)
                for k in range(row.count):
                    if row.value[k] != 0:
                        gathered[row.column[k]] += rough_log2(row.value[k]) - total
                        votes[row.column[k]] += 1
            total, count = 0, 0
            for j in range(n):
                if root[j] > 0:
                    total, count = total + rough_log2(root[j]) + column[j], count + 1
            objective = -total / max(count, 1)
            for j in range(n):
                column[j] = -gathered[j] / max(votes[j], 1)
                if root[j] > 0:  # curvature tells as much about a unit as all rows together
                    total = -rough_log2(root[j]) - objective
                    column[j] = (column[j] + total) / 2 if votes[j] else total
        for j in range(n):
            column[j] = exp2(max(-300, min(column[j], 300)))
        return exp2(max(-150, min(objective, 150)))

    cdef void equilibrate(self, int passes) noexcept nogil:
        """Geometric means first, then Ruiz's largest entries.

        No entry of a semidefinite H exceeds the roots of its two diagonal entries, so those roots
        stand for all of H.
        """
        cdef int i, j, k, sweep, n = self.n
        cdef double* column = self.unit
        cdef double* row_size = self.unit + n
        cdef double* root = self.curvature
        cdef double* largest = self.force
        cdef double size, inverse
        cdef Row row
        for j in range(n):
            root[j] = sqrt(fabs(diagonal_entry(self.H, j)))
        cdef double objective = self.balance_means(root, passes)
        for i in range(self.m):
            row_size[i] = 1
        for sweep in range(passes):
            for j in range(n):
                largest[j] = root[j] * objective
            for i in range(self.m):
                row, size = row_of(self.A, i, self.counting), 0
                for k in range(row.count):
                    size = max(size, fabs(row.value[k]) * column[row.column[k]])
                if size > 0:
                    row_size[i] = sqrt(row_size[i]) * sqrt(size) if sweep else size
                inverse = 1 / row_size[i]
                for k in range(row.count):
                    j = row.column[k]
                    largest[j] = max(largest[j], fabs(row.value[k]) * inverse)
            for j in range(n):
                if largest[j] > 0:
                    column[j] = sqrt(column[j] / largest[j])
        for i in range(n + self.m):
            self.unit[i] = power_of_two(self.unit[i])
        self.worth = 1 / power_of_two(objective * objective)

    cdef void rescale(self) noexcept nogil:
        cdef int i, k
        cdef double factor
        cdef const double* unit = self.unit
        cdef Row row
        for i in range(self.n + self.m):
            if i < self.n:
                row, factor = row_of(self.H, i, self.counting), self.unit[i] / self.worth
            else:
                row, factor = row_of(self.A, i - self.n, self.counting), 1 / self.unit[i]
            if row.column == self.counting:  # a dense row, whose loop needs no indices
                for k in range(row.count):
                    row.value[k] *= factor * unit[k]
            else:
                for k in range(row.count):
                    row.value[k] *= factor * unit[row.column[k]]

    def load_matrices(self, Presolve presolve not None):
        """Take new values of H and A, in the same units, and say whether their patterns allow it."""
        cdef Matrix H, A
        if not presolve.keeps_the_same(self.presolve):
            return False
        H, A = kept_matrices(presolve)
        if not (same_pattern(H, self.H) and same_pattern(A, self.A)):
            return False
        memcpy(self.H.value, H.value, H.size * sizeof(double))
        memcpy(self.A.value, A.value, A.size * sizeof(double))
        self.rescale()
        return True

    def load(self, Presolve presolve not None):
        """Take f and the limits from a presolve that keeps the same part of the same matrices."""
        cdef Program whole = presolve.program
        cdef int i
        cdef double* gradient = whole.force
        if not presolve.keeps_the_same(self.presolve):
            raise ValueError("the presolve keeps another part")
        self.presolve = presolve
        with nogil:
            memcpy(gradient, whole.cost, whole.n * sizeof(double))
            if presolve.fixed_count:
                whole.H.add_symmetric_product(1, presolve.fixed_value, gradient)
            for i in range(self.n):
                self.cost[i] = gradient[presolve.kept[i]] * self.unit[i] / self.worth
            for i in range(self.n + self.m):
                self.low[i] = presolve.low[presolve.kept[i]] / self.unit[i]
                self.high[i] = presolve.high[presolve.kept[i]] / self.unit[i]
            self.take_sizes()

    cdef void take_sizes(self) noexcept nogil:
        """x is at least as large as the limits force it to be, and otherwise goes as far as the
        objective or the median limit lets it. Means would be swayed by 1e15 written for infinity.
        """
        cdef Row row
        cdef int i, k, limits = 0, exponent = 0, seen = 0, last = 2 * OCTAVES
        cdef int octaves[2 * OCTAVES + 1]
        cdef double forced = 0, cost = 0, curvature = 0, dust = 0, limit, entry
        cdef double typical = INFINITY, free = INFINITY
        cdef bint linear = False
        memset(octaves, 0, sizeof(octaves))
        for i in range(self.n + self.m):
            limit = max(self.low[i], -self.high[i])
            if limit > forced and i >= self.n:
                row, entry = row_of(self.A, i - self.n, self.counting), 0
                for k in range(row.count):
                    entry += fabs(row.value[k])
                limit /= max(entry, 1)
            forced = max(forced, limit)
            for limit in (fabs(self.low[i]), fabs(self.high[i])):
                if limit < INFINITY:
                    dust = max(dust, DUST * min(limit * self.unit[i], 1))
        for i in range(self.n + self.m):
            for limit in (fabs(self.low[i]), fabs(self.high[i])):
                if dust < limit * self.unit[i] < INFINITY:
                    octaves[<int>(max(-OCTAVES, min(rough_log2(limit), OCTAVES)) + OCTAVES + 0.5)] += 1
                    limits += 1
        while 2 * seen < limits and exponent <= last:
            seen, typical = seen + octaves[exponent], ldexp(1, exponent - OCTAVES)
            if 20 * seen >= limits:
                last = min(last, exponent + SPREAD)
            exponent += 1
        for i in range(self.n):
            entry = diagonal_entry(self.H, i)
            cost, curvature = max(cost, fabs(self.cost[i])), max(curvature, entry)
            linear |= entry <= 0 and self.cost[i] != 0
        if curvature > 0 and (cost > 0 or forced > 0) and not linear:
            free = cost / curvature
        self.cost_size, self.curvature_size = cost, curvature
        self.primal_size = max(forced, min(typical, free))
        if self.primal_size == INFINITY:
            self.primal_size = 1
        self.dual_size = max(cost, curvature * self.primal_size)
        if self.dual_size == 0:
            self.dual_size = self.primal_size

    cdef void normalize(self) noexcept nogil:
        """Change units once more, to those in which both sizes are near 1. A stays as it is."""
        cdef Py_ssize_t i
        cdef double primal = power_of_two(self.primal_size), dual = power_of_two(self.dual_size)
        cdef double curvature = primal / dual
        cdef double* entry = self.H.value
        for i in range(self.n + self.m):
            self.unit[i] *= primal
            self.low[i] /= primal
            self.high[i] /= primal
        for i in range(self.n):
            self.cost[i] /= dual
        if curvature != 1:
            for i in range(self.H.size):
                entry[i] *= curvature
        self.worth *= primal * dual
        self.primal_size /= primal
        self.dual_size /= dual
        self.cost_size /= dual
        self.curvature_size *= curvature

    def restore(self, x, multipliers, bint ray=False):
        """The user's x and multipliers. For a `ray`, the objective is taken as zero."""
        cdef Program whole = self.presolve.program
        cdef int i, n = self.n, total = n + self.m
        cdef const double* point = doubles(x, n)
        cdef const double* multiplier = doubles(multipliers, total)
        user_x, user_multipliers = np.empty(whole.n), np.zeros(whole.n + whole.m)
        cdef double* x_out = doubles(user_x, whole.n)
        cdef double* multipliers_out = doubles(user_multipliers, whole.n + whole.m)
        with nogil:
            for i in range(n):
                self.force[i] = max(self.low[i], min(point[i], self.high[i])) * self.unit[i]
            for i in range(total):
                self.value[i] = multiplier[i] * self.worth / self.unit[i]
            self.presolve.expand(self.force, self.value, ray, x_out, multipliers_out)
        return user_x, user_multipliers

    def reduce(self, x, multipliers):
        """The inverse of `restore`."""
        cdef Presolve presolve = self.presolve
        cdef Program whole = presolve.program
        cdef int i, below, above
        cdef const double* point = doubles(x, whole.n)
        cdef const double* multiplier = doubles(multipliers, whole.n + whole.m)
        kept_x, kept_multipliers = np.empty(self.n), np.empty(self.n + self.m)
        cdef double* out = doubles(kept_x, self.n)
        for i in range(self.n):
            out[i] = point[presolve.kept[i]] / self.unit[i]
        out = doubles(kept_multipliers, self.n + self.m)
        for i in range(self.n + self.m):
            below, above = presolve.low_source[presolve.kept[i]], presolve.high_source[presolve.kept[i]]
            out[i] = self.unit[i] / self.worth * (max(0, multiplier[below] * presolve.ratio[below])
                                                  + min(0, multiplier[above] * presolve.ratio[above]))
        return kept_x, kept_multipliers

    def variable_units(self):
        """The unit of each of the user's variables, and zero for a fixed one."""
        cdef int j, n = self.presolve.program.n
        units = np.zeros(n)
        cdef double* out = doubles(units, n)
        for j in range(self.n):
            out[self.presolve.kept[j]] = self.unit[j]
        return units

    def hessian_diagonal(self):
        """The diagonal of H, and whether it dominates its rows, in these units or in the user's."""
        cdef int i, k
        cdef bint here = True, there = True
        cdef double total, weighted
        cdef Row row
        diagonal = np.empty(self.n)
        cdef double* entry = doubles(diagonal, self.n)
        for i in range(self.n):
            entry[i] = diagonal_entry(self.H, i)
            if here or there:
                row, total, weighted = row_of(self.H, i, self.counting), 0, 0
                for k in range(row.count):
                    total += fabs(row.value[k])
                    weighted += fabs(row.value[k]) / self.unit[row.column[k]]
                here &= total <= (2 + 1e-12) * entry[i]
                there &= weighted * self.unit[i] <= (2 + 1e-12) * entry[i]
        return diagonal, here or there

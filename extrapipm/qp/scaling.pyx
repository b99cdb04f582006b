"""What presolve keeps of a program, in units that equilibrate its matrices."""

cimport cython
from libc.math cimport INFINITY, exp2, fabs, ldexp, sqrt
from libc.string cimport memcmp, memcpy, memset

from extrapipm.core.scaling cimport any_power_of_two, power_of_two, rough_log2
from extrapipm.core.vectors cimport largest
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.memory cimport array_of, doubles, new_array
from extrapipm.qp.postsolve cimport FARKAS, POINT
from extrapipm.qp.rows cimport Row, diagonal_entry, row_of
from extrapipm.qp.sums cimport Sum, row_sum

cdef double NEGLIGIBLE = 1e-11  # beside other limits, one this small is a zero with a rounding error
cdef double RESOLVED = 1e-7  # of the origin: a size of x whose tolerance is still above its rounding

cdef enum:
    OCTAVES = 120  # the median limit is found among the powers of two up to this, and their inverses
    SPREAD = 20  # octaves above the smallest twentieth of the limits, beyond which none is typical


cdef bint same_pattern(Matrix a, Matrix b):
    if a.dense or b.dense or a.size != b.size:
        return a.dense and b.dense
    return (memcmp(a.start, b.start, (a.rows + 1) * sizeof(int)) == 0
            and memcmp(a.column, b.column, a.size * sizeof(int)) == 0)


@cython.final
@cython.no_gc
cdef class Scaled(Program):
    """The user's variable or row i is unit[i] times this one, and the objective `objective_unit` times.

    `primal_size` and `dual_size` guess, from the data, how large x and the multipliers will be.
    """

    cdef int take(self, Presolve presolve, const double* origin) except -1:
        """Copy what is kept of the matrices, still in the user's units."""
        H, A = presolve.kept_matrices()
        self.allocate(H, A)
        self.presolve, self.dual_unit = presolve, self.arena.doubles(self.n)
        if origin:
            self.origin = self.arena.doubles(self.n)
            memcpy(self.origin, origin, self.n * sizeof(double))
        return 0

    cdef void choose_units(self, int passes, const double* given) noexcept nogil:
        """With no `passes` of equilibration, the variables get the `given` units, or keep the user's."""
        cdef int i
        if passes:
            self.equilibrate(passes)
        elif given:
            self.adopt(given)
        self.rescale()
        self.read_vectors()
        self.take_sizes()
        if passes:
            self.normalize()
        elif given:
            self.primal_size = self.dual_size = 1
        for i in range(self.n):
            self.dual_unit[i] = self.objective_unit / self.unit[i]

    cdef void adopt(self, const double* units) noexcept nogil:
        """Take these for the variables. Each row, and the objective, gets that of its largest term."""
        cdef int i, k
        cdef double size = 0
        cdef Row row
        self.presolve.kept_cost(self.cost)
        for i in range(self.n):
            self.unit[i] = power_of_two(units[i])
            size = max(size, units[i] * max(fabs(self.cost[i]), units[i] * diagonal_entry(self.H, i)))
        self.objective_unit = power_of_two(size or 1)
        for i in range(self.m):
            row, size = row_of(self.A, i, self.counting), 0
            for k in range(row.count):
                size = max(size, fabs(row.value[k]) * units[row.column[k]])
            self.unit[self.n + i] = power_of_two(size)

    cdef double balance_means(self, const double* root, int passes) noexcept nogil:
        """Scale the columns so that the geometric mean of every row and column nears 1, which
        forgets the user's units. Return the factor for `root`, which counts as one more row.
        """
        cdef int i, j, k, sweep, count, n = self.n
        cdef double* column = self.unit  # in logarithms until the end
        cdef double* gathered = self.Aty
        cdef double* votes = self.value
        cdef double* by_column = self.low  # scratch space until the limits are read
        cdef double* by_row = self.low + n
        cdef double* lengths = self.high
        cdef double total, entry, objective = 0
        cdef Row row
        memset(column, 0, n * sizeof(double))
        memset(votes, 0, n * sizeof(double))
        memset(by_column, 0, n * sizeof(double))
        for i in range(self.m):  # the sums of the logarithms stay the same in every pass
            row, total, count = row_of(self.A, i, self.counting), 0, 0
            for k in range(row.count):
                if row.value[k] != 0:
                    entry = rough_log2(row.value[k])
                    total, count = total + entry, count + 1
                    by_column[row.column[k]] += entry
                    votes[row.column[k]] += 1
            by_row[i], lengths[i] = total, max(count, 1)
        for sweep in range(passes if self.m else 1):
            memcpy(gathered, by_column, n * sizeof(double))
            for i in range(self.m):
                row, total = row_of(self.A, i, self.counting), by_row[i]
                for k in range(row.count if sweep else 0):
                    total += column[row.column[k]] * (row.value[k] != 0)
                total /= lengths[i]
                for k in range(row.count):
                    gathered[row.column[k]] -= total * (row.value[k] != 0)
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
        cdef double* root = self.Hx
        cdef double* peak = self.Aty
        cdef double size, inverse
        cdef Row row
        for j in range(n):
            root[j] = sqrt(fabs(diagonal_entry(self.H, j)))
        cdef double objective = self.balance_means(root, passes)
        for i in range(self.m):
            row_size[i] = 1
        for sweep in range(passes):
            for j in range(n):
                peak[j] = root[j] * objective
            for i in range(self.m):
                row, size = row_of(self.A, i, self.counting), 0
                for k in range(row.count):
                    size = max(size, fabs(row.value[k]) * column[row.column[k]])
                if size > 0:
                    row_size[i] = sqrt(row_size[i]) * sqrt(size) if sweep else size
                inverse = 1 / row_size[i]
                for k in range(row.count):
                    j = row.column[k]
                    peak[j] = max(peak[j], fabs(row.value[k]) * inverse)
            for j in range(n):
                if peak[j] > 0:
                    column[j] = sqrt(column[j] / peak[j])
        for j in range(n):
            column[j] = power_of_two(column[j])
        for i in range(self.m):
            row_size[i] = any_power_of_two(max(1e-300, min(row_size[i], 1e300)))
        self.objective_unit = 1 / power_of_two(objective * objective)

    cdef void rescale(self) noexcept nogil:
        cdef int i, k
        cdef double factor
        cdef const double* unit = self.unit
        cdef Row row
        for i in range(self.n + self.m):
            if i < self.n:
                row, factor = row_of(self.H, i, self.counting), self.unit[i] / self.objective_unit
            else:
                row, factor = row_of(self.A, i - self.n, self.counting), 1 / self.unit[i]
            if row.column == self.counting:  # a dense row, whose loop needs no indices
                for k in range(row.count):
                    row.value[k] *= factor * unit[k]
            else:
                for k in range(row.count):
                    row.value[k] *= factor * unit[row.column[k]]

    cdef void forget_units(self) noexcept nogil:
        cdef int i
        self.objective_unit = 1
        for i in range(self.n + self.m):
            self.unit[i] = 1

    cdef int load_matrices(self, Presolve presolve) except -1:
        """Take new values of H and A, still unscaled, and say whether their patterns allow it."""
        cdef Matrix H, A
        H, A = presolve.kept_matrices()
        if not (same_pattern(H, self.H) and same_pattern(A, self.A)):
            return False
        memcpy(self.H.value, H.value, H.size * sizeof(double))
        memcpy(self.A.value, A.value, A.size * sizeof(double))
        return True

    cdef void read_vectors(self) noexcept nogil:
        """Take f and the limits from `presolve`."""
        cdef int i
        cdef const int* kept = self.presolve.last.kept
        self.presolve.kept_cost(self.cost)
        for i in range(self.n):
            self.cost[i] *= self.unit[i] / self.objective_unit
        for i in range(self.n + self.m):
            self.low[i] = self.presolve.last.low[kept[i]] / self.unit[i]
            self.high[i] = self.presolve.last.high[kept[i]] / self.unit[i]
        if self.origin:
            self.shift_origin()

    cdef void shift_origin(self) noexcept nogil:
        """The sums are exact but for a last rounding, so that limits which were consistent stay so."""
        cdef int i, n = self.n
        cdef double* x = self.value
        cdef Sum total
        for i in range(n):
            x[i] = self.origin[i] / self.unit[i]
        self.origin_size = largest(n, x)
        for i in range(n):
            total = row_sum(row_of(self.H, i, self.counting), x, self.cost[i])
            self.cost[i] = total.rounded + total.error
        for i in range(n + self.m):
            total = Sum(x[i], 0) if i < n else row_sum(row_of(self.A, i - n, self.counting), x, 0)
            self.low[i] = (self.low[i] - total.rounded) - total.error
            self.high[i] = (self.high[i] - total.rounded) - total.error

    cdef double least_size(self) noexcept nogil:
        return RESOLVED * self.origin_size

    cdef void take_sizes(self) noexcept nogil:
        """x is at least as large as the limits force it to be, and otherwise goes as far as the
        objective or the median limit lets it. Means would be swayed by 1e15 written for infinity.
        """
        cdef Row row
        cdef int i, k, limits = 0, exponent = 0, seen = 0, last = 2 * OCTAVES
        cdef int octaves[2 * OCTAVES + 1]
        cdef double forced = 0, cost = 0, curvature = 0, negligible = 0, limit, entry
        cdef double typical = INFINITY, unconstrained = INFINITY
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
                    negligible = max(negligible, NEGLIGIBLE * min(limit * self.unit[i], 1))
        for i in range(self.n + self.m):
            for limit in (fabs(self.low[i]), fabs(self.high[i])):
                if negligible < limit * self.unit[i] < INFINITY:
                    octaves[<int>(max(-OCTAVES, min(rough_log2(limit), OCTAVES)) + OCTAVES + 0.5)] += 1
                    limits += 1
        while 2 * seen < limits and exponent <= last:
            seen += octaves[exponent]
            if 20 * seen >= limits:
                last = min(last, exponent + SPREAD)
            exponent += 1
        if limits:
            typical = ldexp(1, exponent - 1 - OCTAVES)
        for i in range(self.n):
            entry = diagonal_entry(self.H, i)
            cost, curvature = max(cost, fabs(self.cost[i])), max(curvature, entry)
            linear |= entry <= 0 and self.cost[i] != 0
        if curvature > 0 and (cost > 0 or forced > 0) and not linear:
            unconstrained = cost / curvature
        self.cost_size, self.curvature_size = cost, curvature
        self.primal_size = max(forced, min(typical, unconstrained))
        if self.primal_size == INFINITY:
            self.primal_size = 1
        self.primal_size = max(self.primal_size, self.least_size())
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
        self.objective_unit *= primal * dual
        self.primal_size /= primal
        self.origin_size /= primal
        self.dual_size /= dual
        self.cost_size /= dual
        self.curvature_size *= curvature

    cdef void restore(self, const double* x, const double* multiplier, bint ray, double* user_x,
                      double* user_multiplier) noexcept nogil:
        """For a `ray`, the objective is taken as zero."""
        cdef int i
        cdef const int* kept = self.presolve.last.kept
        cdef double low, high
        for i in range(self.n):
            self.Aty[i] = max(self.low[i], min(x[i], self.high[i])) * self.unit[i]
        for i in range(self.n if self.origin else 0):
            low, high = self.presolve.last.low[kept[i]], self.presolve.last.high[kept[i]]
            self.Aty[i] = (low if x[i] <= self.low[i] else high if x[i] >= self.high[i]
                           else max(low, min(self.Aty[i] + self.origin[i], high)))
        for i in range(self.n + self.m):
            self.value[i] = multiplier[i] * self.objective_unit / self.unit[i]
        self.presolve.expand(self.Aty, self.value, FARKAS if ray else POINT, NULL, user_x, user_multiplier)

    cdef void reduce(self, const double* user_x, const double* user_multiplier, double* x,
                     double* multiplier) noexcept nogil:
        """The inverse of `restore`."""
        cdef int i
        self.presolve.restrict(user_x, user_multiplier, x, multiplier)
        for i in range(self.n):
            x[i] /= self.unit[i]
        for i in range(self.n + self.m):
            multiplier[i] *= self.unit[i] / self.objective_unit

    def restored(self, x, multipliers, bint ray=False):
        """`restore` for Python."""
        cdef Program whole = self.presolve.program
        cdef double* x_out
        cdef double* multipliers_out
        arrays = new_array(whole.n, &x_out), new_array(whole.n + whole.m, &multipliers_out)
        self.restore(doubles(x, self.n), doubles(multipliers, self.n + self.m), ray, x_out, multipliers_out)
        return arrays

    @property
    def units(self):
        """Of the kept variables."""
        return array_of(self.unit, self.n)

    cdef bint is_diagonally_dominant(self) noexcept nogil:
        """Whether H is, in these units or in the user's."""
        cdef int i, k
        cdef bint here = True, there = True
        cdef double total, weighted, bound
        cdef Row row
        for i in range(self.n):
            row, total, weighted = row_of(self.H, i, self.counting), 0, 0
            for k in range(row.count):
                total += fabs(row.value[k])
                weighted += fabs(row.value[k]) * self.dual_unit[row.column[k]]
            bound = (2 + 1e-12) * diagonal_entry(self.H, i)
            here &= total <= bound
            there &= weighted <= bound * self.dual_unit[i]
            if not (here or there):
                return False
        return True

"""Remove variables that are fixed or stand alone, and rows that are free, empty, singletons or
multiples of another row.

A removed row is `ratio` times a host, a variable or another row, and tightens the host's limits.
The host's multiplier goes back to whichever of them supplied the active limit.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy, memset

from extrapipm.core.gil cimport reacquire, release_if_long
from extrapipm.linalg.memory cimport doubles
from extrapipm.qp.rows cimport Row, diagonal_entry, row_of

import numpy as np

cdef double ROUNDING = 2e-15  # numbers this close, relatively, were meant to be equal
cdef int SWEEPS = 8  # longer chains of fixings are left to the solver, so that the work is linear
cdef int KEY_ROUNDING = 20  # bits of a row's key that rounding may have changed
cdef uint64_t MIX = 0x9E3779B97F4A7C15


@cython.final
@cython.no_gc
cdef class Presolve:
    """`conflict` is the most by which two limits were found to cross, in the units of one of them,
    and `conflict_size` the size of the numbers behind it. Crossed limits are kept as an equality.
    """

    def __cinit__(self, Program program not None):
        cdef int n = program.n, total = n + program.m
        self.program, self.arena = program, Arena.__new__(Arena)
        self.runaway = -1
        self.gone = <char*>self.arena.take(total, 1)
        self.low, self.high = self.arena.doubles(total), self.arena.doubles(total)
        self.low_source, self.high_source = self.arena.ints(total), self.arena.ints(total)
        self.ratio, self.kept = self.arena.doubles(total), self.arena.ints(total)
        self.offset, self.bulk = self.arena.doubles(total), self.arena.doubles(total)
        self.fixed_value, self.fixed = self.arena.doubles(n), self.arena.ints(n)
        while (<uint64_t>1 << self.hash_bits) < 2 * <uint64_t>program.m + 2:
            self.hash_bits += 1
        self.hash_table = self.arena.ints(<Py_ssize_t>1 << self.hash_bits)
        cdef void* thread = release_if_long(program.A.size + total)
        self.reduce()
        reacquire(thread)

    cdef void reduce(self) noexcept nogil:
        cdef int i, n = self.program.n, total = n + self.program.m, before = 0, _
        cdef double limit
        for i in range(total):
            self.low[i], self.high[i], self.ratio[i] = self.program.low[i], self.program.high[i], 1
            self.low_source[i] = self.high_source[i] = i
            if self.low[i] > self.high[i]:
                self.merge(i, i, 1)
            if i < n and self.low[i] == self.high[i]:
                self.fix(i, self.low[i])
        for _ in range(SWEEPS):
            before = self.fixed_count
            self.sweep_rows()
            if self.fixed_count == before:
                break
        if self.fixed_count != before:
            memset(self.offset, 0, total * sizeof(double))
            self.program.A.add_product(1, self.fixed_value, self.offset + n)
        for i in range(n, total):
            if not self.gone[i]:
                self.low[i] -= self.offset[i]
                self.high[i] -= self.offset[i]
                self.offset[i] = 0
        self.merge_parallel_rows()
        self.solve_separable()
        for i in range(total if self.conflict else 0):
            for limit in (fabs(self.program.low[i]), fabs(self.program.high[i])):
                if limit < INFINITY and self.conflict <= ROUNDING * min(limit, 1):
                    self.conflict = 0  # a zero with a rounding error
        for i in range(total):
            if not self.gone[i]:
                self.kept[self.n + self.m] = i
                self.n += i < n
                self.m += i >= n

    cdef void note_conflict(self, double amount, double size, int low, int high) noexcept nogil:
        if amount > ROUNDING * size and amount / (1 + size) > self.conflict / (1 + self.conflict_size):
            self.conflict, self.conflict_size = amount, size
            self.conflict_low, self.conflict_high = low, high

    cdef void merge(self, int guest, int host, double ratio) noexcept nogil:
        cdef double low = (self.low[guest] - self.offset[guest]) / ratio
        cdef double high = (self.high[guest] - self.offset[guest]) / ratio
        cdef double size, unit
        cdef int below, above
        if ratio < 0:
            low, high = high, low
        self.ratio[guest], self.gone[guest] = ratio, guest != host
        if low > self.low[host]:
            self.low[host], self.low_source[host] = low, guest
        if high < self.high[host]:
            self.high[host], self.high_source[host] = high, guest
        low, high = self.low[host], self.high[host]
        size = max(fabs(low), fabs(high), self.bulk[guest] / fabs(ratio))
        if size < INFINITY and high - low <= ROUNDING * size:
            # The limit in the larger units is kept, so that the other is violated least.
            below, above = self.low_source[host], self.high_source[host]
            unit = min(fabs(self.ratio[below]), fabs(self.ratio[above]))
            self.note_conflict(unit * (low - high), unit * size, below, above)
            if below == host < self.program.n or (
                    not above == host < self.program.n and fabs(self.ratio[below]) > unit):
                self.high[host] = low
            else:
                self.low[host] = high

    cdef void fix(self, int j, double value) noexcept nogil:
        self.gone[j], self.fixed_value[j] = True, value
        self.fixed[self.fixed_count] = j
        self.fixed_count += 1

    cdef void sweep_rows(self) noexcept nogil:
        cdef int i, j, k, last = 0, free, n = self.program.n
        cdef double offset, bulk, term
        cdef Row row
        for i in range(n, n + self.program.m):
            if self.low[i] == -INFINITY and self.high[i] == INFINITY:
                self.gone[i] = True
            if self.gone[i]:
                continue
            row, free, offset, bulk = row_of(self.program.A, i - n, self.program.counting), 0, 0, 0
            for k in range(row.count):
                if self.gone[row.column[k]]:
                    term = row.value[k] * self.fixed_value[row.column[k]]
                    offset, bulk = offset + term, bulk + fabs(term)
                elif row.value[k] != 0:
                    free, last = free + 1, k
                    if free > 1 and self.fixed_count == 0:
                        break
            self.offset[i], self.bulk[i] = offset, bulk
            if free == 0:
                self.gone[i] = True
                self.note_conflict(self.low[i] - offset, bulk, i, -1)
                self.note_conflict(offset - self.high[i], bulk, -1, i)
            elif free == 1:
                j = row.column[last]
                self.merge(i, j, row.value[last])
                if self.low[j] == self.high[j]:
                    self.fix(j, self.low[j])

    cdef void merge_parallel_rows(self) noexcept nogil:
        """A row's key is its product with fixed, irregular weights, over its first entry."""
        cdef int i, k, n = self.program.n, m = self.program.m, rows = 0
        cdef int* table = self.hash_table  # zero is free: rows count from n
        cdef double* weight = self.program.Aty
        cdef double* key = self.program.value
        cdef uint64_t code = MIX, slot, mask = (<uint64_t>1 << self.hash_bits) - 1
        cdef double ratio
        cdef Row row
        for i in range(n, n + m):
            rows += not self.gone[i]
        if rows < 2:
            return
        for i in range(n):
            code = (code ^ code >> 29) * MIX
            weight[i] = 0 if self.gone[i] else 1 + <int>(code >> 33) * 2.0**-31
        memset(key + n, 0, m * sizeof(double))
        self.program.A.add_product(1, weight, key + n)
        for i in range(n, n + m):
            if self.gone[i]:
                continue
            row, k = row_of(self.program.A, i - n, self.program.counting), 0
            while k < row.count and (row.value[k] == 0 or self.gone[row.column[k]]):
                k += 1
            if k == row.count:
                continue
            key[i] /= row.value[k]
            memcpy(&code, key + i, 8)
            code = ((code >> KEY_ROUNDING) + row.column[k]) * MIX
            memcpy(key + i, &code, 8)
            slot = code >> (64 - self.hash_bits)
            while table[slot] and memcmp(key + table[slot], &code, 8) != 0:
                slot = (slot + 1) & mask
            if not table[slot]:
                table[slot] = i
            elif (ratio := self.proportion(i, table[slot])) != 0:
                self.merge(i, table[slot], ratio)

    cdef void solve_separable(self) noexcept nogil:
        """Fix each variable that shares no row and no entry of H with another, at its minimum.

        However large it is, or however heavy its cost, it then changes nothing for the others.
        """
        cdef int i, j, k, n = self.program.n, candidates = 0
        cdef int* is_alone = self.kept
        cdef double curvature, cost, best
        cdef Row row
        for j in range(n):
            row, k = row_of(self.program.H, j, self.program.counting), 0
            while k < row.count and (row.value[k] == 0 or row.column[k] == j):
                k += 1
            is_alone[j] = k == row.count and not self.gone[j]
            candidates += is_alone[j]
        for i in range(self.program.m):
            if candidates and not self.gone[n + i]:
                row = row_of(self.program.A, i, self.program.counting)
                for k in range(row.count):
                    if is_alone[row.column[k]] and row.value[k] != 0:
                        is_alone[row.column[k]], candidates = False, candidates - 1
        for j in range(n if candidates else 0):
            if is_alone[j] and (curvature := diagonal_entry(self.program.H, j)) >= 0:
                cost = self.program.cost[j]
                best = 0 if cost == 0 else -cost / curvature if curvature else copysign(INFINITY, -cost)
                if fabs(best := max(self.low[j], min(best, self.high[j]))) < INFINITY:
                    self.fix(j, best)
                elif not curvature:
                    self.runaway = j

    cdef double proportion(self, int a, int b) noexcept nogil:
        """Row a over row b, in the kept variables. Zero if it is no multiple."""
        cdef Row one = row_of(self.program.A, a - self.program.n, self.program.counting)
        cdef Row two = row_of(self.program.A, b - self.program.n, self.program.counting)
        cdef int p = 0, q = 0
        cdef double ratio = 0
        while True:
            while p < one.count and (one.value[p] == 0 or self.gone[one.column[p]]):
                p += 1
            while q < two.count and (two.value[q] == 0 or self.gone[two.column[q]]):
                q += 1
            if p == one.count or q == two.count:
                return ratio if p == one.count and q == two.count else 0
            if ratio == 0:
                ratio = one.value[p] / two.value[q]
            if one.column[p] != two.column[q] or not (
                    fabs(one.value[p] - ratio * two.value[q]) <= ROUNDING / 2 * fabs(one.value[p])):
                return 0
            p, q = p + 1, q + 1

    cdef bint keeps_the_same(self, Presolve other) noexcept nogil:
        """Whether both keep the same variables and rows."""
        return (self.n == other.n and self.m == other.m and self.program.n == other.program.n
                and memcmp(self.kept, other.kept, (self.n + self.m) * sizeof(int)) == 0)

    cdef void credit(self, int host, double amount, double* multiplier) noexcept nogil:
        cdef int source = self.low_source[host] if amount > 0 else self.high_source[host]
        multiplier[source] += amount / self.ratio[source]

    cdef void settle_fixed(self, double* gradient, double* multiplier) noexcept nogil:
        """Give each fixed variable the multiplier that balances `gradient`, the objective's."""
        cdef int i, j, k, source, n = self.program.n
        cdef double amount
        cdef Row row
        self.program.A.add_transposed_product(-1, multiplier + n, gradient)
        for i in range(self.fixed_count - 1, -1, -1):  # a row that fixes holds only earlier ones
            j = self.fixed[i]
            amount = gradient[j] - multiplier[j]
            if self.fixed_value[j] != (self.low[j] if amount > 0 else self.high[j]):
                continue  # at its own minimum, away from that limit
            self.credit(j, amount, multiplier)
            source = self.low_source[j] if amount > 0 else self.high_source[j]
            if source >= n:
                row = row_of(self.program.A, source - n, self.program.counting)
                for k in range(row.count):
                    gradient[row.column[k]] -= row.value[k] * amount / self.ratio[source]

    cdef void expand(self, const double* kept_x, const double* kept_multiplier, bint ray, double* x, double* multiplier) noexcept nogil:
        """Fill in the program's x and its zeroed multipliers. A ray has no objective to balance."""
        cdef int i, n = self.program.n
        cdef double* gradient = self.program.Aty
        memcpy(x, self.fixed_value, n * sizeof(double))
        for i in range(self.n):
            x[self.kept[i]] = kept_x[i]
        for i in range(self.n + self.m):
            if kept_multiplier[i] != 0:
                self.credit(self.kept[i], kept_multiplier[i], multiplier)
        if self.fixed_count:
            memset(gradient, 0, n * sizeof(double))
            if not ray:
                memcpy(gradient, self.program.cost, n * sizeof(double))
                self.program.H.add_symmetric_product(1, x, gradient)
            self.settle_fixed(gradient, multiplier)

    def conflict_ray(self):
        """Multipliers that set the two limits of the conflict against each other."""
        cdef int n = self.program.n, total = n + self.program.m
        ray, gradient = np.zeros(total), np.zeros(n)
        cdef double* multiplier = doubles(ray, total)
        if self.conflict_low >= 0:
            multiplier[self.conflict_low] += 1 / self.ratio[self.conflict_low]
        if self.conflict_high >= 0:
            multiplier[self.conflict_high] -= 1 / self.ratio[self.conflict_high]
        self.settle_fixed(doubles(gradient, n), multiplier)
        return ray

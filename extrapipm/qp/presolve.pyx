"""Remove fixed variables and rows that are free, empty, singletons or multiples of another row.

A removed row is `ratio` times a host, a variable or another row, and tightens the host's limits.
The host's multiplier goes back to whichever of them supplied the active limit.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

from extrapipm.linalg.memory cimport doubles
from extrapipm.qp.rows cimport Row, row_of

import numpy as np

cdef double ROUNDING = 2e-15  # numbers this close, relatively, were meant to be equal
cdef int SWEEPS = 8  # longer chains of fixings are left to the solver, so that the work is linear
cdef uint64_t MIX = 0x9E3779B97F4A7C15


cdef class Presolve:
    """`conflict` is the most by which two limits were found to cross, in the units of one of them,
    and `conflict_size` the size of the numbers behind it. Crossed limits are kept as an equality.
    """

    def __init__(self, Program program not None):
        cdef int i, n = program.n, total = n + program.m, before = 0, _
        cdef double limit
        self.program, self.arena = program, Arena()
        self.gone = <char*>self.arena.take(total, 1)
        self.low, self.high = self.arena.doubles(total), self.arena.doubles(total)
        self.low_source, self.high_source = self.arena.ints(total), self.arena.ints(total)
        self.ratio, self.kept = self.arena.doubles(total), self.arena.ints(total)
        self.offset, self.bulk = self.arena.doubles(total), self.arena.doubles(total)
        self.fixed_value, self.fixed = self.arena.doubles(n), self.arena.ints(n)
        with nogil:
            for i in range(total):
                self.low[i], self.high[i], self.ratio[i] = program.low[i], program.high[i], 1
                self.low_source[i] = self.high_source[i] = i
                if self.low[i] > self.high[i]:
                    self.merge(i, i, 1)
                if i < n and self.low[i] == self.high[i]:
                    self.fix(i)
            for _ in range(SWEEPS):
                before = self.fixed_count
                self.sweep_rows()
                if self.fixed_count == before:
                    break
            if self.fixed_count != before:
                memset(self.offset, 0, total * sizeof(double))
                program.A.add_product(1, self.fixed_value, self.offset + n)
            for i in range(n, total):
                if not self.gone[i]:
                    self.low[i] -= self.offset[i]
                    self.high[i] -= self.offset[i]
                    self.offset[i] = 0
            self.merge_parallel_rows()
            for i in range(total if self.conflict else 0):
                for limit in (fabs(program.low[i]), fabs(program.high[i])):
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

    cdef void fix(self, int j) noexcept nogil:
        self.gone[j], self.fixed_value[j] = True, self.low[j]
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
                    self.fix(j)

    cdef int merge_parallel_rows(self) except -1 nogil:
        cdef int i, k, n = self.program.n, m = self.program.m, bits = 2
        cdef uint64_t code, slot
        cdef uint32_t word
        cdef float rounded
        cdef double inverse, ratio
        cdef Row row
        if m < 2:
            return 0
        while (<uint64_t>1 << bits) < 2 * <uint64_t>m:
            bits += 1
        cdef int* table = self.arena.ints(<Py_ssize_t>1 << bits)  # zero is free: rows count from n
        cdef uint64_t* codes = <uint64_t*>self.arena.take(m, sizeof(uint64_t))
        for i in range(n, n + m):
            if self.gone[i]:
                continue
            row, code, inverse = row_of(self.program.A, i - n, self.program.counting), 0, 0
            for k in range(row.count):
                if row.value[k] != 0 and not self.gone[row.column[k]]:
                    if inverse == 0:
                        inverse = 1 / row.value[k]
                    rounded = <float>max(-1e30, min(row.value[k] * inverse, 1e30))
                    memcpy(&word, &rounded, 4)
                    code = (code + word + (<uint64_t>row.column[k] << 32)) * MIX
                    code ^= code >> 29
            codes[i - n], slot = code, (code * MIX) >> (64 - bits)
            while table[slot] and codes[table[slot] - n] != code:
                slot = (slot + 1) & ((<uint64_t>1 << bits) - 1)
            if not table[slot]:
                table[slot] = i
            elif (ratio := self.proportion(i, table[slot])) != 0:
                self.merge(i, table[slot], ratio)
        return 0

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

    def keeps_the_same(self, Presolve other not None):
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
            self.credit(j, amount, multiplier)
            source = self.low_source[j] if amount > 0 else self.high_source[j]
            if source >= n:
                row = row_of(self.program.A, source - n, self.program.counting)
                for k in range(row.count):
                    gradient[row.column[k]] -= row.value[k] * amount / self.ratio[source]

    cdef void expand(self, const double* kept_x, const double* kept_multiplier, bint ray, double* x, double* multiplier) noexcept nogil:
        """Fill in the program's x and its zeroed multipliers. A ray has no objective to balance."""
        cdef int i, n = self.program.n
        cdef double* gradient = self.program.force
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

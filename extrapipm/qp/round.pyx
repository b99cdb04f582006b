"""One round of presolve: its state, and the rules for rows.

A round leaves the matrices as they are, and marks what is gone. It removes rows that are free,
empty, singletons or multiples of another, and if it is thorough, those that the bounds of their
variables satisfy or only just meet. The rules follow Andersen and Andersen (1995).
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t
from libc.stdlib cimport malloc
from libc.string cimport memcmp, memcpy, memset

from extrapipm.core.precision cimport ROUNDING
from extrapipm.core.vectors cimport clear, copy
from extrapipm.linalg.matrix cimport sparse_matrix
from extrapipm.linalg.memory cimport Arena
from extrapipm.qp.postsolve cimport FIXED, FORCING, TIGHTENED, Reduction
from extrapipm.qp.rows cimport Row, row_of

cdef double EFFORT = 10  # times the entries of A
cdef int KEY_NOISE = 20  # bits of a row's key that rounding may have changed
cdef uint64_t MIX = 0x9E3779B97F4A7C15


cdef Matrix transposed(Matrix A, const int* counting):
    """Compressed, and without zeros."""
    cdef int i, j, k
    cdef Matrix T = sparse_matrix(A.columns + 1, A.rows, A.size)  # one more start, for counting
    cdef Row row
    T.start[A.columns + 1] = 0
    for i in range(A.rows):
        row = row_of(A, i, counting)
        for k in range(row.count):
            T.start[row.column[k] + 1] += row.value[k] != 0
    T.size = 0
    for j in range(1, A.columns + 1):
        T.start[j], T.size = T.size, T.size + T.start[j]
    for i in range(A.rows):
        row = row_of(A, i, counting)
        for k in range(row.count):
            if row.value[k] != 0:
                j = T.start[row.column[k] + 1]
                T.column[j], T.value[j], T.start[row.column[k] + 1] = i, row.value[k], j + 1
    T.rows = A.columns
    return T


cdef double proportion(Row one, Row two, const char* gone) noexcept nogil:
    """One over two, in the entries that are not gone. Zero if it is no multiple."""
    cdef int p = 0, q = 0
    cdef double ratio = 0
    while True:
        while p < one.count and (one.value[p] == 0 or gone[one.column[p]]):
            p += 1
        while q < two.count and (two.value[q] == 0 or gone[two.column[q]]):
            q += 1
        if p == one.count or q == two.count:
            return ratio if p == one.count and q == two.count else 0
        if ratio == 0:
            ratio = one.value[p] / two.value[q]
        if one.column[p] != two.column[q] or not (
                fabs(one.value[p] - ratio * two.value[q]) <= ROUNDING / 2 * fabs(one.value[p])):
            return 0
        p, q = p + 1, q + 1


@cython.final
@cython.no_gc
cdef class Round(Postsolve):
    cdef int prepare(self, Program program, const char* is_protected, bint is_thorough) except -1:
        cdef int j, k, n = program.n, total = n + program.m
        cdef bint has_linear = False, has_free = False
        cdef Row row
        self.program, self.arena, self.runaway = program, Arena.__new__(Arena), -1
        self.low = self.arena.doubles(4 * <Py_ssize_t>total + 2 * n)
        self.high = self.low + total
        self.low_unit = self.high + total
        self.high_unit = self.low_unit + total
        self.cost = self.high_unit + total
        self.fixed_value = self.cost + n
        self.gone = <char*>self.arena.take(2 * <Py_ssize_t>total + 2 * n, 1)
        self.is_stale = self.gone + total
        self.is_linear = self.is_stale + total
        self.is_protected = self.is_linear + n
        self.kept = self.arena.ints(total)
        self.stack = <Reduction*>malloc((<size_t>total + n + 1) * sizeof(Reduction))
        if self.stack == NULL:
            raise MemoryError("out of memory")
        if is_protected:
            memcpy(self.is_protected, is_protected, n)
        for j in range(n):
            row, k = row_of(program.H, j, program.counting), 0
            if not (program.H.dense and row.value[j]):
                while k < row.count and row.value[k] == 0:
                    k += 1
            if k == row.count and not self.is_protected[j]:
                self.is_linear[j] = has_linear = True
                has_free |= program.low[j] == -INFINITY and program.high[j] == INFINITY
        self.is_thorough = is_thorough and (has_linear or is_protected)
        if self.is_thorough or has_free:
            self.columns = transposed(program.A, program.counting)
        while (<uint64_t>1 << self.table_bits) < 2 * <uint64_t>max(program.m, n * self.is_thorough) + 2:
            self.table_bits += 1
        self.table = self.arena.ints(<Py_ssize_t>1 << self.table_bits)
        return 0

    cdef void begin(self) noexcept nogil:
        cdef int i, n = self.program.n, total = n + self.program.m
        copy(total, self.program.low, self.low)
        copy(total, self.program.high, self.high)
        copy(n, self.program.cost, self.cost)
        memset(self.is_stale, True, total)
        self.effort = EFFORT * (self.program.A.size + 100.0)
        for i in range(total):
            if self.low[i] > self.high[i]:
                self.note_conflict(self.low[i] - self.high[i], max(fabs(self.low[i]), fabs(self.high[i])), i, 0)
                self.high[i] = self.low[i]
            if i < n and self.low[i] == self.high[i]:
                self.fix(i, self.low[i], 0)

    cdef void touch(self, int index) noexcept nogil:
        """Mark the rows of a variable, or the variables of a row."""
        cdef int k, n = self.program.n
        cdef Row row
        self.changes += 1
        if self.is_thorough:
            if index < n:
                row = row_of(self.columns, index, NULL)
            else:
                row = row_of(self.program.A, index - n, self.program.counting)
            for k in range(row.count):
                self.is_stale[row.column[k] + n * (index < n)] = True

    cdef void remove(self, int index) noexcept nogil:
        self.gone[index] = True
        self.touch(index)

    cdef void fix(self, int j, double value, double sign) noexcept nogil:
        self.push(FIXED, j, 0, sign)
        self.remove(j)
        self.fixed_value[j] = value
        self.fixed_count += 1

    cdef void note_conflict(self, double amount, double size, int index, int side) noexcept nogil:
        if amount > ROUNDING * size and amount / (1 + size) > self.conflict.amount / (1 + self.conflict.size):
            self.conflict = Conflict(amount, size, index, self.height, side)

    cdef void tighten(self, int host, int guest, double ratio, double offset, double terms) noexcept nogil:
        """The guest is `offset` plus `ratio` times the host, which takes over its limits. If they
        then cross, one of them is kept as an equality.
        """
        cdef double low = (self.low[guest] - offset) / ratio, high = (self.high[guest] - offset) / ratio
        cdef double size, below, above
        if ratio < 0:
            low, high = high, low
        cdef Reduction* step = self.push(TIGHTENED, guest, host, ratio)
        step.low, step.high = low > self.low[host], high < self.high[host]
        if step.low:
            self.low[host], self.low_unit[host] = low, fabs(ratio)
        if step.high:
            self.high[host], self.high_unit[host] = high, fabs(ratio)
        self.remove(guest)
        self.touch(host)
        low, high = self.low[host], self.high[host]
        size = max(fabs(low), fabs(high), terms / fabs(ratio))
        if size < INFINITY and high - low <= ROUNDING * size:
            below, above = self.low_unit[host] or 1, self.high_unit[host] or 1
            self.note_conflict(min(below, above) * (low - high), min(below, above) * size, host, 0)
            if host < self.program.n:  # its own bounds must hold exactly
                below, above = self.low_unit[host] or INFINITY, self.high_unit[host] or INFINITY
            # The limit in the larger units is kept, so that the other is violated least.
            self.low[host] = self.high[host] = low if below > above else high

    cdef Activity activity(self, int i, int skipped) noexcept nogil:
        """Only a thorough round gets the range."""
        cdef int j, k
        cdef double a, one, two
        cdef Activity found = Activity(0, 0, 0, 0, 0, 0, 0)
        cdef Row row = row_of(self.program.A, i - self.program.n, self.program.counting)
        for k in range(row.count):
            j, a = row.column[k], row.value[k]
            if self.gone[j]:
                found.offset += a * self.fixed_value[j]
                found.offset_terms += fabs(a * self.fixed_value[j])
            elif a != 0 and j != skipped:
                found.free, found.last = found.free + 1, k
                if self.is_thorough:
                    one, two = a * self.low[j], a * self.high[j]
                    found.least, found.most = found.least + min(one, two), found.most + max(one, two)
                    found.terms += min(fabs(one), fabs(two))
                elif found.free > 1:
                    break
        found.least, found.most = found.least + found.offset, found.most + found.offset
        found.terms = found.terms + found.offset_terms if found.terms < INFINITY else 0
        return found

    cdef void sweep_rows(self) noexcept nogil:
        cdef int i, j, n = self.program.n
        cdef Activity found
        cdef Row row
        for i in range(n, n + self.program.m):
            if self.gone[i] or not self.is_stale[i]:
                continue
            self.is_stale[i] = not self.is_thorough  # which then has no way from a variable to its rows
            found = self.activity(i, -1)
            if self.low[i] == -INFINITY and self.high[i] == INFINITY:
                self.remove(i)
            elif found.free == 0:
                self.note_conflict(self.low[i] - found.offset, found.offset_terms, i, 1)
                self.note_conflict(found.offset - self.high[i], found.offset_terms, i, -1)
                self.remove(i)
            elif found.free == 1:
                row = row_of(self.program.A, i - n, self.program.counting)
                j = row.column[found.last]
                self.tighten(j, i, row.value[found.last], found.offset, found.offset_terms)
                if self.low[j] == self.high[j]:
                    self.fix(j, self.low[j], 0)
            elif self.is_thorough:
                self.bound_row(i, found)

    cdef void bound_row(self, int i, Activity activity) noexcept nogil:
        """Drop the limits that the row cannot reach, or fix its variables if it only just can."""
        cdef int j, k
        cdef double error = ROUNDING * activity.terms
        cdef int side = (fabs(activity.most - self.low[i]) <= error) or -(fabs(activity.least - self.high[i]) <= error)
        cdef Row row = row_of(self.program.A, i - self.program.n, self.program.counting)
        if side:
            self.push(FORCING, i, activity.free, side)
            for k in range(row.count):
                j = row.column[k]
                if row.value[k] != 0 and not self.gone[j]:
                    self.fix(j, self.high[j] if side * row.value[k] > 0 else self.low[j], 0)
                    self.stack[self.height - 1].shift = row.value[k]
            self.remove(i)
        elif self.low[i] < self.high[i]:
            if -INFINITY < self.low[i] <= activity.least:
                self.low[i] = -INFINITY
                self.touch(i)
            if activity.most <= self.high[i] < INFINITY:
                self.high[i] = INFINITY
                self.touch(i)
            self.gone[i] = self.low[i] == -INFINITY and self.high[i] == INFINITY

    cdef void subtract_fixed(self) noexcept nogil:
        """From here on, the rows' limits are for the kept variables alone."""
        if self.fixed_count:
            self.program.A.add_product(-1, self.fixed_value, self.low + self.program.n)
            self.program.A.add_product(-1, self.fixed_value, self.high + self.program.n)

    cdef int find_parallel(self, Matrix M, int first, int first_column, int* host, double* ratio) noexcept nogil:
        """For each row of M that is `ratio` times an earlier one, set `host`, and count them. M's rows
        are the indices from `first` on, and its columns those from `first_column` on.

        A row's key is its product with fixed, irregular weights, over its first entry.
        """
        cdef int i, k, found = 0
        cdef const char* gone = self.gone + first_column
        cdef double* weight = self.program.value + first_column
        cdef double* key = self.program.value + first
        cdef uint64_t code = MIX, slot, mask = (<uint64_t>1 << self.table_bits) - 1
        cdef Row row
        for i in range(M.columns):
            code = (code ^ code >> 29) * MIX
            weight[i] = 0 if gone[i] else 1 + <int>(code >> 33) * 2.0**-31
        clear(M.rows, key)
        memset(self.table, 0, (mask + 1) * sizeof(int))
        M.add_product(1, weight, key)
        for i in range(M.rows):
            row, k, host[i] = row_of(M, i, self.program.counting), 0, -1
            if self.gone[first + i] or (M is self.columns and not self.is_linear[i]):
                continue
            while k < row.count and (row.value[k] == 0 or gone[row.column[k]]):
                k += 1
            if k == row.count:
                continue
            key[i] /= row.value[k]
            memcpy(&code, key + i, 8)
            code = ((code >> KEY_NOISE) + row.column[k]) * MIX
            memcpy(key + i, &code, 8)
            slot = code >> (64 - self.table_bits)
            while self.table[slot] and memcmp(key + self.table[slot] - 1, &code, 8) != 0:
                slot = (slot + 1) & mask
            if not self.table[slot]:
                self.table[slot] = i + 1
                continue
            ratio[i] = proportion(row, row_of(M, self.table[slot] - 1, self.program.counting), gone)
            if ratio[i] != 0:
                host[i], found = self.table[slot] - 1, found + 1
        return found

    cdef void merge_parallel_rows(self) noexcept nogil:
        cdef int i, n = self.program.n, m = self.program.m
        cdef int* host = self.kept
        cdef double* ratio = self.program.value + n  # in place of the key, which is then not looked up
        if m > 1 and self.find_parallel(self.program.A, n, 0, host, ratio):
            for i in range(m):
                if host[i] >= 0:
                    self.tighten(n + host[i], n + i, ratio[i], 0, self.activity(n + i, -1).offset_terms)

    cdef void list_kept(self) noexcept nogil:
        cdef int i, n = self.program.n
        for i in range(n + self.program.m):
            if not self.gone[i]:
                self.kept[self.n + self.m] = i
                self.n += i < n
                self.m += i >= n

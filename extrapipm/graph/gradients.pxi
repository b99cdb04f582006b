# The sparse gradient of every node, carried forwards on patterns that are found once.
#
# Only a node that joins different gradients stores one, and is its own base. Any other holds a
# multiple of its base's, so a chain of functions of one long sum costs a number for each link.

cdef enum:
    NO_BASE = -1
    WIDE = -1  # the width of a gradient that is too long to store

# The entries that may be stored: this many, and as many again for each edge.
cdef double FREE_ENTRIES = 2e7, ENTRIES_PER_EDGE = 10


cdef struct Gradient:
    int width
    int columns  # where its sorted variables begin
    int entries  # and their values


cdef int compare_ints(const void* a, const void* b) noexcept nogil:
    return (<const int*>a)[0] - (<const int*>b)[0]


cdef void sort_marked(int* items, int count, const int* mark, int stamp) noexcept nogil:
    """Sort the items, which are just those whose mark is `stamp`."""
    cdef int i, k, item, low = INT_MAX, high = -1
    for i in range(count):
        low, high = min(low, items[i]), max(high, items[i])
    if count and (high - low) // 8 < count:
        k = 0
        for item in range(low, high + 1):
            if mark[item] == stamp:
                items[k] = item
                k += 1
    elif count > 32:
        qsort(items, count, sizeof(int), compare_ints)
    else:
        for i in range(1, count):
            item, k = items[i], i
            while k and items[k - 1] > item:
                items[k] = items[k - 1]
                k -= 1
            items[k] = item


@cython.final
cdef class Gradients:
    cdef Tape tape
    cdef Arena arena
    cdef int* base
    cdef double* scale
    cdef Gradient* of
    cdef int* column
    cdef Py_ssize_t column_count, column_capacity
    cdef double* entry
    cdef double* work  # n zeros between uses
    cdef bint knows_linear  # whether the gradients that never change have been computed

    def __cinit__(self, Tape tape not None):
        cdef int j, n = tape.n
        self.tape, self.arena = tape, Arena()
        self.base, self.scale = self.arena.ints(tape.size), self.arena.doubles(tape.size)
        self.of, self.work = <Gradient*>self.arena.take(tape.size, sizeof(Gradient)), self.arena.doubles(n)
        self.column_capacity = 4 * <Py_ssize_t>n + tape.size
        self.column = <int*>resized(NULL, self.column_capacity, sizeof(int))
        for j in range(n):
            self.base[j], self.scale[j], self.of[j], self.column[j] = j, 1, Gradient(1, j, j), j
        cdef double budget = min(FREE_ENTRIES + ENTRIES_PER_EDGE * tape.first[tape.size], MOST_ITEMS)
        cdef Py_ssize_t entries = self.find_patterns(n, n + budget)
        if entries > n + budget:
            entries = self.find_patterns(<int>(budget / tape.size), INFINITY)
        self.entry = self.arena.doubles(entries)
        for j in range(n):
            self.entry[j] = 1

    def __dealloc__(self):
        free(self.column)

    cdef Py_ssize_t find_patterns(self, int widest, double budget) except -1:
        """Count the entries, and give up once they exceed the budget."""
        cdef Tape tape = self.tape
        cdef int i, e, base, other
        cdef Py_ssize_t entries = tape.n
        cdef Arena scratch = Arena()
        cdef int* mark = scratch.ints(tape.n)
        cdef Gradient last = Gradient(0, 0, 0)
        self.column_count = tape.n
        for i in range(tape.n, tape.size):
            base = NO_BASE
            for e in range(tape.first[i] + (tape.op[i] == SELECT), tape.first[i + 1] if tape.is_live[i] else 0):
                other = self.base[tape.child[e]]
                if other != NO_BASE and other != base:
                    base = other if base == NO_BASE else i
                    if base == i:
                        break
            self.base[i] = base
            if base == i:
                self.join(i, mark, last, widest)
                if self.of[i].width != WIDE:
                    self.of[i].entries, self.scale[i] = entries, 1
                    last, entries = self.of[i], entries + self.of[i].width
                if entries > budget:
                    break
        return entries

    cdef int join(self, int i, int* mark, Gradient last, int widest) except -1:
        """The union of the arguments' patterns, in the memory of an equal one if that is at hand."""
        cdef Tape tape = self.tape
        cdef int e, k, j, count = 0
        cdef Gradient part, longest = Gradient(0, 0, 0)
        if self.column_count + tape.n > self.column_capacity:
            self.column_capacity *= 2
            self.column = <int*>resized(self.column, self.column_capacity, sizeof(int))
        cdef int* found = self.column + self.column_count
        for e in range(tape.first[i] + (tape.op[i] == SELECT), tape.first[i + 1]):
            if self.base[tape.child[e]] == NO_BASE:
                continue
            part = self.of[self.base[tape.child[e]]]
            if part.width == WIDE:
                self.of[i].width = WIDE
                return 0
            if part.columns == longest.columns and part.width == longest.width:
                continue
            if part.width > longest.width:
                longest = part
            for k in range(part.columns, part.columns + part.width):
                j = self.column[k]
                if mark[j] != i:
                    mark[j], found[count] = i, j
                    count += 1
        self.of[i] = Gradient(count if count <= widest or count <= tape.first[i + 1] - tape.first[i] else WIDE,
                              longest.columns, 0)
        if self.of[i].width > longest.width:
            sort_marked(found, count, mark, i)
            if count == last.width and not memcmp(found, self.column + last.columns, count * sizeof(int)):
                self.of[i].columns = last.columns
            else:
                self.of[i].columns = self.column_count
                self.column_count += count
        return 0

    cdef void update(self) noexcept nogil:
        """After the tape's `differentiate`."""
        cdef int i, e, k
        cdef double total
        for i in range(self.tape.n, self.tape.size):
            if self.base[i] == NO_BASE or self.knows_linear and self.tape.degree[i] == 1:
                continue
            if self.base[i] != i:
                total = 0
                for e in range(self.tape.first[i], self.tape.first[i + 1]):
                    k = self.tape.child[e]
                    if self.tape.moves[k] and self.tape.partial[e] != 0:
                        total += self.tape.partial[e] * self.scale[k]
                self.scale[i] = total
            elif self.of[i].width != WIDE:
                self.add_up(i)
        self.knows_linear = True

    cdef inline void add_up(self, int i) noexcept nogil:
        cdef int e, k, width = self.of[i].width
        cdef bint has_scattered = False
        cdef double factor
        cdef double* total = self.entry + self.of[i].entries
        cdef const double* entry
        cdef const int* column
        cdef Gradient part
        for k in range(width):
            total[k] = 0
        for e in range(self.tape.first[i], self.tape.first[i + 1]):
            k = self.tape.child[e]
            if not self.tape.moves[k] or self.tape.partial[e] == 0:
                continue
            factor, part = self.tape.partial[e] * self.scale[k], self.of[self.base[k]]
            entry, column = self.entry + part.entries, self.column + part.columns
            if part.width == width:
                for k in range(width):
                    total[k] += factor * entry[k]
            else:
                has_scattered = True
                for k in range(part.width):
                    self.work[column[k]] += factor * entry[k]
        column = self.column + self.of[i].columns
        for k in range(width if has_scattered else 0):
            total[k] += self.work[column[k]]
            self.work[column[k]] = 0

    cdef inline int width(self, int node) noexcept nogil:
        return 0 if self.base[node] == NO_BASE else self.of[self.base[node]].width

    cdef list columns_below(self, int node):
        """The pattern of a wide gradient."""
        cdef Tape tape = self.tape
        cdef int i, e
        cdef Arena scratch = Arena()
        cdef char* is_below = <char*>scratch.take(node + 1, 1)
        is_below[node] = True
        for i in range(node, tape.n - 1, -1):
            for e in range(tape.first[i], tape.first[i + 1] if is_below[i] and tape.is_live[i] else 0):
                is_below[tape.child[e]] = True
        return [i for i in range(tape.n) if is_below[i]]

    cdef void write(self, int node, int count, const int* column, double* out) noexcept nogil:
        """A node's gradient in the `count` columns of its pattern, or with NULL, in a dense row of zeros."""
        cdef int k, width = self.width(node)
        cdef Gradient part
        if not self.tape.moves[node]:
            return
        if width == WIDE:
            memset(self.tape.adjoint, 0, self.tape.size * sizeof(double))
            self.tape.adjoint[node] = 1
            self.tape.sweep_back(node, True)
            for k in range(count):
                out[k] = self.tape.adjoint[column[k] if column else k]
            return
        part = self.of[self.base[node]]
        for k in range(width):
            out[k if column else self.column[part.columns + k]] = self.scale[node] * self.entry[part.entries + k]


cdef bint suits_dense(double entries, double rows, double columns) noexcept:
    return rows * columns <= SMALL_MATRIX or entries >= DENSE_FRACTION * rows * columns


@cython.final
cdef class Jacobian:
    """The gradients of a range of outputs, as a matrix."""

    cdef Gradients gradients
    cdef int start, rows
    cdef object pattern  # None if it is dense
    cdef const int* indptr
    cdef const int* indices

    def __cinit__(self, Gradients gradients not None, int start, int stop):
        cdef int i, node, width, n = gradients.tape.n
        cdef Py_ssize_t total = 0
        self.gradients, self.start, self.rows = gradients, start, stop - start
        if self.rows == 1 and start == 0:  # an objective's gradient is wanted in full
            return
        wide = {}
        for i in range(start, stop):
            node = gradients.tape.output[i]
            if gradients.width(node) == WIDE:
                wide[node] = gradients.columns_below(node)
            total += len(wide[node]) if gradients.width(node) == WIDE else gradients.width(node)
            if total > MOST_ITEMS:
                raise MemoryError(f"a Jacobian is limited to {MOST_ITEMS:,} entries")
        if suits_dense(total, self.rows, n):
            return
        indptr, indices = np.zeros(self.rows + 1, np.int32), np.empty(total, np.int32)
        cdef int* first = ints(indptr, self.rows + 1)
        cdef int* column = ints(indices, total)
        for i in range(self.rows):
            node = gradients.tape.output[start + i]
            width = gradients.width(node)
            if width == WIDE:
                width = len(wide[node])
                indices[first[i] : first[i] + width] = wide[node]
            elif width:
                memcpy(column + first[i], gradients.column + gradients.of[gradients.base[node]].columns,
                       width * sizeof(int))
            first[i + 1] = first[i] + width
        self.pattern = sparse_pattern(indices, indptr, n)
        self.indptr, self.indices = ints(self.pattern.indptr, self.rows + 1), ints(self.pattern.indices, total)

    cdef object matrix(self):
        cdef Tape tape = self.gradients.tape
        cdef int i, n = tape.n
        cdef bint is_dense = self.pattern is None
        cdef Py_ssize_t size = <Py_ssize_t>self.rows * n if is_dense else self.indptr[self.rows]
        data = zeros((self.rows, n)) if is_dense else zeros(size)
        cdef double* out = doubles(data, size)
        cdef void* thread = tape.release()
        for i in range(self.rows):
            if is_dense:
                self.gradients.write(tape.output[self.start + i], n, NULL, out + <Py_ssize_t>i * n)
            else:
                self.gradients.write(tape.output[self.start + i], self.indptr[i + 1] - self.indptr[i],
                                     self.indices + self.indptr[i], out + self.indptr[i])
        reacquire(thread)
        return data if is_dense else with_entries(self.pattern, data)

# The Hessian of a weighted sum of the outputs.
#
# Each second derivative of a node, times the node's adjoint, weighs the product of two arguments'
# gradients. Those with the same two bases p and q add up to one term w (p q' + q p').

cdef double MOST_BLOCK = 1e7  # entries in one term, past which quasi-Newton updates are the better buy

cdef enum:
    PANEL_TERMS = 64  # long terms go to BLAS, this many at a time


cdef struct Curvature:  # of a node in two of its edges
    int node, a, b, pair


cdef struct Pair:
    int p, q


cdef struct Product:  # what a term adds to one row of the lower triangle: an entry of p, times the start of q
    int pair, entry
    Gradient other


@cython.final
cdef class Hessian:
    cdef Tape tape
    cdef Gradients gradients
    cdef Arena arena
    cdef char* is_exact  # for each node, whether all the terms below it are small enough to form
    cdef Curvature* curvatures
    cdef Pair* pairs
    cdef int curvature_count, pair_count
    cdef double* weight
    cdef double* external  # the second derivatives of one external function
    cdef double* panel
    cdef object pattern  # None if it is dense
    cdef Product* products
    cdef Py_ssize_t* first_product
    cdef const int* indptr
    cdef const int* indices
    cdef int* first_lower
    cdef int* mirror  # for each entry of the lower triangle, its place in the upper one

    def __cinit__(self, Gradients gradients not None):
        cdef int k, n = gradients.tape.n
        cdef double largest = 0
        self.tape, self.gradients, self.arena = gradients.tape, gradients, Arena()
        self.find_curvatures(self.find_exact_nodes())
        self.find_pairs()
        for k in range(self.pair_count):
            largest = max(largest, <double>gradients.of[self.pairs[k].p].width * gradients.of[self.pairs[k].q].width)
        if not suits_dense(largest, n, n):
            self.list_products()
            self.find_pattern()
        if self.pattern is None:
            self.panel = self.arena.doubles(2 * PANEL_TERMS * <Py_ssize_t>n)

    cdef int list_curvatures(self, int i, Curvature* out) noexcept:
        """Count the second derivatives of a node that can be nonzero, and list them unless `out` is NULL."""
        cdef Tape tape = self.tape
        cdef int a, b, count = 0, op = tape.op[i], first = tape.first[i]
        if not tape.is_live[i] or op < EXTERNAL or op == SELECT or op == ABS:
            return 0
        for a in range(first, tape.first[i + 1]):
            for b in range(first, a + 1):
                if a == b and (op == MUL or op == DIV and a == first):
                    continue
                if tape.is_live[tape.child[a]] and tape.is_live[tape.child[b]]:
                    if out:
                        out[count] = Curvature(i, a, b, 0)
                    count += 1
        return count

    cdef Py_ssize_t find_exact_nodes(self) except -1:
        """Return the number of second derivatives in all."""
        cdef Tape tape = self.tape
        cdef int i, e, count, width
        cdef double widest, product
        cdef Py_ssize_t total = 0
        self.is_exact = <char*>self.arena.take(tape.size, 1)
        for i in range(tape.size):
            self.is_exact[i] = True
            if not tape.is_live[i] or tape.degree[i] < 2:
                continue
            count, widest, product = self.list_curvatures(i, NULL), 0, 1
            for e in range(tape.first[i], tape.first[i + 1]):
                width = self.gradients.width(tape.child[e])
                widest, product = max(widest, width), product * width
                self.is_exact[i] &= self.is_exact[tape.child[e]] and not (count and width == WIDE)
            if count and (product if tape.op[i] == MUL else widest * widest) > MOST_BLOCK:
                self.is_exact[i] = False
            total += count
        if total > MOST_ITEMS:
            raise MemoryError(f"a graph is limited to {MOST_ITEMS:,} second derivatives")
        return total

    cdef int find_curvatures(self, Py_ssize_t most) except -1:
        cdef Tape tape = self.tape
        cdef int i, e
        cdef Py_ssize_t arguments = 0
        cdef char* is_needed = <char*>self.arena.take(tape.size, 1)
        self.curvatures = <Curvature*>self.arena.take(most, sizeof(Curvature))
        for i in range(tape.m):
            is_needed[tape.output[i]] = self.is_exact[tape.output[i]]
        for i in range(tape.size - 1, tape.n - 1, -1):
            if is_needed[i] and tape.is_live[i] and tape.degree[i] > 1:
                for e in range(tape.first[i], tape.first[i + 1]):
                    is_needed[tape.child[e]] = True
                self.curvature_count += self.list_curvatures(i, self.curvatures + self.curvature_count)
                if tape.op[i] == EXTERNAL:
                    arguments = max(arguments, tape.first[i + 1] - tape.first[i])
        self.external = self.arena.doubles(arguments * (arguments + 1) // 2)
        return 0

    cdef int find_pairs(self) except -1:
        cdef int k, p, q
        cdef size_t place, mask = 15
        while mask < 2 * <size_t>self.curvature_count:
            mask = 2 * mask + 1
        cdef Arena scratch = Arena()
        cdef int* table = scratch.ints(mask + 1)  # a pair's number plus one
        self.pairs = <Pair*>self.arena.take(self.curvature_count, sizeof(Pair))
        for k in range(self.curvature_count):
            p = self.gradients.base[self.tape.child[self.curvatures[k].a]]
            q = self.gradients.base[self.tape.child[self.curvatures[k].b]]
            p, q = min(p, q), max(p, q)
            place = mixed(mixed(0, p), q) & mask
            while table[place] and (self.pairs[table[place] - 1].p != p or self.pairs[table[place] - 1].q != q):
                place = (place + 1) & mask
            if not table[place]:
                self.pairs[self.pair_count] = Pair(p, q)
                self.pair_count += 1
                table[place] = self.pair_count
            self.curvatures[k].pair = table[place] - 1
        self.weight = self.arena.doubles(self.pair_count)
        return 0

    cdef void place_products(self, int pair, Gradient p, Gradient q, Py_ssize_t* place) noexcept:
        """Put those of p q' at the places of their rows, once there is room, and move the places on."""
        cdef int k, row, count = 0
        cdef const int* column = self.gradients.column
        for k in range(p.width):
            row = column[p.columns + k]
            while count < q.width and column[q.columns + count] <= row:
                count += 1
            if count:
                if self.products:
                    self.products[place[row]] = Product(pair, p.entries + k, Gradient(count, q.columns, q.entries))
                place[row] += 1

    cdef void place_all_products(self, Py_ssize_t* place) noexcept:
        cdef int k
        cdef const Gradient* of = self.gradients.of
        for k in range(self.pair_count):
            self.place_products(k, of[self.pairs[k].p], of[self.pairs[k].q], place)
            if self.pairs[k].p != self.pairs[k].q:
                self.place_products(k, of[self.pairs[k].q], of[self.pairs[k].p], place)

    cdef int list_products(self) except -1:
        cdef int j, n = self.tape.n
        self.first_product = <Py_ssize_t*>self.arena.take(n + 2, sizeof(Py_ssize_t))
        self.place_all_products(self.first_product + 2)
        for j in range(n):
            self.first_product[j + 2] += self.first_product[j + 1]
        self.products = <Product*>self.arena.take(self.first_product[n + 1], sizeof(Product))
        self.place_all_products(self.first_product + 1)
        return 0

    cdef int lower_row(self, int row, int* mark, int stamp, int* out) noexcept:
        """List the columns of a row up to the diagonal, and count them."""
        cdef int k, j, count = 0
        cdef Py_ssize_t t
        cdef Gradient other, last = Gradient(0, -1, 0)
        for t in range(self.first_product[row], self.first_product[row + 1]):
            other = self.products[t].other
            if other.columns != last.columns or other.width > last.width:
                last = other
                for k in range(other.columns, other.columns + other.width):
                    j = self.gradients.column[k]
                    if mark[j] != stamp:
                        mark[j], out[count] = stamp, j
                        count += 1
        return count

    cdef int find_pattern(self) except -1:
        cdef int i, j, k, count, n = self.tape.n
        cdef Py_ssize_t total = 0
        cdef Arena scratch = Arena()
        cdef int* mark = scratch.ints(n)
        cdef int* place = scratch.ints(n)
        indptr, self.first_lower = np.zeros(n + 1, np.int32), self.arena.ints(n + 1)
        cdef int* first = ints(indptr, n + 1)
        for i in range(n):
            count = self.lower_row(i, mark, i + 1, place)
            total, first[i + 1] = total + count, count
            if total > MOST_ITEMS:
                raise MemoryError(f"a Hessian is limited to {MOST_ITEMS:,} entries in a triangle")
            self.first_lower[i + 1] = total
            for k in range(count):
                first[place[k] + 1] += place[k] != i
        for i in range(n):
            first[i + 1] += first[i]
        if suits_dense(first[n], n, n):
            return 0
        indices, self.mirror = np.empty(first[n], np.int32), self.arena.ints(total)
        cdef int* column = ints(indices, first[n])
        for i in range(n):
            count = self.lower_row(i, mark, -i - 1, column + first[i])
            sort_marked(column + first[i], count, mark, -i - 1)
            place[i] = first[i] + count
            for k in range(count):
                j = column[first[i] + k]
                self.mirror[self.first_lower[i] + k] = first[i] + k if j == i else place[j]
                if j != i:
                    column[place[j]] = i
                    place[j] += 1
        self.pattern = sparse_pattern(indices, indptr, n)
        self.indptr, self.indices = ints(self.pattern.indptr, n + 1), ints(self.pattern.indices, first[n])
        return 0

    cdef int weigh(self, const double* weights) except -1 nogil:
        """Find the weight of each pair."""
        cdef int k, i, a, b, op, called = -1
        cdef double second
        cdef double[3] c
        cdef Curvature term
        cdef const double* value = self.tape.value
        cdef double* adjoint = self.tape.adjoint
        memset(adjoint, 0, self.tape.size * sizeof(double))
        memset(self.weight, 0, self.pair_count * sizeof(double))
        for k in range(self.tape.m):
            if self.is_exact[self.tape.output[k]]:
                adjoint[self.tape.output[k]] += weights[k]
        self.tape.sweep_back(self.tape.size - 1, False)
        for k in range(self.curvature_count):
            term = self.curvatures[k]
            i, a, b = term.node, self.tape.child[term.a], self.tape.child[term.b]
            if adjoint[i] == 0 or not (self.tape.moves[a] and self.tape.moves[b]):
                continue
            op = self.tape.op[i]  # `second` is halved on the diagonal, since a term counts twice there
            if op == MUL or op == SQUARE:
                second = 1
            elif op == DIV:
                second = (value[i] if term.a == term.b else -1) / value[a] / value[a]
            elif op == EXTERNAL:
                if called != i:
                    self.tape.call(i, 2, self.external)
                called, term.a, term.b = i, term.a - self.tape.first[i], term.b - self.tape.first[i]
                second = self.external[term.b + term.a * (term.a + 1) // 2] / (1 + (term.a == term.b))
            else:
                expand(op, value[a], value[self.tape.child[term.a + (op >= POWER)]], value[i],
                       self.tape.partial[term.a], 2, c)
                second = c[2]
            self.weight[term.pair] += adjoint[i] * second * self.gradients.scale[a] * self.gradients.scale[b]
        return 0

    cdef void fill_sparse(self, double* out) noexcept nogil:
        cdef int i, k
        cdef Py_ssize_t t
        cdef double factor
        cdef Product product
        cdef double* work = self.gradients.work
        cdef const double* entry = self.gradients.entry
        cdef const int* column = self.gradients.column
        for k in range(self.pair_count):
            if self.pairs[k].p == self.pairs[k].q:
                self.weight[k] *= 2
        for i in range(self.tape.n):
            for t in range(self.first_product[i], self.first_product[i + 1]):
                product = self.products[t]
                if self.weight[product.pair] != 0:
                    factor = self.weight[product.pair] * entry[product.entry]
                    for k in range(product.other.width):
                        work[column[product.other.columns + k]] += factor * entry[product.other.entries + k]
            for k in range(self.first_lower[i + 1] - self.first_lower[i]):
                t = self.indptr[i] + k
                out[t] = out[self.mirror[self.first_lower[i] + k]] = work[self.indices[t]]
                work[self.indices[t]] = 0

    cdef inline void unpack(self, Gradient part, double factor, double* out) noexcept nogil:
        cdef int k
        cdef const double* entry = self.gradients.entry + part.entries
        if part.width == self.tape.n:
            for k in range(part.width):
                out[k] = factor * entry[k]
        else:
            memset(out, 0, self.tape.n * sizeof(double))
            for k in range(part.width):
                out[self.gradients.column[part.columns + k]] = factor * entry[k]

    cdef void fill_dense(self, double* out) noexcept nogil:
        """Into zeros."""
        cdef int k, count = 0, n = self.tape.n
        cdef Py_ssize_t i, j
        cdef double one = 1, factor
        cdef Gradient p, q
        cdef double* row
        cdef double* right = self.panel + PANEL_TERMS * <Py_ssize_t>n
        cdef const double* entry = self.gradients.entry
        cdef const int* column = self.gradients.column
        for k in range(self.pair_count):
            p, q = self.gradients.of[self.pairs[k].p], self.gradients.of[self.pairs[k].q]
            if self.weight[k] == 0:
                pass
            elif <double>p.width * q.width > n * (2 + n / 16.0):  # BLAS is some 16 times as quick, after packing
                self.unpack(p, self.weight[k], self.panel + <Py_ssize_t>count * n)
                self.unpack(q, 1, right + <Py_ssize_t>count * n)
                count += 1
            else:
                for i in range(p.width):
                    row, factor = out + <Py_ssize_t>column[p.columns + i] * n, self.weight[k] * entry[p.entries + i]
                    for j in range(q.width):
                        row[column[q.columns + j]] += factor * entry[q.entries + j]
            if count == PANEL_TERMS or count and k == self.pair_count - 1:
                dgemm(b"N", b"T", &n, &n, &count, &one, self.panel, &n, right, &n, &one, out, &n)
                count = 0
        for i in range(n):
            for j in range(i + 1):
                factor = out[i * n + j] + out[j * n + i]
                out[i * n + j] = out[j * n + i] = factor

    cdef object matrix(self, const double* weights):
        cdef int n = self.tape.n
        cdef bint is_dense = self.pattern is None
        cdef Py_ssize_t size = <Py_ssize_t>n * n if is_dense else self.indptr[n]
        data = zeros((n, n)) if is_dense else zeros(size)
        cdef double* out = doubles(data, size)
        cdef void* thread = self.tape.release()
        self.weigh(weights)
        if is_dense:
            self.fill_dense(out)
        else:
            self.fill_sparse(out)
        reacquire(thread)
        return data if is_dense else with_entries(self.pattern, data)

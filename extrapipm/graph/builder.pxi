# Building a graph, node by node. Equal nodes are shared, and constants are folded.

cdef enum:
    MOST_ITEMS = 1_000_000_000  # nodes or edges, so that an int can number them


cdef void* resized(void* block, Py_ssize_t items, size_t width) except NULL:
    block = realloc(block, max(items, 1) * width)
    if block == NULL:
        raise MemoryError(f"cannot allocate {items * width / 2.0**30:.3g} GiB for an expression graph")
    return block


cdef inline uint64_t bits(double value) noexcept nogil:
    cdef uint64_t word
    memcpy(&word, &value, sizeof(word))
    return word


cdef inline uint64_t mixed(uint64_t hash, uint64_t word) noexcept nogil:
    hash = (hash ^ word ^ (word >> 32)) * <uint64_t>0x9E3779B97F4A7C15ULL
    return hash ^ (hash >> 29)


cdef inline bint is_equal(Builder builder, const Node* a, const Node* b) noexcept:
    cdef size_t count = a[1].first - a.first
    return (a.op == b.op and bits(a.offset) == bits(b.offset) and b[1].first - b.first == <int>count
            and not memcmp(builder.child + a.first, builder.child + b.first, count * sizeof(int))
            and not memcmp(builder.coefficient + a.first, builder.coefficient + b.first, count * sizeof(double)))


@cython.final
cdef class Builder:
    """Expressions in n variables. With a `point`, each node knows its value there.

    MemoryError is raised past `limit` nodes and edges together.
    """

    def __cinit__(self, int n, point=None, Py_ssize_t limit=MOST_ITEMS):
        cdef int j
        if not 0 <= n < MOST_ITEMS:
            raise ValueError(f"a graph cannot have {n} variables")
        cdef const double* x = NULL if point is None else doubles(point, n)
        self.n, self.size, self.limit, self.has_point = n, n, min(limit, MOST_ITEMS), point is not None
        self.callbacks, self.parameters = [], []
        self.node_capacity, self.edge_capacity = n + 256, 512
        self.nodes = <Node*>resized(NULL, self.node_capacity, sizeof(Node))
        self.child = <int*>resized(NULL, self.edge_capacity, sizeof(int))
        self.coefficient = <double*>resized(NULL, self.edge_capacity, sizeof(double))
        for j in range(n):
            self.nodes[j] = Node(0, x[j] if x else NAN, 0, 0, 0, VARIABLE, 1, True, False)
        self.nodes[n].first, self.mask = 0, 255
        self.rehash()

    def __dealloc__(self):
        free(self.nodes)
        free(self.child)
        free(self.coefficient)
        free(self.table)

    cpdef int variable(self) except -1:
        """One more variable, after all the others."""
        self.reserve(0)
        cdef int first = self.nodes[self.size].first
        self.nodes[self.size] = Node(0, NAN, first, 0, 0, VARIABLE, 1, True, False)
        self.n, self.size = self.n + 1, self.size + 1
        self.nodes[self.size].first = first
        return self.size - 1

    cpdef int constant(self, double value) except -1:
        self.reserve(0)
        return self.intern(CONSTANT, 0, value)

    cpdef int parameter(self, double value) except -1:
        """A constant that `Graph.set_parameters` can change."""
        self.reserve(0)
        self.parameters.append(value)
        cdef int node = self.intern(PARAMETER, 0, len(self.parameters) - 1)
        self.nodes[node].value = value
        return node

    cpdef bint is_constant(self, int node) except -1:
        self.check(node)
        return self.nodes[node].op == CONSTANT

    cpdef double value(self, int node) except? -1:
        self.check(node)
        return self.nodes[node].value

    cpdef int unary(self, int op, int a) except -1:
        if not takes_one(op):
            raise ValueError(f"operation {op} does not take one argument")
        if self.is_constant(a):
            return self.constant(apply(op, self.nodes[a].value, 0))
        if op == NEG:
            return self.affine(-1, a, 0)
        if op == ABS and self.nodes[a].is_nonnegative:
            return a
        cdef int inner
        if op == SQUARE and self.nodes[a].op in (ABS, SQRT):  # each has a kink that the square removes
            inner = self.child[self.nodes[a].first]
            if self.nodes[a].op == ABS:
                a = inner
            elif self.nodes[inner].is_nonnegative:
                return inner
        return self.operation(op, 1, a, 0, 0)

    cpdef int binary(self, int op, int a, int b) except -1:
        cdef int[2] pair = [a, b]
        cdef double[2] signs = [1, -1 if op == SUB else 1]
        if takes_one(op) or not MUL <= op <= GE or op == POWER or op == EXPONENTIAL:
            raise ValueError(f"operation {op} does not take two arguments")
        cdef bint a_is_constant = self.is_constant(a), b_is_constant = self.is_constant(b)
        if a_is_constant and b_is_constant:
            return self.constant(apply(op, self.nodes[a].value, self.nodes[b].value))
        if op == ADD or op == SUB:
            return self.combine(2, pair, signs, 0)
        if op == MUL:
            if a_is_constant or b_is_constant:
                return self.affine(self.nodes[pair[b_is_constant]].value, pair[a_is_constant], 0)
            return self.unary(SQUARE, a) if a == b else self.operation(MUL, 2, min(a, b), max(a, b), 0)
        if op == DIV and b_is_constant:
            return self.affine(1 / self.nodes[b].value, a, 0)
        if op == POW:
            return self.power(a, b)
        if op == GT or op == GE:
            return self.operation(LT if op == GT else LE, 2, b, a, 0)
        if op == MAX or op == MIN:
            return self.select(self.operation(AT_LEAST if op == MAX else AT_MOST, 2, a, b, 0), a, b)
        if op == HYPOT:
            return self.unary(SQRT, self.binary(ADD, self.unary(SQUARE, a), self.unary(SQUARE, b)))
        if op == FMOD:
            quotient = self.unary(TRUNC, self.unary(FROZEN, self.binary(DIV, a, b)))
            return self.binary(SUB, a, self.binary(MUL, quotient, b))
        return self.angle(a, b) if op == ATAN2 else self.operation(op, 2, a, b, 0)

    cdef int power(self, int a, int b) except -1:
        cdef double p = self.nodes[b].value if self.is_constant(b) else NAN
        if p == 0 or p == 1:
            return a if p else self.constant(1)
        if p == 2 or p == 0.5:
            return self.unary(SQUARE if p == 2 else SQRT, a)
        if not self.nodes[b].is_active:
            return self.operation(POWER, 2, a, b, 0)
        if not self.nodes[a].is_active:
            return self.operation(EXPONENTIAL, 2, b, a, 0)
        return self.select(self.binary(GT, a, self.constant(0)),
                           self.unary(EXP, self.binary(MUL, b, self.unary(LOG, a))),
                           self.operation(POWER, 2, a, self.unary(FROZEN, b), 0))

    cdef int angle(self, int y, int x) except -1:
        """The angle as it stands, plus that of (x, y) turned back by it, which has the derivatives."""
        cdef int frozen = self.operation(FROZEN_ATAN2, 2, y, x, 0)
        cdef int c = self.unary(COS, frozen), s = self.unary(SIN, frozen)
        cdef int along = self.binary(ADD, self.binary(MUL, c, x), self.binary(MUL, s, y))
        cdef int across = self.binary(SUB, self.binary(MUL, c, y), self.binary(MUL, s, x))
        cdef int rest = self.unary(ATAN, self.binary(DIV, across, along))
        return self.binary(ADD, frozen, self.select(self.unary(FROZEN, along), rest, self.constant(0)))

    cpdef int select(self, int test, int then, int otherwise) except -1:
        """`then` where `test` is nonzero. The branch that is not taken may be undefined."""
        self.check(then)
        self.check(otherwise)
        if self.is_constant(test) or then == otherwise:
            return then if self.nodes[test].value else otherwise
        return self.operation(SELECT, 3, test, then, otherwise)

    cpdef int affine(self, double coefficient, int a, double offset) except -1:
        return self.combine(1, &a, &coefficient, offset)

    cpdef int linear(self, nodes, coefficients=None, double offset=0) except -1:
        nodes = np.ascontiguousarray(nodes, np.int32)
        cdef int count = len(nodes)
        if coefficients is None:
            return self.combine(count, ints(nodes, count), NULL, offset)
        coefficients = np.ascontiguousarray(coefficients, float)
        return self.combine(count, ints(nodes, count), doubles(coefficients, count), offset)

    cdef int combine(self, int count, const int* nodes, const double* coefficients, double offset) except -1:
        """The offset plus a weighted sum of nodes. NULL stands for coefficients of 1."""
        cdef int k, kept = 0
        cdef double factor
        self.reserve(count)
        cdef int* child = self.child + self.nodes[self.size].first
        cdef double* coefficient = self.coefficient + self.nodes[self.size].first
        for k in range(count):
            factor = coefficients[k] if coefficients else 1
            if self.check(nodes[k]) or self.nodes[nodes[k]].op == CONSTANT:
                offset += factor * self.nodes[nodes[k]].value
            elif factor != 0:
                child[kept], coefficient[kept] = nodes[k], factor
                kept += 1
        if kept == 1 and coefficient[0] == 1 and offset == 0:
            return child[0]
        return self.intern(LINEAR if kept else CONSTANT, kept, offset)

    cpdef int external(self, callback, nodes) except -1:
        """`callback(arguments, order)` gives the value, the gradient or the Hessian's packed triangle."""
        cdef int k, node
        cdef list arguments = [index(each) for each in nodes]
        self.reserve(len(arguments))
        cdef int first = self.nodes[self.size].first
        for k, node in enumerate(arguments):
            self.check(node)
            self.child[first + k], self.coefficient[first + k] = node, 0
        self.callbacks.append(callback)
        return self.intern(EXTERNAL, len(arguments), len(self.callbacks) - 1)

    cdef int check(self, int node) except -1:
        if not 0 <= node < self.size:
            raise ValueError(f"the graph has no node {node}")
        return 0

    cdef int reserve(self, Py_ssize_t edges) except -1:
        """Make room for one more node."""
        edges += self.nodes[self.size].first
        if self.size + edges > self.limit:
            raise MemoryError(f"an expression graph is limited to {self.limit:,} nodes and edges")
        if self.size + 2 > self.node_capacity:
            self.nodes = <Node*>resized(self.nodes, 2 * self.node_capacity, sizeof(Node))
            self.node_capacity *= 2
        if edges > self.edge_capacity:
            self.child = <int*>resized(self.child, 2 * edges, sizeof(int))
            self.coefficient = <double*>resized(self.coefficient, 2 * edges, sizeof(double))
            self.edge_capacity = 2 * edges
        if 2 * self.table_size > self.mask:
            self.rehash()
        return 0

    cdef int rehash(self) except -1:
        cdef size_t k, place, mask = 4 * self.mask + 3
        cdef int* table = <int*>resized(NULL, mask + 1, sizeof(int))
        memset(table, -1, (mask + 1) * sizeof(int))
        for k in range(self.mask + 1 if self.table else 0):
            if self.table[k] >= 0:
                place = self.nodes[self.table[k]].hash & mask
                while table[place] >= 0:
                    place = (place + 1) & mask
                table[place] = self.table[k]
        free(self.table)
        self.table, self.mask = table, mask
        return 0

    cdef int operation(self, int op, int count, int a, int b, int c) except -1:
        cdef int k
        cdef int[3] arguments = [a, b, c]
        self.reserve(count)
        cdef int first = self.nodes[self.size].first
        for k in range(count):
            self.child[first + k], self.coefficient[first + k] = arguments[k], 0
        return self.intern(op, count, 0)

    cdef int intern(self, int op, int count, double offset) except -1:
        """The node whose edges have been written after the last one's: an equal one, or else a new one.

        Most nodes are the first to use their newest argument, and so need no place in the table.
        """
        cdef Node* node = self.nodes + self.size
        cdef int k, newest = -1
        cdef uint64_t hash = mixed(op, bits(offset))
        cdef size_t place
        node.op, node.offset, node.heir, node[1].first = op, offset, 0, node.first + count
        for k in range(node.first, node[1].first):
            newest = max(newest, self.child[k])
        if count and not self.nodes[newest].heir:
            self.nodes[newest].heir = self.size
        elif count and is_equal(self, self.nodes + self.nodes[newest].heir, node):
            return self.nodes[newest].heir
        else:
            for k in range(node.first, node[1].first):
                hash = mixed(hash + self.child[k], bits(self.coefficient[k]))
            node.hash = <unsigned int>hash
            place = node.hash & self.mask
            while (k := self.table[place]) >= 0:
                if self.nodes[k].hash == node.hash and is_equal(self, self.nodes + k, node):
                    return k
                place = (place + 1) & self.mask
            self.table[place] = self.size
            self.table_size += 1
        self.describe(node, count)
        self.size += 1
        return self.size - 1

    cdef void describe(self, Node* node, int count) noexcept:
        """Find what a new node takes from its arguments."""
        cdef int k, op = node.op, degree = 0
        cdef bint is_active = False, is_nonnegative = node.offset >= 0
        cdef double total = node.offset
        cdef const int* child = self.child + node.first
        cdef const double* coefficient = self.coefficient + node.first
        cdef Node* a
        for k in range(count):
            a = self.nodes + child[k]
            degree, total = max(degree, a.degree), total + coefficient[k] * a.value
            is_active |= a.is_active and (op != SELECT or k > 0)
            is_nonnegative &= a.is_nonnegative and coefficient[k] >= 0
        node.degree, node.is_active, node.is_nonnegative, node.value = degree, is_active, is_nonnegative, total
        if op == CONSTANT or op == LINEAR:
            return
        node.degree, node.is_active = BEYOND_QUADRATIC if degree else 0, is_active and op < SIGN
        node.is_nonnegative, node.value = op in (SQUARE, SQRT, EXP, ABS), NAN
        if op == PARAMETER or op == EXTERNAL:
            return
        a = self.nodes + child[0]
        cdef Node* b = self.nodes + child[count - 1]
        if op == MUL or op == SQUARE:
            node.degree = min(a.degree + b.degree, BEYOND_QUADRATIC)
        elif op == DIV and not b.degree or op == SELECT and not a.degree:
            node.degree = degree
        if op == SELECT:
            node.value = self.nodes[child[1]].value if a.value else b.value
        elif self.has_point:
            node.value = apply(op, a.value, b.value)

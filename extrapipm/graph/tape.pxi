# The nodes that the outputs need, in an order in which like operations come together.

cdef struct Group:  # nodes of one depth and one operation, none of which needs another
    int op, start, stop


cdef struct Term:
    int node
    double factor


cdef int* sorted_by(Arena arena, const int* nodes, int count, const int* key, int keys) except NULL:
    """A stable counting sort."""
    cdef int i
    cdef int* place = arena.ints(keys + 1)
    cdef int* ordered = arena.ints(count)
    for i in range(count):
        place[key[nodes[i]] + 1] += 1
    for i in range(keys):
        place[i + 1] += place[i]
    for i in range(count):
        ordered[place[key[nodes[i]]]] = nodes[i]
        place[key[nodes[i]]] += 1
    return ordered


cdef inline double gathered_dot(int count, const double* factor, const int* node, const double* value) noexcept nogil:
    cdef int k = 0
    cdef double a = 0, b = 0, c = 0, d = 0
    while k + 4 <= count:
        a, b = a + factor[k] * value[node[k]], b + factor[k + 1] * value[node[k + 1]]
        c, d = c + factor[k + 2] * value[node[k + 2]], d + factor[k + 3] * value[node[k + 3]]
        k += 4
    while k < count:
        a += factor[k] * value[node[k]]
        k += 1
    return (a + b) + (c + d)


@cython.final
cdef class Tape:
    """The variables come first. Each edge leads to an argument, and holds the partial derivative in it."""

    cdef Arena arena
    cdef int n, m, size, group_count
    cdef Group* groups
    cdef unsigned char* op
    cdef unsigned char* degree
    cdef unsigned char* is_live  # whether an output's derivative passes through it
    cdef unsigned char* moves  # whether it is live and, on the branches now taken, depends on a variable
    cdef int* first
    cdef int* child
    cdef int* output
    cdef int* parameter  # the node of each, or 0 if none needs it
    cdef double* partial
    cdef double* offset
    cdef double* value
    cdef double* adjoint
    cdef list callbacks
    cdef bint has_callbacks, has_branches, has_kinks

    def __cinit__(self, Builder builder not None, outputs):
        cdef int i, m = len(outputs)
        cdef const int* given = ints(outputs, m)
        cdef Arena scratch = Arena()
        for i in range(m):
            builder.check(given[i])
        self.arena, self.n, self.m, self.callbacks = Arena(), builder.n, m, builder.callbacks
        cdef int* uses = self.count_uses(builder, given, scratch)
        cdef int* number = scratch.ints(builder.size)
        self.copy_nodes(builder, self.schedule(builder, uses, scratch), uses, number, scratch)
        self.output = self.arena.ints(m)
        for i in range(m):
            self.output[i] = number[given[i]]
        self.find_groups_and_live_nodes()

    cdef int* count_uses(self, Builder builder, const int* outputs, Arena scratch) except NULL:
        """0 for a node that is not needed, and 1 for a linear one that is only a term of another."""
        cdef int i, e
        cdef int* uses = scratch.ints(builder.size)
        cdef const Node* nodes = builder.nodes
        for i in range(self.m):
            uses[outputs[i]] = 2
        for i in range(builder.size - 1, -1, -1):
            if uses[i] or nodes[i].op == VARIABLE:
                if nodes[i].op != LINEAR:
                    uses[i] = 2
                for e in range(nodes[i].first, nodes[i + 1].first):
                    uses[builder.child[e]] = 2 if uses[builder.child[e]] or nodes[i].op != LINEAR else 1
        return uses

    cdef int* schedule(self, Builder builder, const int* uses, Arena scratch) except NULL:
        """The nodes that stay, by depth and then by operation."""
        cdef int i, e, below, deepest = 0
        cdef int* depth = scratch.ints(builder.size)
        cdef int* op = scratch.ints(builder.size)
        cdef int* kept = scratch.ints(builder.size)
        cdef const Node* nodes = builder.nodes
        for i in range(builder.size):
            if not uses[i]:
                continue
            below = -1
            for e in range(nodes[i].first, nodes[i + 1].first):
                below = max(below, depth[builder.child[e]])
            depth[i], op[i] = below + (uses[i] > 1), nodes[i].op
            if uses[i] > 1:
                kept[self.size], deepest = i, max(deepest, depth[i])
                self.size += 1
        return sorted_by(scratch, sorted_by(scratch, kept, self.size, op, NEG), self.size, depth, deepest + 1)

    cdef int copy_nodes(self, Builder builder, const int* order, const int* uses, int* number, Arena scratch) except -1:
        cdef int i, e, edges = 0, size = self.size
        cdef const Node* node
        for i in range(builder.size):
            edges += builder.nodes[i + 1].first - builder.nodes[i].first if uses[i] else 0
        self.op, self.degree = <unsigned char*>self.arena.take(size, 1), <unsigned char*>self.arena.take(size, 1)
        self.is_live, self.moves = <unsigned char*>self.arena.take(size, 1), <unsigned char*>self.arena.take(size, 1)
        self.first, self.child = self.arena.ints(size + 1), self.arena.ints(edges)
        self.partial, self.offset = self.arena.doubles(edges), self.arena.doubles(size)
        self.value, self.adjoint = self.arena.doubles(size), self.arena.doubles(size)
        self.parameter = self.arena.ints(len(builder.parameters))
        cdef Term* pending = <Term*>scratch.take(builder.size - size + 1, sizeof(Term))
        cdef int* edge_after = scratch.ints(size)
        edges = 0
        for i in range(size):
            node, number[order[i]] = builder.nodes + order[i], i
            self.op[i], self.degree[i], self.moves[i] = node.op, node.degree, node.is_active
            self.value[i] = node.value
            if node.op == LINEAR:
                pending[0] = Term(order[i], 1)
                edges = self.flatten(i, builder, uses, number, pending, edge_after)
            else:
                self.offset[i] = node.offset
                for e in range(node.first, node[1].first):
                    self.child[edges], self.partial[edges] = number[builder.child[e]], node.op == SELECT
                    edges += 1
            if node.op == PARAMETER:
                self.parameter[<int>node.offset] = i + 1
            self.first[i + 1] = edges
        return 0

    cdef int flatten(self, int i, Builder builder, const int* uses, const int* number, Term* pending,
                     int* edge_after) noexcept:
        """Write a tree of linear nodes as node i, with one edge for each argument. Return the edges' end."""
        cdef int e, k, count = 1, start = self.first[i], end = start
        cdef Term term
        cdef double factor
        while count:
            count -= 1
            term = pending[count]
            self.offset[i] += term.factor * builder.nodes[term.node].offset
            for e in range(builder.nodes[term.node].first, builder.nodes[term.node + 1].first):
                k, factor = builder.child[e], term.factor * builder.coefficient[e]
                if uses[k] == 1:
                    pending[count] = Term(k, factor)
                    count += 1
                elif edge_after[number[k]] > start:
                    self.partial[edge_after[number[k]] - 1] += factor
                else:
                    self.child[end], self.partial[end] = number[k], factor
                    end += 1
                    edge_after[number[k]] = end
        return end

    cdef int find_groups_and_live_nodes(self) except -1:
        cdef int i, e, op
        cdef Group* last = NULL
        self.groups = <Group*>self.arena.take(self.size - self.n, sizeof(Group))
        for i in range(self.n, self.size):
            op = self.op[i]
            if op < LINEAR:
                continue
            if last == NULL or last.op != op:  # a longer group is evaluated in order, so it may span depths
                last = self.groups + self.group_count
                last.op, last.start = op, i
                self.group_count += 1
            last.stop = i + 1
            self.has_callbacks |= op == EXTERNAL
            self.has_branches |= op == SELECT
            self.has_kinks |= self.degree[i] and (op == ABS or SIGN <= op < FROZEN)
        for i in range(self.m):
            self.is_live[self.output[i]] = self.moves[self.output[i]]
        for i in range(self.size - 1, -1, -1):
            for e in range(self.first[i] + (self.op[i] == SELECT), self.first[i + 1] if self.is_live[i] else 0):
                self.is_live[self.child[e]] = self.moves[self.child[e]]
        memset(self.is_live, 1, self.n)
        memcpy(self.moves, self.is_live, self.size)
        return 0

    cdef void* release(self) noexcept:
        """Let other threads run during a pass, unless it is short or calls Python."""
        return release_if_long(0 if self.has_callbacks else self.first[self.size])

    cdef int call(self, int i, int order, double* out) except -1 nogil:
        """The value, the gradient or the Hessian of an external function."""
        cdef int e, count = self.first[i + 1] - self.first[i]
        with gil:
            arguments = [self.value[self.child[e]] for e in range(self.first[i], self.first[i + 1])]
            found = np.ascontiguousarray(self.callbacks[<int>self.offset[i]](arguments, order), float)
            count = 1 if order == 0 else count if order == 1 else count * (count + 1) // 2
            memcpy(out, doubles(found, count), count * sizeof(double))
        return 0

    cdef int evaluate(self) except -1 nogil:
        """All values, from those of the variables."""
        cdef int g, i, e, op
        cdef double* value = self.value
        cdef const int* first = self.first
        cdef const int* a
        for g in range(self.group_count):
            op, a = self.groups[g].op, self.child + first[self.groups[g].start]
            if op == LINEAR:
                for i in range(self.groups[g].start, self.groups[g].stop):
                    e = first[i]
                    value[i] = self.offset[i] + gathered_dot(first[i + 1] - e, self.partial + e, self.child + e, value)
            elif op == MUL:
                for i in range(self.groups[g].start, self.groups[g].stop):
                    value[i], a = value[a[0]] * value[a[1]], a + 2
            elif op == SQUARE:
                for i in range(self.groups[g].start, self.groups[g].stop):
                    value[i], a = value[a[0]] * value[a[0]], a + 1
            elif op == SELECT:
                for i in range(self.groups[g].start, self.groups[g].stop):
                    value[i], a = value[a[1] if value[a[0]] else a[2]], a + 3
            elif op == EXTERNAL:
                for i in range(self.groups[g].start, self.groups[g].stop):
                    self.call(i, 0, value + i)
            else:
                e = not takes_one(op)
                for i in range(self.groups[g].start, self.groups[g].stop):
                    value[i], a = apply(op, value[a[0]], value[a[e]]), a + 1 + e
        return 0

    cdef int differentiate(self) except -1 nogil:
        """The partial derivatives on the edges, after `evaluate`."""
        cdef int g, i, op
        cdef const double* value = self.value
        cdef const int* a
        cdef double* d
        for g in range(self.group_count):
            op = self.groups[g].op
            if op == LINEAR or op >= SIGN:
                continue
            for i in range(self.groups[g].start, self.groups[g].stop):
                if not self.is_live[i]:
                    continue
                a, d = self.child + self.first[i], self.partial + self.first[i]
                if op == MUL:
                    d[0], d[1] = value[a[1]], value[a[0]]
                elif op == DIV:
                    d[0] = 1 / value[a[1]]
                    d[1] = -value[i] * d[0]
                elif op == SELECT:
                    d[0], d[1], d[2] = 0, value[a[0]] != 0, value[a[0]] == 0
                elif op == EXTERNAL:
                    self.call(i, 1, d)
                else:
                    d[0] = slope(op, value[a[0]], value[a[op >= POWER]], value[i])
        if self.has_branches:
            self.follow_branches()
        return 0

    cdef void follow_branches(self) noexcept nogil:
        """Find what the branches now taken hold still, so that sqrt(max(x, 0)) is flat for x < 0."""
        cdef int i, e
        for i in range(self.n, self.size):
            self.moves[i] = False
            for e in range(self.first[i], self.first[i + 1] if self.is_live[i] else 0):
                if self.moves[self.child[e]] and (self.op[i] != SELECT or self.partial[e]):
                    self.moves[i] = True
                    break

    cdef void sweep_back(self, int last, bint to_variables) noexcept nogil:
        """Pass the adjoints down from node `last`. The Hessian needs none below a linear function."""
        cdef int i, e
        cdef double weight
        cdef double* adjoint = self.adjoint
        for i in range(last, self.n - 1, -1):
            weight = adjoint[i]
            if weight != 0 and self.moves[i] and (to_variables or self.degree[i] > 1):
                for e in range(self.first[i], self.first[i + 1]):
                    adjoint[self.child[e]] += weight * self.partial[e]

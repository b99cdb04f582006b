# Taylor coefficients along a curve: of every node's value forwards, and of its adjoint backwards.
#
# A function y = f(a) has y' = f'(a) a', so each coefficient of y follows from the earlier ones of
# f'(a). The orders are kept, and a longer curve with the same start costs only its new ones.

cdef struct Order:  # the coefficients of one power of t
    double* value
    double* slope  # of a function's derivative, or of the reciprocal of a divisor
    double* adjoint
    double* weight  # of the outputs


@cython.final
cdef class Series:
    cdef Tape tape
    cdef Arena arena
    cdef Order* at
    cdef int count, known  # the orders that have memory, and those that fit their x and weights
    cdef double* expansion
    cdef double* horner

    def __cinit__(self, Tape tape not None):
        self.tape, self.arena = tape, Arena()

    cdef int reserve(self, int count) except -1:
        cdef int k, size = self.tape.size
        cdef Arena arena = self.arena
        if count <= self.count:
            return 0
        cdef Order* at = <Order*>arena.take(count, sizeof(Order))
        self.expansion, self.horner = arena.doubles(count + 2), arena.doubles(count)
        for k in range(count):
            if k < self.count:
                at[k] = self.at[k]
                continue
            at[k].value = arena.doubles(size) if k else self.tape.value
            at[k].slope, at[k].adjoint = arena.doubles(size), arena.doubles(size)
            at[k].weight = arena.doubles(self.tape.m)
        self.at, self.count = at, count
        return 0

    cdef void set_order(self, int k, const double* x, const double* weights) noexcept:
        """NULL stands for zeros."""
        cdef int i
        cdef double given
        for i in range(self.tape.n if k else 0):
            given = x[i] if x else 0
            if self.at[k].value[i] != given:
                self.at[k].value[i], self.known = given, min(self.known, k)
        for i in range(self.tape.m):
            given = weights[i] if weights else 0
            if self.at[k].weight[i] != given:
                self.at[k].weight[i], self.known = given, min(self.known, k)

    cdef void advance(self, int order) noexcept nogil:
        cdef int i, k
        for k in range(min(self.known, order), order + 1):
            if k:
                self.forward(k)
            else:
                for i in range(self.tape.n, self.tape.size):
                    if self.tape.moves[i]:
                        self.at[0].slope[i] = self.tape.partial[self.tape.first[i]]
            self.backward(k, k == order)
        self.known = order  # the last one is about to change

    cdef inline double composed_slope(self, int i, int k) noexcept nogil:
        """Coefficient k of f'(a(t)), by Horner's rule on the series of f about a(0)."""
        cdef int j, m, power, op = self.tape.op[i]
        cdef const int* child = self.tape.child + self.tape.first[i]
        cdef const double* value = self.tape.value
        cdef double* h = self.horner
        cdef double total
        expand(op, value[child[0]], value[child[op >= POWER]], value[i], self.at[0].slope[i], k + 1, self.expansion)
        h[0] = (k + 1) * self.expansion[k + 1]
        for power in range(k - 1, -1, -1):
            for m in range(k - power, 0 if power else k - 1, -1):
                total = 0
                for j in range(1, m + 1):
                    total += self.at[j].value[child[0]] * h[m - j]
                h[m] = total
            h[0] = (power + 1) * self.expansion[power + 1]
        return h[k]

    cdef void forward(self, int k) noexcept nogil:
        cdef int i, j, e, a, b, op
        cdef double total, reciprocal
        cdef const Order* at = self.at
        cdef double* value = at[k].value
        cdef const int* child = self.tape.child
        for i in range(self.tape.n, self.tape.size):
            if not self.tape.moves[i]:
                value[i] = 0
                continue
            op, e, total = self.tape.op[i], self.tape.first[i], 0
            a = child[e]
            if op == LINEAR:
                total = gathered_dot(self.tape.first[i + 1] - e, self.tape.partial + e, child + e, value)
            elif op == MUL or op == SQUARE:
                b = child[e + (op == MUL)]
                for j in range(k + 1):
                    total += at[j].value[a] * at[k - j].value[b]
                at[k].slope[i] = 2 * value[a]
            elif op == DIV:
                b, total, reciprocal = child[e + 1], value[a], 0
                for j in range(1, k + 1):
                    total -= at[j].value[b] * at[k - j].value[i]
                    reciprocal -= at[j].value[b] * at[k - j].slope[i]
                total, at[k].slope[i] = total * at[0].slope[i], reciprocal * at[0].slope[i]
            elif op == SELECT:
                total = value[child[e + 1 if self.tape.partial[e + 1] else e + 2]]
            else:
                for j in range(1, k + 1):
                    total += j * at[j].value[a] * at[k - j].slope[i]
                total /= k
                at[k].slope[i] = total if op == EXP else self.composed_slope(i, k)
            value[i] = total

    cdef void backward(self, int k, bint to_variables) noexcept nogil:
        cdef int i, j, m, e, a, b, op
        cdef double weight, total
        cdef const Order* at = self.at
        cdef double* adjoint = at[k].adjoint
        cdef const int* child = self.tape.child
        memset(adjoint, 0, self.tape.size * sizeof(double))
        for i in range(self.tape.m):
            adjoint[self.tape.output[i]] += at[k].weight[i]
        for i in range(self.tape.size - 1, self.tape.n - 1, -1):
            if not self.tape.moves[i] or self.tape.degree[i] == 1 and not to_variables:
                continue
            op, e = self.tape.op[i], self.tape.first[i]
            if op == LINEAR or op == SELECT:
                weight = adjoint[i]
                for e in range(e, self.tape.first[i + 1] if weight != 0 else 0):
                    adjoint[child[e]] += weight * self.tape.partial[e]
                continue
            a, b = child[e], child[self.tape.first[i + 1] - 1]
            for j in range(k + 1):
                weight = at[j].adjoint[i]
                if weight == 0:  # a branch that is not taken may be undefined
                    continue
                if op == MUL:
                    adjoint[a] += weight * at[k - j].value[b]
                    adjoint[b] += weight * at[k - j].value[a]
                    continue
                adjoint[a] += weight * at[k - j].slope[i]
                if op == DIV:
                    total = 0
                    for m in range(k - j + 1):
                        total += at[m].value[i] * at[k - j - m].slope[i]
                    adjoint[b] -= weight * total

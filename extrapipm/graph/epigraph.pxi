# A smooth program with the same solutions, where abs, max and min enter in the convex way.
#
# If a smaller value of max(a, b) can only help the objective and the rows, a new variable t may
# take its place, with the rows t >= a and t >= b. The same holds for |a|, and for a larger min(a, b).

cdef enum:  # the changes in a node that may help
    SMALLER = 1
    LARGER = 2
    EITHER = 3


cdef inline int helpful_side(Tape tape, int i) noexcept:
    """SMALLER for a maximum or an absolute value, LARGER for a minimum, and otherwise 0."""
    cdef int test = tape.op[tape.child[tape.first[i]]] if tape.op[i] == SELECT else VARIABLE
    return SMALLER if tape.op[i] == ABS or test == AT_LEAST else LARGER if test == AT_MOST else 0


cdef unsigned char* find_helpful_changes(Tape tape, const double* low, const double* high, Arena arena) except NULL:
    cdef int i, e, op, passed
    cdef unsigned char* helps = <unsigned char*>arena.take(tape.size, 1)
    helps[tape.output[0]] = SMALLER
    for i in range(1, tape.m):
        helps[tape.output[i]] |= SMALLER * (high[i - 1] < INFINITY) | LARGER * (low[i - 1] > -INFINITY)
    for i in range(tape.size - 1, tape.n - 1, -1):
        op = tape.op[i]
        is_extreme = op == SELECT and helpful_side(tape, i)
        for e in range(tape.first[i] + (1 if is_extreme else 0), tape.first[i + 1] if helps[i] else 0):
            passed = helps[i] if is_extreme or op == LINEAR or op == EXP else EITHER
            if op == LINEAR and tape.partial[e] < 0 and passed != EITHER:
                passed ^= EITHER
            helps[tape.child[e]] |= passed
    return helps


cdef int* find_epigraph_owners(Tape tape, const unsigned char* helps, Arena arena) except NULL:
    """For each kink that can be replaced, the outermost one of its nest. They share one variable."""
    cdef int i, e, k
    cdef int* uses = arena.ints(tape.size)
    cdef int* owner = arena.ints(tape.size)
    for i in range(tape.m):
        uses[tape.output[i]] += 2
    for i in range(tape.n, tape.size):
        for e in range(tape.first[i], tape.first[i + 1] if helps[i] else 0):
            uses[tape.child[e]] += 1
        if tape.is_live[i] and helps[i] and helps[i] == helpful_side(tape, i):
            owner[i] = i
    for i in range(tape.size - 1, tape.n - 1, -1):
        for e in range(tape.first[i] + 1, tape.first[i + 1] if owner[i] else 0):
            k = tape.child[e]
            if owner[k] and uses[k] == 1:
                owner[k] = owner[i]
    return owner


cdef int copy_node(Tape tape, int i, Builder builder, const int* copies, int* arguments) except -1:
    cdef int e, first = tape.first[i], count = tape.first[i + 1] - first
    if not tape.degree[i]:
        return builder.constant(tape.value[i])
    for e in range(count):
        arguments[e] = copies[tape.child[first + e]]
    if tape.op[i] == LINEAR:
        return builder.combine(count, arguments, tape.partial + first, tape.offset[i])
    return builder.operation(tape.op[i], count, arguments[0], arguments[1], arguments[2])


cdef tuple epigraph_of(Tape tape, const double* low, const double* high):
    """The builder, its outputs and the new variables' values at the tape's point, or None."""
    cdef int i, e, t
    cdef double sign
    cdef Arena arena = Arena()
    cdef const int* owner = find_epigraph_owners(tape, find_helpful_changes(tape, low, high, arena), arena)
    cdef list start = [tape.value[i] for i in range(tape.n, tape.size) if owner[i] == i]
    if not start:
        return None
    cdef Builder builder = Builder(tape.n)
    cdef int* copies = arena.ints(tape.size)
    cdef int* arguments = arena.ints(tape.size + 3)
    for i in range(tape.size):
        copies[i] = i if i < tape.n else builder.variable() if owner[i] == i else copy_node(
            tape, i, builder, copies, arguments)
    cdef list outputs = [copies[tape.output[i]] for i in range(tape.m)]
    for i in range(tape.n, tape.size):
        t, e = copies[owner[i]], tape.first[i]
        if owner[i] and tape.op[i] == ABS:
            outputs += [builder.binary(SUB, t, copies[tape.child[e]]), builder.binary(ADD, t, copies[tape.child[e]])]
        elif owner[i]:
            sign = 1 if helpful_side(tape, i) == SMALLER else -1
            for e in range(e + 1, e + 3):
                if owner[tape.child[e]] != owner[i]:
                    outputs.append(builder.affine(sign, builder.binary(SUB, t, copies[tape.child[e]]), 0))
    return builder, outputs, start

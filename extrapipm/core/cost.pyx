"""The cost model behind every choice of an order, an ordering or a back end.

Costs are operation counts, never times, so the same input always gives the same iterates. The unit
is one multiply-add that finds its operand through an index. benchmarks/cost_model.py checks the
model against a clock.
"""

# What other operations cost in that unit.
cdef double STREAMED = 1 / 4.0  # a multiply-add that reads a contiguous operand once
cdef double BLOCKED = 1 / 32.0  # one in a product of matrices, whose operands stay in registers
cdef double LOOP = 6  # starting a short loop that waits for the one before, as each column does

cdef double FACTORIZATIONS = 10, SOLVES = 60  # in a typical run
cdef double PER_CALL = 1e5, PER_DERIVATIVE = 60
cdef double PER_NODE = 200, PER_EDGE = 80, PER_ANALYSIS = 14000  # an ordering and its layout

# The factorizations that a run needs at each order, relative to order 2. This belongs to the
# method and not to a machine, and hardly depends on the size of the problem.
cdef int[7] ORDERS = [2, 3, 4, 6, 8, 12, 16]
cdef double[7] ITERATIONS = [1.0, 0.88, 0.81, 0.74, 0.69, 0.66, 0.64]


cpdef double operations(double indexed, double streamed, double blocked, double loops) noexcept nogil:
    return indexed + STREAMED * streamed + BLOCKED * blocked + LOOP * loops


cpdef double over_a_run(double factor, double solve) noexcept nogil:
    return FACTORIZATIONS * factor + SOLVES * solve


cpdef double dense_factor(double size, double update) noexcept nogil:
    """Assembling and factoring a dense matrix, after `update` multiply-adds that condense rows."""
    return operations(0, 2 * size * size, size * size * size / 6 + update, 4 * size + 10)


cpdef double dense_solve(double size, double update_entries) noexcept nogil:
    """A solve with it, where the condensed rows have `update_entries`."""
    return operations(0, size * size / 2 + update_entries, 0, 2 * size + 5)


cpdef double sparse_run(double products, double entries) noexcept nogil:
    """What a run spends on a sparse factor, from the counts that its ordering gives."""
    return over_a_run(operations(0, 4 * entries, products, 0), operations(0, 2 * entries, 0, 0))


cpdef double analysis(double nodes, double edges) noexcept nogil:
    """Ordering a sparse matrix and laying out its factor."""
    return PER_ANALYSIS + PER_NODE * nodes + PER_EDGE * edges


cpdef double evaluation(double entries) noexcept nogil:
    """A user's functions and their derivatives, written with NumPy, which have so many entries."""
    return PER_CALL + PER_DERIVATIVE * entries


cpdef int best_order(double factor, double solve, double size, double pairs, double evaluation) noexcept nogil:
    """The order of the cheapest run, for points of `size` entries and so many pairs (s, z).

    `evaluation` is what the residual at a new point costs.
    """
    cdef double once = factor + evaluation + operations(4 * size, 0, 0, 100)
    cdef double term = solve + operations(size, 3 * size, 0, 15)
    cdef double product = operations(0, 1.5 * pairs, 0, 3)  # of two terms, in the series and the arcs
    cdef double cost, least = 0
    cdef int k, order, best = 0
    for k in range(7):
        order = ORDERS[k]
        cost = ITERATIONS[k] * (once + (order + (order >= RESTARTS_FROM)) * term + order * order * product)
        if cost < least or not best:
            best, least = order, cost
    return best

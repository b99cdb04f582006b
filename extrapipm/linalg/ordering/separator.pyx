"""Small vertex separators: grown from a seed, and improved by Fiduccia and Mattheyses's moves."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy

cdef enum:
    SEEDS = 4  # splits of the coarsest graph to choose from
    SWEEPS = 6  # at most, on each level
    PATIENCE = 1000  # moves without a gain that end a sweep, at most


cdef inline double cost(const int* weight) noexcept nogil:
    """The separator's weight, with a penalty that is mild until the parts are very unequal."""
    return (weight[SEPARATOR] + 1.0) / ((weight[0] + 1e-3) * (weight[1] + 1e-3))


@cython.final
cdef class Refiner:
    def __init__(self, Py_ssize_t nodes, Py_ssize_t edges):
        self.arena = Arena()
        self.heap = <int64_t*>self.arena.take(nodes + edges + 1, sizeof(int64_t))
        self.gain, self.trial = self.arena.ints(nodes), self.arena.ints(nodes)
        self.log = self.arena.ints(2 * nodes)

    cdef int random(self, int bound) noexcept nogil:
        """Knuth's linear congruence, from a fixed start, so that an ordering can be repeated."""
        self.seed = self.seed * 6364136223846793005ULL + 1442695040888963407ULL
        return (self.seed >> 32) * bound >> 32

    cdef void push(self, int node) noexcept nogil:
        cdef int64_t key = self.gain[node] * (<int64_t>1 << 32) + node
        self.queued += 1
        cdef Py_ssize_t k = self.queued
        while k > 1 and self.heap[k >> 1] < key:
            self.heap[k] = self.heap[k >> 1]
            k >>= 1
        self.heap[k] = key

    cdef int pop(self) noexcept nogil:
        cdef int64_t* heap = self.heap
        cdef int64_t top = heap[1], key = heap[self.queued]
        cdef Py_ssize_t k = 1, child = 2
        self.queued -= 1
        while child <= self.queued:
            child += heap[child + 1] > heap[child]
            if heap[child] <= key:
                break
            heap[k] = heap[child]
            k, child = child, 2 * child
        heap[k] = key
        return top & 0x7FFFFFFF

    cdef void enter(self, Level* g, int node, int other) noexcept nogil:
        """Queue a node of the separator. If it leaves, its neighbours in `other` must join."""
        cdef int q, gain = g.weight[node]
        for q in range(g.start[node], g.start[node + 1]):
            gain -= g.weight[g.neighbour[q]] * (g.side[g.neighbour[q]] == other)
        self.gain[node] = gain
        self.push(node)

    cdef bint sweep(self, Level* g, int to) noexcept nogil:
        """Move the separator away from part `to`, uphill too, and stop at the best place seen."""
        cdef int v, u, q, r, patience, other = 1 - to, logged = 0, kept = 0, failures = 0
        cdef int* side = g.side
        cdef int[3] weight = self.weight
        cdef double best = cost(weight)
        self.queued = 0
        for v in range(g.size):
            if side[v] == SEPARATOR:
                self.enter(g, v, other)
        patience = min(PATIENCE, 2 * self.queued)
        while self.queued and failures < patience:
            v = self.pop()
            if side[v] != SEPARATOR:
                continue
            side[v], self.log[logged] = to, v
            logged += 1
            weight[to] += g.weight[v]
            weight[SEPARATOR] -= g.weight[v]
            for q in range(g.start[v], g.start[v + 1]):
                u = g.neighbour[q]
                if side[u] == other:
                    side[u], self.log[logged] = SEPARATOR, u
                    logged += 1
                    weight[other] -= g.weight[u]
                    weight[SEPARATOR] += g.weight[u]
                    for r in range(g.start[u], g.start[u + 1]):
                        if side[g.neighbour[r]] == SEPARATOR:
                            self.gain[g.neighbour[r]] += g.weight[u]
                            self.push(g.neighbour[r])
                    self.enter(g, u, other)
            failures += 1
            if cost(weight) < best:
                best, kept, failures = cost(weight), logged, 0
                self.weight = weight
        for q in range(logged - 1, kept - 1, -1):
            side[self.log[q]] = SEPARATOR if side[self.log[q]] == to else other
        return kept > 0

    cdef double refine(self, Level* g) noexcept nogil:
        """Improve the split of g, and return its cost."""
        cdef int v, turn, to
        self.weight[0] = self.weight[1] = self.weight[SEPARATOR] = 0
        for v in range(g.size):
            self.weight[g.side[v]] += g.weight[v]
        to = self.weight[1] < self.weight[0]
        for turn in range(SWEEPS):
            if not self.sweep(g, to) and turn:
                break
            to = 1 - to
        return cost(self.weight)

    cdef void grow(self, Level* g) noexcept nogil:
        """Search breadth first until half of the weight is passed. The frontier separates."""
        cdef int v, q, head = 0, tail = 0, balance = 0, seed = self.random(g.size)
        cdef int* queue = self.log
        for v in range(g.size):
            g.side[v] = 1
            balance += g.weight[v]
        while balance > 0:
            if head == tail:
                while g.side[seed] != 1:
                    seed = (seed + 1) % g.size
                queue[tail] = seed
                tail += 1
                balance -= g.weight[seed]
            v = queue[head]
            head += 1
            g.side[v] = 0
            balance -= g.weight[v]
            for q in range(g.start[v], g.start[v + 1]):
                if g.side[g.neighbour[q]] == 1:
                    g.side[g.neighbour[q]], queue[tail] = SEPARATOR, g.neighbour[q]
                    tail += 1
                    balance -= g.weight[g.neighbour[q]]

    cdef double split(self, Level* g) noexcept nogil:
        """Give g the best of a few grown and refined splits, and return its cost."""
        cdef double found, best = INFINITY
        for _ in range(SEEDS):
            self.grow(g)
            found = self.refine(g)
            if found < best:
                best = found
                memcpy(self.trial, g.side, g.size * sizeof(int))
        memcpy(g.side, self.trial, g.size * sizeof(int))
        return best

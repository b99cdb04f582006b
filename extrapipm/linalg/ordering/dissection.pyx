"""Multilevel nested dissection (Karypis and Kumar, 1998).

The separators only say which nodes must wait. Minimum degree then orders the whole graph under
that constraint, so each part knows its boundary.
"""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy

from extrapipm.core.interrupts cimport count_work
from extrapipm.linalg.ordering.graph cimport Graph
from extrapipm.linalg.memory cimport Arena
from extrapipm.linalg.ordering.separator cimport SEPARATOR, Level, Refiner
from extrapipm.linalg.ordering.tree cimport minimum_degree_tree

cdef enum:
    NONE = -1
    COARSEST = 40  # nodes; a large part stops at twice the root of its size
    SMALLEST_PART = 200  # below this, minimum degree does as well
    DEPTH = 14  # levels of separators, at most
    EDGE_COST = 300  # of an edge on one level, in multiply-adds of a dense kernel
    POOL = 6  # room for all levels, as a multiple of the finest


cdef inline Py_ssize_t room(Py_ssize_t nodes, Py_ssize_t edges) noexcept nogil:
    return 4 * nodes + 2 * edges + 2


cdef inline int* carve(Level* g, int nodes, int edges, int* free) noexcept nogil:
    """Give g its arrays from `free`, and return what is left."""
    g.size, g.start, g.weight, g.side = nodes, free, free + nodes + 1, free + 2 * nodes + 1
    g.neighbour = g.side + nodes
    g.strength = g.neighbour + edges
    return g.strength + edges


@cython.final
cdef class Dissector:
    cdef Graph graph
    cdef Refiner refiner
    cdef int* stage
    cdef int* local  # each node's number in the present part, or NONE
    cdef int* mate
    cdef int* work
    cdef int* pool
    cdef int* pool_end
    cdef double unchecked

    cdef int* extract(self, const int* nodes, int size, Level* g) noexcept nogil:
        cdef int v, q, edges = 0
        cdef const int* start = self.graph.start
        for v in range(size):
            self.local[nodes[v]] = v
            edges += start[nodes[v] + 1] - start[nodes[v]]
        cdef int* free = carve(g, size, edges, self.pool)
        edges = g.start[0] = 0
        for v in range(size):
            for q in range(start[nodes[v]], start[nodes[v] + 1]):
                g.neighbour[edges], g.strength[edges] = self.local[self.graph.neighbour[q]], 1
                edges += g.neighbour[edges] != NONE
            g.start[v + 1], g.weight[v] = edges, 1
        for v in range(size):
            self.local[nodes[v]] = NONE
        return free

    cdef void match(self, Level* g) noexcept nogil:
        """Pair each node with the free neighbour that is most strongly tied for its weight."""
        cdef int v, u, q, best, strength, weight
        cdef int* mate = self.mate
        for v in range(g.size):
            mate[v] = NONE
        for v in range(g.size):
            if mate[v] != NONE:
                continue
            best, strength, weight = NONE, 0, 1
            for q in range(g.start[v], g.start[v + 1]):
                u = g.neighbour[q]
                if (mate[u] == NONE) & (
                        <long long>g.strength[q] * weight > <long long>strength * g.weight[u]):
                    best, strength, weight = u, g.strength[q], g.weight[u]
            if best != NONE:
                mate[v], mate[best] = best, v

    cdef void match_leftovers(self, Level* g) noexcept nogil:
        """Pair nodes that share a neighbour, or have none. Otherwise a star would never shrink."""
        cdef int v, hub
        cdef int* waiting = self.work
        for v in range(g.size + 1):
            waiting[v] = NONE
        for v in range(g.size):
            if self.mate[v] == NONE:
                hub = g.neighbour[g.start[v]] if g.start[v] < g.start[v + 1] else g.size
                if waiting[hub] == NONE:
                    self.mate[v] = waiting[hub] = v
                else:
                    self.mate[v], self.mate[waiting[hub]] = waiting[hub], v
                    waiting[hub] = NONE

    cdef int* contract(self, Level* g, Level* coarse, int* image, int* free) noexcept nogil:
        cdef int v, u, q, c, member, new, first, edges = 0, size = 0
        cdef int* mate = self.mate
        cdef int* slot = self.work  # of the edge to each coarse node, if at least `first`
        for v in range(g.size):
            if mate[v] >= v:
                image[v] = image[mate[v]] = size
                slot[size] = NONE
                size += 1
        free = carve(coarse, size, g.start[g.size], free)
        coarse.start[0] = 0
        for v in range(g.size):
            if mate[v] < v:
                continue
            c, first, member = image[v], edges, v
            coarse.weight[c] = 0
            while True:
                coarse.weight[c] += g.weight[member]
                for q in range(g.start[member], g.start[member + 1]):
                    u = image[g.neighbour[q]]
                    if u != c:
                        new = slot[u] < first
                        coarse.neighbour[edges], coarse.strength[edges] = u, 0
                        slot[u] = edges if new else slot[u]
                        coarse.strength[slot[u]] += g.strength[q]
                        edges += new
                if member == mate[v]:
                    break
                member = mate[v]
            coarse.start[c + 1] = edges
        return free

    cdef double separate(self, Level* g, int coarsest, int* free) except -1 nogil:
        """Split g, by way of ever coarser copies, and return the cost of the split."""
        cdef int v
        cdef Level coarse
        cdef int* image = free
        count_work(&self.unchecked, <double>EDGE_COST * g.start[g.size])
        if g.size <= coarsest or room(g.size, g.start[g.size]) > self.pool_end - free:
            return self.refiner.split(g)
        self.match(g)
        self.match_leftovers(g)
        free = self.contract(g, &coarse, image, free + g.size)
        self.separate(&coarse, coarsest, free)
        for v in range(g.size):
            g.side[v] = coarse.side[image[v]]
        count_work(&self.unchecked, <double>EDGE_COST * g.start[g.size])
        return self.refiner.refine(g)

    cdef int dissect(self, int* nodes, int size, int depth) except -1 nogil:
        cdef int v, left = 0, right = 0
        cdef Level g
        if depth == 0 or size < SMALLEST_PART:
            return 0
        self.separate(&g, max(COARSEST, 2 * <int>sqrt(size)), self.extract(nodes, size, &g))
        for v in range(size):
            if g.side[v] == SEPARATOR:
                self.stage[nodes[v]] = depth
            elif g.side[v] == 0:
                nodes[left] = nodes[v]
                left += 1
            else:
                self.work[right] = nodes[v]
                right += 1
        memcpy(nodes + left, self.work, right * sizeof(int))
        self.dissect(nodes, left, depth - 1)
        return self.dissect(nodes + left, right, depth - 1)


cdef int find_stages(Graph graph, int* stage) except -1:
    cdef Arena arena = Arena()
    cdef Dissector dissector = Dissector.__new__(Dissector)
    cdef int v, count = 0, size = graph.size, edges = graph.start[size]
    cdef int* nodes = arena.ints(size)
    dissector.graph, dissector.stage, dissector.refiner = graph, stage, Refiner(size, edges)
    dissector.local, dissector.mate = arena.ints(size), arena.ints(size)
    dissector.work = arena.ints(size + 1)
    dissector.pool = arena.ints(POOL * room(size, edges))
    dissector.pool_end = dissector.pool + POOL * room(size, edges)
    with nogil:
        for v in range(size):
            dissector.local[v], nodes[count] = NONE, v
            count += not graph.postponed[v]
        dissector.dissect(nodes, count, DEPTH)
    return 0


def nested_dissection(Graph graph not None):
    """The tree of a nested dissection ordering."""
    cdef Arena arena = Arena()
    cdef int* stage = arena.ints(graph.size)
    find_stages(graph, stage)
    return minimum_degree_tree(graph, stage)

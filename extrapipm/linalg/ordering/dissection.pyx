"""Multilevel nested dissection (Karypis and Kumar, 1998).

The separators only say which nodes must wait. Minimum degree then orders the whole graph under
that constraint, so each part knows its boundary.
"""

cimport cython
from cpython.ref cimport PyObject
from libc.math cimport sqrt
from libc.string cimport memcpy

from extrapipm.linalg.ordering.graph cimport Graph
from extrapipm.linalg.memory cimport Arena
from extrapipm.linalg.ordering.separator cimport SEPARATOR, Level, Refiner
from extrapipm.linalg.ordering.tree cimport minimum_degree_tree
from extrapipm.linalg.threads.pool cimport Task, Worker, fraction, stops_after, thread_count

cdef enum:
    NONE = -1
    COARSEST = 40  # nodes; a large part stops at twice the root of its size
    SMALLEST_PART = 200  # below this, minimum degree does as well
    DEPTH = 14  # levels of separators, at most
    EDGE_COST = 300  # of an edge on one level, in multiply-adds of a dense kernel
    POOL = 6  # room for all levels, as a multiple of the finest
    SHARED_LEVELS = 3  # on which each split is a task; below them, each part is one
    DISSECTORS = 4  # threads, at most, since each needs that room

cdef struct Part:
    int* nodes
    int size

cdef struct Round:  # one level of tasks
    Part part[2 << SHARED_LEVELS]  # part k splits into 2 k and 2 k + 1
    int level
    PyObject* dissector[DISSECTORS]  # of each thread


cdef inline Py_ssize_t capacity(Py_ssize_t nodes, Py_ssize_t edges) noexcept nogil:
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
    cdef Worker* worker
    cdef Arena arena

    def __init__(self, Graph graph not None):
        cdef int size = graph.size, edges = graph.start[size]
        self.graph, self.refiner, self.arena = graph, Refiner(size, edges), Arena()
        self.mate, self.work = self.arena.ints(size), self.arena.ints(size + 1)
        self.pool = self.arena.ints(POOL * capacity(size, edges))
        self.pool_end = self.pool + POOL * capacity(size, edges)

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

    cdef bint separate(self, Level* g, int coarsest, int* free) noexcept nogil:
        """Split g, by way of ever coarser copies. False if it was interrupted."""
        cdef int v
        cdef Level coarse
        cdef int* image = free
        if stops_after(self.worker, <double>EDGE_COST * g.start[g.size]):
            return False
        if g.size <= coarsest or capacity(g.size, g.start[g.size]) > self.pool_end - free:
            self.refiner.split(g)
            return True
        self.match(g)
        self.match_leftovers(g)
        free = self.contract(g, &coarse, image, free + g.size)
        if not self.separate(&coarse, coarsest, free):
            return False
        for v in range(g.size):
            g.side[v] = coarse.side[image[v]]
        self.refiner.refine(g)
        return not stops_after(self.worker, <double>EDGE_COST * g.start[g.size])

    cdef bint halve(self, Part part, int depth, Part* halves) noexcept nogil:
        """The halves of a part that is left whole are empty. False if it was interrupted."""
        cdef int v, left = 0, right = 0
        cdef int* nodes = part.nodes
        cdef Level g
        halves[0] = halves[1] = Part(NULL, 0)
        if depth == 0 or part.size < SMALLEST_PART:
            return True
        if not self.separate(&g, max(COARSEST, 2 * <int>sqrt(part.size)), self.extract(nodes, part.size, &g)):
            return False
        for v in range(part.size):
            if g.side[v] == SEPARATOR:
                self.stage[nodes[v]] = depth
            elif g.side[v] == 0:
                nodes[left] = nodes[v]
                left += 1
            else:
                self.work[right] = nodes[v]
                right += 1
        memcpy(nodes + left, self.work, right * sizeof(int))
        halves[0], halves[1] = Part(nodes, left), Part(nodes + left, right)
        return True

    cdef bint dissect(self, Part part, int depth) noexcept nogil:
        cdef Part[2] halves
        return part.size == 0 or (self.halve(part, depth, halves) and self.dissect(halves[0], depth - 1)
                                  and self.dissect(halves[1], depth - 1))

    cdef void take(self, Round* round, int k, Worker* worker) noexcept nogil:
        self.worker, self.refiner.seed = worker, k - 1  # the same whichever thread takes the part
        if round.level < SHARED_LEVELS:
            self.halve(round.part[k], DEPTH - round.level, round.part + 2 * k)
        else:
            self.dissect(round.part[k], DEPTH - round.level)


cdef void take_part(Round* round, int index, Worker* worker) noexcept nogil:
    (<Dissector>round.dissector[worker.number]).take(round, (1 << round.level) + index, worker)


cdef int find_stages(Graph graph, int* stage) except -1:
    """No edge joins two parts, so the threads can share `local` and `stage`."""
    cdef Arena arena = Arena()
    cdef int v, count = 0, size = graph.size, threads = min(thread_count(), <int>DISSECTORS)
    cdef int* nodes = arena.ints(size)
    cdef int* local = arena.ints(size)
    cdef Round round
    cdef list dissectors = [Dissector(graph) for _ in range(threads)]
    cdef Dissector dissector
    for v, dissector in enumerate(dissectors):
        dissector.stage, dissector.local, round.dissector[v] = stage, local, <PyObject*>dissector
    with nogil:
        for v in range(size):
            local[v], nodes[count] = NONE, v
            count += not graph.postponed[v]
        round.part[1] = Part(nodes, count)
        for v in range(SHARED_LEVELS + 1):
            round.level = v
            fraction(<Task>take_part, &round, 1 << v, threads)
    return 0


def nested_dissection(Graph graph not None):
    """The tree of a nested dissection ordering."""
    cdef Arena arena = Arena()
    cdef int* stage = arena.ints(graph.size)
    find_stages(graph, stage)
    return minimum_degree_tree(graph, stage)

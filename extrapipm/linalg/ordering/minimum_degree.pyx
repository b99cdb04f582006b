"""Approximate minimum degree ordering (Amestoy, Davis and Duff, 1996).

An eliminated node becomes an element: the clique of its neighbours, stored as their list. The
list of a variable, a node not yet eliminated, has its elements first and then other variables.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from extrapipm.core.interrupts cimport count_work
from extrapipm.linalg.memory cimport Arena

from extrapipm.linalg import capacity

cdef enum:
    NONE = -1
    ABSORBED = 0  # the mark of an element that lies within a later one
    HASH_CHAINS = 65536  # at most; few cliques are larger, and the table stays in the cache
    # Up to this degree the oldest variable goes first. A band is then eliminated from both ends
    # in turn, and the processor overlaps the two chains.
    TAKE_TURNS = 8
    STEP_COST = 1000  # updating one variable, in multiply-adds of a dense kernel

cdef struct Node:
    int start, length  # its list; an empty one may be overwritten
    int elements  # how many entries of a variable's list are elements
    int weight  # nodes merged into a variable; negated in the pivot's clique; 0 once gone
    int degree  # a bound on the weight of its neighbours, or the weight of an element
    int mark  # of an element, less the clock: its weight outside the pivot's clique
    int next, previous  # in the ring of its bucket
    int key  # its bucket in the queue, or NONE; while it is updated, its hash
    int stage
    int next_member, last_member  # the chain of nodes merged into a variable


@cython.final
cdef class QuotientGraph:
    cdef Arena arena
    cdef Node* node
    cdef int* lists
    cdef int* bucket  # the first variable with each key
    cdef int* hashed  # the first variable with each hash
    cdef int* order
    cdef int size, used, capacity, hash_mask
    cdef int remaining, ordered, stage, queued, lowest, clock, largest
    cdef double entries  # of the factor so far

    cdef int load(self, Graph graph, const int* stage) except -1 nogil:
        cdef int i, k, size = graph.size, edges = graph.start[size]
        cdef Node* v
        self.size = self.remaining = size
        self.used, self.capacity, self.clock = edges, edges + edges // 2 + 2 * size, 2
        self.node = <Node*>self.arena.take(size, sizeof(Node))
        self.lists = self.arena.ints(self.capacity)
        while 2 * self.hash_mask + 1 < min(size, <int>HASH_CHAINS):
            self.hash_mask = 2 * self.hash_mask + 1
        self.bucket = self.arena.ints(size + self.hash_mask + 2)
        self.hashed = self.bucket + size + 1
        memset(self.bucket, NONE, (size + self.hash_mask + 2) * sizeof(int))
        memcpy(self.lists, graph.neighbour, edges * sizeof(int))
        for i in range(size):
            v = self.node + i
            v.start = graph.start[i]
            v.degree = v.length = graph.start[i + 1] - v.start
            v.weight = v.mark = 1
            v.key = v.next_member = NONE
            v.last_member = i
            v.stage = stage[i] if stage else 0
        for i in range(size):
            v = self.node + i
            if graph.postponed[i]:
                for k in range(v.start, v.start + v.length):
                    self.node[self.lists[k]].degree -= 1
                v.weight = v.length = 0
                self.remaining -= 1
                self.order[self.remaining] = i
        return 0

    cdef inline void enqueue(self, int i, int key) noexcept nogil:
        cdef Node* v = self.node + i
        cdef int first = self.bucket[key]
        v.key = key
        if first == NONE:
            self.bucket[key] = v.next = v.previous = i
        else:
            v.next, v.previous = first, self.node[first].previous
            self.node[v.previous].next = self.node[first].previous = i
            if key > TAKE_TURNS:
                self.bucket[key] = i
        self.lowest = min(self.lowest, key)
        self.queued += 1

    cdef inline void dequeue(self, Node* v) noexcept nogil:
        if v.key == NONE:
            return
        self.node[v.next].previous = v.previous
        self.node[v.previous].next = v.next
        if self.node + self.bucket[v.key] == v:
            self.bucket[v.key] = NONE if self.node + v.next == v else v.next
        self.queued -= 1

    cdef inline void merge(self, Node* keeper, int i) noexcept nogil:
        cdef Node* v = self.node + i
        self.node[keeper.last_member].next_member = i
        keeper.last_member = v.last_member
        keeper.weight += v.weight
        v.weight = v.length = 0

    cdef void compact(self) noexcept nogil:
        """Close the gaps between the lists. Each is found by a flag put in its first entry."""
        cdef int i, k = 0, end = self.used
        cdef int* lists = self.lists
        cdef Node* v
        for i in range(self.size):
            v = self.node + i
            if v.length:
                k = v.start
                v.start, lists[k] = lists[k], -1 - i
        k = self.used = 0
        while k < end:
            if lists[k] >= 0:
                k += 1
                continue
            v = self.node - 1 - lists[k]
            lists[k], v.start = v.start, self.used
            for i in range(v.length):
                lists[self.used + i] = lists[k + i]
            self.used += v.length
            k += v.length

    cdef inline int gather(self, Node* pivot, int start, int stop, int end) noexcept nogil:
        """Append the new variables of lists[start:stop] to the clique, which ends at `end`."""
        cdef int k
        cdef Node* v
        for k in range(start, stop):
            v = self.node + self.lists[k]
            if v.weight > 0:
                pivot.degree += v.weight
                v.weight = -v.weight
                self.lists[end] = self.lists[k]
                end += 1
                self.dequeue(v)
        return end

    cdef inline void form_element(self, Node* pivot) noexcept nogil:
        cdef int k, start, end
        cdef Node* element
        if pivot.elements and self.used + pivot.degree > self.capacity:
            self.compact()
        start = end = self.used if pivot.elements else pivot.start
        pivot.weight, pivot.degree = -pivot.weight, 0
        for k in range(pivot.start, pivot.start + pivot.elements):
            element = self.node + self.lists[k]
            end = self.gather(pivot, element.start, element.start + element.length, end)
            element.mark, element.length = ABSORBED, 0
        end = self.gather(pivot, pivot.start + pivot.elements, pivot.start + pivot.length, end)
        if pivot.elements:
            self.used = end
        pivot.start, pivot.length = start, end - start

    cdef inline void weigh_elements(self, Node* pivot) noexcept nogil:
        """Mark each element that meets the clique with its weight outside it."""
        cdef int k, q, mark, weight, clock = self.clock
        cdef Node* node = self.node
        cdef int* lists = self.lists
        cdef Node* v
        cdef Node* element
        for k in range(pivot.start, pivot.start + pivot.length):
            v = node + lists[k]
            weight = v.weight
            for q in range(v.start, v.start + v.elements):
                element = node + lists[q]
                mark = element.mark
                element.mark = (mark if mark >= clock else element.degree + clock) + weight & -(
                    mark != ABSORBED)

    cdef inline void update_variable(self, int p, int i) noexcept nogil:
        """Prune the list of i, add the element p, and bound its degree outside the clique."""
        cdef Node* node = self.node
        cdef int* lists = self.lists
        cdef Node* v = node + i
        cdef int q, j, outside, keep, split, end = v.start, clock = self.clock
        cdef Py_ssize_t degree = 0
        cdef unsigned int total = 0
        for q in range(v.start, v.start + v.elements):
            j = lists[q]
            outside = node[j].mark - clock
            if outside > 0:
                degree += outside
                total += j
                lists[end] = j
                end += 1
            else:
                node[j].mark, node[j].length = ABSORBED, 0
        split = end
        for q in range(v.start + v.elements, v.start + v.length):
            j = lists[q]
            outside = node[j].weight
            keep = -(outside > 0)
            degree += outside & keep
            total += j & keep
            lists[end] = j
            end -= keep
        if degree == 0 and v.stage == self.stage:  # it has no neighbour that the pivot lacks
            node[p].degree += v.weight
            self.merge(node + p, i)
            return
        v.degree = min(v.degree, degree)
        lists[end] = lists[split]
        lists[split] = lists[v.start]
        lists[v.start] = p
        v.elements, v.length = split - v.start + 1, end - v.start + 1
        v.previous = total
        v.key = total & self.hash_mask
        v.next = self.hashed[v.key]
        self.hashed[v.key] = i

    cdef inline void merge_twins(self, int i) noexcept nogil:
        """Merge the variables with equal lists in the hash chain that starts at i."""
        cdef Node* node = self.node
        cdef int j, q
        cdef bint marked
        cdef Node* v
        cdef Node* twin
        while i != NONE:
            v = node + i
            j, marked = v.next if v.weight else NONE, False
            while j != NONE:
                twin = node + j
                if (twin.previous == v.previous and twin.length == v.length
                        and twin.stage == v.stage):
                    if not marked:
                        self.clock += 1
                        marked = True
                        for q in range(v.start + 1, v.start + v.length):
                            node[self.lists[q]].mark = self.clock
                    for q in range(twin.start + 1, twin.start + twin.length):
                        if node[self.lists[q]].mark != self.clock:
                            break
                    else:
                        self.merge(v, j)
                j = twin.next
            i = v.next

    cdef inline void requeue(self, Node* pivot) noexcept nogil:
        """Complete the degrees of the clique, and drop its merged variables."""
        cdef int k, i, end = pivot.start
        cdef Node* v
        for k in range(pivot.start, pivot.start + pivot.length):
            i = self.lists[k]
            v = self.node + i
            if v.weight:
                v.weight, v.key = -v.weight, NONE
                v.degree = min(v.degree + pivot.degree, self.remaining) - v.weight
                if v.stage == self.stage:
                    self.enqueue(i, v.degree)
                self.lists[end] = i
                end += 1
        if pivot.elements:
            self.used = end
        pivot.length = end - pivot.start

    cdef void eliminate(self, int p) noexcept nogil:
        cdef int i, k
        cdef Node* pivot = self.node + p
        cdef Node* v
        self.dequeue(pivot)
        self.form_element(pivot)
        self.weigh_elements(pivot)
        for k in range(pivot.start, pivot.start + pivot.length):
            self.update_variable(p, self.lists[k])
        self.largest = max(self.largest, pivot.degree)
        self.clock += self.largest + 1
        for k in range(pivot.start, pivot.start + pivot.length):
            v = self.node + self.lists[k]
            if v.weight:
                i, self.hashed[v.key] = self.hashed[v.key], NONE
                if i != NONE and self.node[i].next != NONE:
                    self.merge_twins(i)
        self.clock += 1
        self.entries -= pivot.weight * (pivot.degree + (1 - pivot.weight) / 2.0)
        self.remaining += pivot.weight
        pivot.weight = 0
        self.requeue(pivot)
        while p != NONE:
            self.order[self.ordered] = p
            self.ordered += 1
            p = self.node[p].next_member
        if self.clock > INT_MAX - 2 * self.size - 2:
            for i in range(self.size):
                self.node[i].mark = self.node[i].mark != ABSORBED
            self.clock = 2

    cdef double run(self, double hopeless) except -1 nogil:
        """Return 0, or give up and return a lower bound above `hopeless` on the factor's size."""
        cdef int i, p
        cdef double bound, unchecked = 0
        while self.remaining:
            for i in range(self.size):
                if self.node[i].weight and self.node[i].stage == self.stage:
                    self.enqueue(i, self.node[i].degree)
            while self.queued:
                while self.bucket[self.lowest] == NONE:
                    self.lowest += 1
                p = self.bucket[self.lowest]
                self.eliminate(p)
                count_work(&unchecked, STEP_COST * (self.node[p].length + 1.0))
                bound = self.entries + 0.5 * self.node[p].degree * self.node[p].degree
                if bound > hopeless:
                    return bound
            self.stage += 1
        return 0


cdef int order_by_degree(Graph graph, const int* stage, int* order) except -1:
    """Fill `order`. Where `stage` is given, the nodes of a lower stage come first."""
    cdef QuotientGraph quotient = QuotientGraph.__new__(QuotientGraph)
    quotient.arena, quotient.order = Arena(), order
    cdef double bound, hopeless = INFINITY if stage else capacity.HOPELESS
    with nogil:
        quotient.load(graph, stage)
        bound = quotient.run(hopeless)
    if bound:
        raise capacity.too_large(bound)
    return 0

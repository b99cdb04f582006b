"""The elimination tree of an ordering, and the size of each column of its factor."""

from extrapipm.linalg.ordering.minimum_degree cimport order_by_degree


cdef class Tree:
    @property
    def order(self):
        return [self.node[k] for k in range(self.graph.size)]

    @property
    def counts(self):
        return [self.count[k] for k in range(self.graph.size)]


cdef void find_parents(Graph graph, const int* order, int* position, int* parent,
                       int* ancestor) noexcept nogil:
    """Liu's algorithm, with path compression."""
    cdef int k, q, j, above, size = graph.size
    for k in range(size):
        position[order[k]] = k
    for k in range(size):
        parent[k] = ancestor[k] = size
        for q in range(graph.start[order[k]], graph.start[order[k] + 1]):
            j = position[graph.neighbour[q]]
            while j < k:
                above, ancestor[j] = ancestor[j], k
                if above == size:
                    parent[j] = k
                j = above


cdef void postorder(Tree tree, const int* order, const int* parent, int* position, int* first,
                    int* span, int* end) noexcept nogil:
    """Give each subtree consecutive positions, of which `first` gets the lowest."""
    cdef int k, place, size = tree.graph.size
    for k in range(size + 1):
        span[k] = 1
    for k in range(size):
        span[parent[k]] += span[k]
    end[size] = size
    for k in range(size - 1, -1, -1):
        place = end[k] = end[parent[k]] - 1
        end[parent[k]] -= span[k]
        first[place] = place + 1 - span[k]
        tree.node[place] = order[k]
        position[order[k]] = place
        tree.parent[place] = position[order[parent[k]]] if parent[k] < size else size


cdef void count_columns(Tree tree, const int* position, const int* first, int* last_leaf,
                        int* ancestor) noexcept nogil:
    """Gilbert, Ng and Peyton's counts, in time nearly linear in the size of the graph.

    Row i of L is a subtree. One is added at each of its leaves, and taken off where the paths
    from consecutive leaves meet and at i, so that sums over subtrees count the rows.
    """
    cdef int i, j, q, meeting, size = tree.graph.size
    cdef int* count = tree.count
    cdef const int* start = tree.graph.start
    cdef const int* neighbour = tree.graph.neighbour
    for j in range(size):
        last_leaf[j], ancestor[j] = -1, j
    for j in range(size):
        for q in range(start[tree.node[j]], start[tree.node[j] + 1]):
            i = position[neighbour[q]]
            if i > j and last_leaf[i] < first[j]:
                meeting = last_leaf[i] if last_leaf[i] >= 0 else i
                while ancestor[meeting] != meeting:
                    ancestor[meeting] = ancestor[ancestor[meeting]]
                    meeting = ancestor[meeting]
                count[j] += 1
                count[meeting] -= 1
                last_leaf[i] = j
        ancestor[j] = tree.parent[j]
    for j in range(size):
        count[tree.parent[j]] += count[j]
        tree.entries += count[j] + 1
        tree.operations += 0.5 * count[j] * (count[j] + 3.0)


cdef Tree minimum_degree_tree(Graph graph, const int* stage):
    cdef Tree tree = Tree.__new__(Tree)
    cdef Arena scratch = Arena()
    cdef Py_ssize_t capacity = graph.size + 1
    tree.graph, tree.arena = graph, Arena()
    tree.node, tree.parent, tree.count = (
        tree.arena.ints(capacity), tree.arena.ints(capacity), tree.arena.ints(capacity))
    cdef int* order = scratch.ints(capacity)
    order_by_degree(graph, stage, order)
    cdef int* position = scratch.ints(capacity)
    cdef int* parent = scratch.ints(capacity)
    cdef int* first = scratch.ints(capacity)
    cdef int* work = scratch.ints(2 * capacity)
    with nogil:
        find_parents(graph, order, position, parent, work)
        postorder(tree, order, parent, position, first, work, work + capacity)
        count_columns(tree, position, first, work, work + capacity)
    return tree


def minimum_degree(Graph graph not None):
    """The tree of the approximate minimum degree ordering."""
    return minimum_degree_tree(graph, NULL)

"""The fronts of a multifrontal factorization, and where each sends its Schur complement.

A front is opened when its first child is done, and each child adds to it at once. The open fronts
then lie on one path to the root, so two stacks hold them: one for the even depths, one for the odd.
"""

cimport cython

from extrapipm.linalg.factorization.supernodes cimport Partition
from extrapipm.linalg.ordering.graph cimport Graph
from extrapipm.linalg.ordering.tree cimport Tree

from extrapipm.linalg.capacity import require_memory


cdef void arrange(Partition partition, int* number, int* span, int* heaviest,
                  int* end) noexcept nogil:
    """Number the supernodes in a postorder with each largest subtree first, which keeps few open."""
    cdef int k, parent, count = partition.count, roots = count
    for k in range(count):
        span[k] += 1
        if (parent := partition.supernode[k].parent) >= 0:
            if span[parent] == 0 or span[k] > span[heaviest[parent]]:
                heaviest[parent] = k
            span[parent] += span[k]
    for k in range(count - 1, -1, -1):
        if (parent := partition.supernode[k].parent) < 0:
            number[k], roots = roots - 1, roots - span[k]
        elif heaviest[parent] == k:
            number[k] = number[parent] - span[parent] + span[k]
        else:
            number[k], end[parent] = end[parent] - 1, end[parent] - span[k]
        end[k] = number[k]


cdef void lay_out(AssemblyTree tree, Partition partition, const int* number, int* column,
                  int* owner) noexcept nogil:
    cdef int k, j, first = 0
    cdef Py_ssize_t rows = 0
    cdef Branch* b
    for k in range(tree.count):
        b, j = tree.branch + number[k], partition.supernode[k].parent
        b.first, b.width = partition.supernode[k].first, partition.supernode[k].width
        b.size, b.is_leaf = b.width + partition.supernode[k].below, True
        b.parent = number[j] if j >= 0 else -1
    for k in range(tree.count):
        b = tree.branch + k
        for j in range(b.width):
            tree.node[first + j], owner[first + j] = partition.node[b.first + j], k
            column[tree.node[first + j]] = first + j
        b.first, b.rows = first, rows
        first, rows = first + b.width, rows + b.size - b.width
        tree.entries += <Py_ssize_t>b.width * b.size
        if b.parent >= 0:
            b.is_first_child, tree.branch[b.parent].is_leaf = tree.branch[b.parent].is_leaf, False
    tree.row_count = rows + first


cdef void stack_fronts(AssemblyTree tree, int* side) noexcept nogil:
    cdef int k
    cdef Py_ssize_t[2] top = [0, 0]
    cdef Py_ssize_t[2] peak = [0, 0]
    cdef Branch* b
    for k in range(tree.count - 1, -1, -1):
        side[k] = tree.branch[k].parent >= 0 and not side[tree.branch[k].parent]
    for k in range(tree.count):
        b = tree.branch + k
        if b.is_leaf:
            push(b, top + side[k], peak + side[k])
        if b.is_first_child:
            push(tree.branch + b.parent, top + side[b.parent], peak + side[b.parent])
        top[side[k]] = b.offset
    for k in range(tree.count):
        tree.branch[k].offset += side[k] * peak[0]
    tree.capacity = peak[0] + peak[1]


cdef inline void push(Branch* b, Py_ssize_t* top, Py_ssize_t* peak) noexcept nogil:
    b.offset = top[0]
    top[0] += <Py_ssize_t>b.size * b.size
    peak[0] = max(peak[0], top[0])


cdef inline int position(AssemblyTree tree, int k, int i, const int* filled) noexcept nogil:
    """Of row i in front k, which has it as a column of its own, or as its latest row."""
    cdef Branch* b = tree.branch + k
    return i - b.first if i < b.first + b.width else b.width + filled[k] - 1


cdef void list_rows(AssemblyTree tree, Graph graph, const int* column, const int* owner,
                    int* filled) noexcept nogil:
    """Row i is in each front on the paths from its earlier neighbours up to its own."""
    cdef int i, j, k, q, at, previous
    for i in range(tree.size):
        at = 0
        for q in range(graph.start[tree.node[i]], graph.start[tree.node[i] + 1]):
            at += column[graph.neighbour[q]] > i
        tree.start[i + 2] = tree.start[i + 1] + at
    for i in range(tree.size):
        for q in range(graph.start[tree.node[i]], graph.start[tree.node[i] + 1]):
            if (j := column[graph.neighbour[q]]) > i:
                continue
            k, previous = owner[j], -1
            while True:
                at = tree.branch[k].rows + filled[k]
                if k == owner[i] or filled[k] and tree.row[at - 1] == i:
                    at = -1
                else:
                    tree.row[at] = i
                    filled[k] += 1
                if previous >= 0:
                    tree.place[previous] = position(tree, k, i, filled)
                if at < 0:
                    break
                k, previous = tree.branch[k].parent, at
            at = tree.start[j + 1]
            tree.start[j + 1] += 1
            tree.entry_row[at], tree.entry_source[at] = i, graph.entry[q]
            tree.entry_place[at] = position(tree, owner[j], i, filled)


@cython.final
cdef class AssemblyTree:
    def __init__(self, Tree elimination not None):
        cdef Partition partition = Partition(elimination, frontal=True)
        cdef Graph graph = elimination.graph
        cdef Arena scratch = Arena()
        cdef int size = graph.size, count = partition.count, edges = graph.start[size] // 2
        cdef int* number = scratch.ints(count)
        cdef int* column = scratch.ints(size)
        cdef int* owner = scratch.ints(size)
        self.size, self.count, self.arena = size, count, Arena()
        with nogil:
            self.branch = <Branch*>self.arena.take(count, sizeof(Branch))
            self.node = self.arena.ints(size)
            arrange(partition, number, scratch.ints(count), column, owner)
            lay_out(self, partition, number, column, owner)
            stack_fronts(self, number)
        require_memory(max(self.entries + self.capacity, self.row_count))
        with nogil:
            self.row, self.place = self.arena.ints(self.row_count), self.arena.ints(self.row_count)
            self.start, self.entry_row = self.arena.ints(size + 2), self.arena.ints(edges)
            self.entry_place, self.entry_source = self.arena.ints(edges), self.arena.ints(edges)
            list_rows(self, graph, column, owner, scratch.ints(count))

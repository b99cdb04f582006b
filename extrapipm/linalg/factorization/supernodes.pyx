"""Grouping the columns of L into supernodes, which share their rows and are stored dense.

Explicit zeros are accepted where they cost less than the work that a supernode of its own takes.
"""

cimport cython

from extrapipm.linalg.kernels.blocks cimport PANEL

cdef enum:
    NONE = -1
    SCALAR_COUNT = 7  # entries below the diagonal, up to which scalar loops are faster

cdef struct Group:  # of columns, kept at the position of one of them, its head
    int head  # a later member of the group, or this position at its head
    int width, below
    int child, sibling  # the children that are not scalar, the longest column first
    int level  # of a scalar column, its height in the tree; otherwise NONE
    int number  # in the final order
    bint leaf, flat
    float zeros


cdef inline double front_overhead(double below) noexcept nogil:
    """The entries of L that cost as much as one more front of a multifrontal factorization."""
    return 4 + 1.5 * below


cdef inline bint is_worth_merging(double zeros, int below, int other, bint frontal) noexcept nogil:
    if frontal:
        return zeros <= front_overhead(other)
    return zeros * entry_cost(below) <= overhead(other)


cdef void link_children(Tree tree, Group* group, bint frontal) noexcept nogil:
    """Find the scalar columns, whose subtrees hold only short ones, and link the others."""
    cdef int j, first, size = tree.graph.size
    cdef Group* g
    cdef Group* parent
    for j in range(size + 1):
        group[j].child = NONE
    for j in range(size):
        g, parent = group + j, group + tree.parent[j]
        g.head, g.width, g.below = j, 1, tree.count[j]
        g.leaf = g.level == 0 and g.child == NONE
        if g.child == NONE and g.below <= SCALAR_COUNT and not frontal:
            parent.level = max(parent.level, g.level + 1)
            continue
        g.level, first = NONE, parent.child
        if first != NONE and group[first].below > g.below:
            g.sibling, group[first].sibling = group[first].sibling, j
        else:
            g.sibling, parent.child = first, j


cdef void amalgamate(int size, Group* group, bint frontal) noexcept nogil:
    """Merge children into parents. The zeros of a run of merges are weighed together, since
    along a band each would pay alone, however wide the supernode had grown."""
    cdef int j, c
    cdef double added, zeros
    cdef Group* g
    cdef Group* child
    for j in range(size):
        g = group + j
        c = g.child
        while c != NONE:
            child = group + c
            added = <double>child.width * (g.width + g.below - child.below)
            zeros = added + g.zeros + child.zeros
            if added == 0 or is_worth_merging(zeros, g.below, child.below, frontal):
                child.head, g.zeros, g.leaf = j, zeros, False
                g.width += child.width
            c = child.sibling
    for j in range(size - 1, -1, -1):
        group[j].head = group[group[j].head].head


cdef void flatten(Tree tree, Group* group, int* seen, bint frontal) noexcept nogil:
    """Group the lone leaves of each supernode that have most of their rows in common."""
    cdef int j, c, q, new, head, size = tree.graph.size
    cdef const int* start = tree.graph.start
    cdef const int* neighbour = tree.graph.neighbour
    cdef double added
    cdef Group* g
    for j in range(size):
        group[j].child = NONE
    for j in range(size):
        if group[j].leaf and group[j].level == NONE and group[j].head == j and group[j].below:
            g = group + group[tree.parent[j]].head
            group[j].sibling, g.child = g.child, j
    for j in range(size):
        c, head = group[j].child, NONE
        while c != NONE:
            if head != NONE:
                g, new = group + head, 0
                for q in range(start[tree.node[c]], start[tree.node[c] + 1]):
                    new += seen[neighbour[q]] != head + 1
                added = g.below + new - group[c].below + <double>g.width * new
                if g.width < PANEL and is_worth_merging(added, g.below, group[c].below, frontal):
                    group[c].head, g.flat = head, True
                    g.width += 1
                    g.below += new
            head = group[c].head
            for q in range(start[tree.node[c]], start[tree.node[c] + 1]):
                seen[neighbour[q]] = head + 1
            c = group[c].sibling


cdef int number_scalars(int size, Group* group, int* by_length, int* next) noexcept nogil:
    """Number the scalar columns by level, so that neighbours in the order do not wait for each
    other, and then by length, so that the processor predicts their loops. Return their count."""
    cdef int j, k, total = 0
    cdef int place[SCALAR_COUNT + 2]
    for k in range(SCALAR_COUNT + 2):
        place[k] = 0
    for j in range(size):
        if group[j].level != NONE:
            place[group[j].below + 1] += 1
            next[group[j].level + 1] += 1
            total += 1
    for k in range(SCALAR_COUNT):
        place[k + 1] += place[k]
    for k in range(total):
        next[k + 1] += next[k]
    for j in range(size):
        if group[j].level != NONE:
            by_length[place[group[j].below]] = j
            place[group[j].below] += 1
    for k in range(total):
        j = by_length[k]
        group[j].number = next[group[j].level]
        next[group[j].level] += 1
    return total


cdef void lay_out(Partition partition, Group* group) noexcept nogil:
    cdef int j, column = partition.scalars, size = partition.tree.graph.size
    cdef const int* parent = partition.tree.parent
    cdef Group* g
    cdef Supernode* s
    for j in range(size):
        g = group + j
        if g.head == j:
            s = partition.supernode + g.number
            s.below, s.flat = g.below, g.flat
            s.parent = group[group[parent[j]].head].number if parent[j] < size else NONE
            s.first = column if g.level == NONE else g.number
            column += g.width if g.level == NONE else 0
    for j in range(size):
        g = group + group[j].head
        s = partition.supernode + g.number
        column = s.first + s.width
        s.width += 1
        partition.node[column], partition.owner[column] = partition.tree.node[j], g.number
        partition.column[partition.tree.node[j]] = column


@cython.final
cdef class Partition:
    """The final order of the columns of L: the scalar ones, then the others in postorder.

    A `frontal` partition, for the multifrontal method, has no scalar columns.
    """

    def __init__(self, Tree tree not None, bint frontal=False):
        cdef int j, size = tree.graph.size
        cdef Arena scratch = Arena()
        self.tree, self.arena, self.branches = tree, Arena(), 1
        cdef Group* group = <Group*>scratch.take(size + 1, sizeof(Group))
        with nogil:
            self.node, self.column, self.owner = (
                self.arena.ints(size), self.arena.ints(size), self.arena.ints(size))
            link_children(tree, group, frontal)
            amalgamate(size, group, frontal)
            flatten(tree, group, self.node, frontal)
            self.count = self.scalars = number_scalars(
                size, group, self.column, scratch.ints(size + 1))
            for j in range(size):
                if group[j].head == j and group[j].level == NONE:
                    group[j].number = self.count
                    self.count += 1
            self.supernode = <Supernode*>self.arena.take(self.count, sizeof(Supernode))
            lay_out(self, group)

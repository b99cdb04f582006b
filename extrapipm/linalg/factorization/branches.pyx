"""Dividing a large factor into branches, which are independent, and the trunk above them.

A branch is one subtree or several small ones. The division depends on the pattern alone, and it
fixes the order of every sum, so the number of threads cannot change a result.
"""

from libc.string cimport memcpy

from extrapipm.linalg.factorization.supernodes cimport Supernode, entry_cost, overhead
from extrapipm.linalg.kernels.blocks cimport PANEL
from extrapipm.linalg.memory cimport Arena

# Nanoseconds in a factorization and its solves, as in supernodes.pxd.
LEAST_WORK = 3e6  # a smaller factor stays whole: waking the threads would take much of the gain
HANDOVER = 2e3  # what it costs to pass a supernode of the trunk from one thread to another
cdef double SCALAR_COLUMN = 10, SCALAR_ENTRY = 6

cdef double FRACTION = 1 / 16.0  # of all the work, above which a subtree is cut
cdef double LEAST_GAIN = 0.2  # of a subtree's time, if threads are to be worth cutting it

cdef enum:
    TRUNK = -1

cdef struct Subtree:
    double work
    double span  # its time with any number of threads


cdef inline double own_work(Partition partition, int k) noexcept nogil:
    cdef Supernode* s = partition.supernode + k
    cdef double length = s.below + (0 if s.flat else s.width / 2.0)
    if k < partition.scalars:
        return SCALAR_COLUMN + SCALAR_ENTRY * length
    return overhead(s.below) + s.width * length * entry_cost(length)


cdef void weigh(Partition partition, Subtree* subtree, double handover) noexcept nogil:
    """The last subtree is the whole forest. Threads overlap all of a tall panel but its top."""
    cdef int k
    cdef double work
    cdef Supernode* s
    cdef Subtree* own
    cdef Subtree* parent
    for k in range(partition.count):
        s, own, work = partition.supernode + k, subtree + k, own_work(partition, k)
        own.work += work
        own.span += handover + work * min(1.0, <double>PANEL / (s.width / 2.0 + s.below))
        own.span = own.work if k < partition.scalars or s.flat else min(own.span, own.work)
        parent = subtree + (s.parent if s.parent >= 0 else partition.count)
        parent.work, parent.span = parent.work + own.work, max(parent.span, own.span)


cdef inline bint is_worth_cutting(Subtree* subtree, double limit) noexcept nogil:
    return subtree.work > limit and subtree.span < (1 - LEAST_GAIN) * subtree.work


cdef list assign(Partition partition, Subtree* subtree):
    """Give each supernode its branch, and return the work of each branch."""
    cdef int k, shared = TRUNK  # the branch that is collecting small subtrees
    cdef double limit = FRACTION * subtree[partition.count].work, collected = 0
    cdef Supernode* s
    cdef list works = []
    for k in range(partition.count - 1, -1, -1):
        s = partition.supernode + k
        if s.parent >= 0 and partition.supernode[s.parent].branch != TRUNK:
            s.branch = partition.supernode[s.parent].branch
        elif is_worth_cutting(subtree + k, limit):
            s.branch = TRUNK
        elif subtree[k].work > limit / 4:
            s.branch = len(works)
            works.append(subtree[k].work)
        else:
            if shared == TRUNK or collected > limit / 2:
                shared, collected = len(works), 0
                works.append(limit / 2)
            s.branch, collected = shared, collected + subtree[k].work
    return works


cdef int number(Partition partition, Subtree* subtree, list works, int* place) except -1:
    """Find each supernode's new place. The threads end together if the largest branches go first,
    and wait least if the trunk is in the order in which its supernodes can be finished."""
    cdef Arena scratch = Arena()
    cdef int k, branches = len(works), groups = 2 * branches
    cdef int* rank = scratch.ints(branches)
    cdef int* next = scratch.ints(groups + 1)
    cdef Supernode* s
    cdef list trunk = []
    for k, branch in enumerate(sorted(range(branches), key=works.__getitem__, reverse=True)):
        rank[<int>branch] = k
    for k in range(partition.count):
        s = partition.supernode + k
        if s.branch == TRUNK:
            s.branch = branches
            trunk.append((subtree[k].span, k))
        else:
            s.branch = rank[s.branch]
            next[s.branch + branches * (k >= partition.scalars) + 1] += 1
    for k in range(groups):
        next[k + 1] += next[k]
    for k in range(partition.count):
        s = partition.supernode + k
        if s.branch < branches:
            place[k] = next[s.branch + branches * (k >= partition.scalars)]
            next[s.branch + branches * (k >= partition.scalars)] += 1
    for k, (_, old) in enumerate(sorted(trunk)):
        place[<int>old] = next[groups] + k
    partition.branches = branches
    return 0


cdef int rearrange(Partition partition, const int* place) except -1:
    cdef Arena scratch = Arena()
    cdef int j, k, column = 0, size = partition.tree.graph.size
    cdef Supernode* s
    cdef Supernode* old = <Supernode*>scratch.take(partition.count, sizeof(Supernode))
    cdef int* node = scratch.ints(size)
    memcpy(old, partition.supernode, partition.count * sizeof(Supernode))
    memcpy(node, partition.node, size * sizeof(int))
    for k in range(partition.count):
        partition.supernode[place[k]] = old[k]
    for k in range(partition.count):
        s = partition.supernode + k
        for j in range(s.width):
            partition.node[column + j], partition.owner[column + j] = node[s.first + j], k
            partition.column[node[s.first + j]] = column + j
        s.first, s.parent = column, place[s.parent] if s.parent >= 0 else s.parent
        column += s.width
    return 0


cdef int divide(Partition partition) except -1:
    """Put the scalar columns in the order of their branches, then the other supernodes likewise,
    and the trunk last. A factor that threads would not speed up stays one branch."""
    cdef int k
    cdef double scalars = 0, panels = 0
    for k in range(partition.scalars):
        scalars += own_work(partition, k)
    for k in range(partition.scalars, partition.count):
        panels += own_work(partition, k)
    if panels <= max(LEAST_WORK, scalars):  # scalar columns are too quick to repay a permutation
        return 0
    cdef Arena scratch = Arena()
    cdef Subtree* subtree = <Subtree*>scratch.take(partition.count + 1, sizeof(Subtree))
    weigh(partition, subtree, HANDOVER)
    if not is_worth_cutting(subtree + partition.count, 0):
        return 0
    cdef int* place = scratch.ints(partition.count)
    number(partition, subtree, assign(partition, subtree), place)
    return rearrange(partition, place)

from extrapipm.linalg.memory cimport Arena
from extrapipm.linalg.ordering.tree cimport Tree

cdef struct Supernode:
    int first, width  # its columns
    int below  # rows under them
    int parent
    int branch  # see branches.pyx
    bint flat  # its columns are independent, so their own block of L is the identity


cdef class Partition:
    cdef Tree tree
    cdef int scalars, count  # supernodes; the first `scalars` are single short columns
    cdef int branches  # those of the trunk have this number as their branch
    cdef Supernode* supernode
    cdef int* node  # of each column
    cdef int* column  # of each node
    cdef int* owner  # the supernode of each column
    cdef Arena arena


cdef inline double overhead(double below) noexcept nogil:
    """Nanoseconds that a supernode adds to a factorization and its solves, whatever its width."""
    return 350 + below * (7 + 0.15 * below)


cdef inline double entry_cost(double below) noexcept nogil:
    """Nanoseconds that each entry adds to them."""
    return 1.2 + 0.02 * below

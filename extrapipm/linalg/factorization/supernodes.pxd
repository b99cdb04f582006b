from extrapipm.linalg.memory cimport Arena
from extrapipm.linalg.ordering.tree cimport Tree

cdef struct Supernode:
    int first, width  # its columns
    int below  # rows under them
    int parent
    bint flat  # its columns are independent, so their own block of L is the identity


cdef class Partition:
    cdef Tree tree
    cdef int scalars, count  # supernodes; the first `scalars` are single short columns
    cdef Supernode* supernode
    cdef int* node  # of each column
    cdef int* column  # of each node
    cdef int* owner  # the supernode of each column
    cdef Arena arena

from extrapipm.linalg.ordering.graph cimport Graph
from extrapipm.linalg.memory cimport Arena


cdef class Tree:
    cdef readonly Graph graph
    cdef readonly double entries, operations  # of L, and the multiplications that compute it
    # By position in a postorder:
    cdef int* node
    cdef int* parent  # graph.size at a root
    cdef int* count  # entries of L below the diagonal
    cdef Arena arena


cdef Tree minimum_degree_tree(Graph graph, const int* stage)

from extrapipm.linalg.ordering.graph cimport Graph

cdef int order_by_degree(Graph graph, const int* stage, int* order) except -1

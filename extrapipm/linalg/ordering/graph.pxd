from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.memory cimport Arena


cdef class Graph:
    cdef readonly int size
    cdef int* start
    cdef int* neighbour
    cdef int* entry  # of each edge, its index in H.data followed by A.data
    cdef char* postponed  # the nodes that every ordering puts last
    cdef Arena arena

    cdef void connect(self, Matrix H, Matrix A, int* end) noexcept nogil

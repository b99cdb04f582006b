from libc.stdint cimport int64_t, uint64_t

from extrapipm.linalg.memory cimport Arena

cdef enum:
    SEPARATOR = 2  # the side of a node that is in neither part 0 nor part 1

cdef struct Level:  # a graph with weights, and a split of it
    int size
    int* start
    int* neighbour
    int* strength  # of each edge
    int* weight  # of each node
    int* side


cdef class Refiner:
    cdef Arena arena
    cdef int64_t* heap  # gain and node in one number; a node is pushed again when its gain rises
    cdef int* gain
    cdef int* log  # the nodes that changed side in this pass
    cdef int* trial
    cdef int queued
    cdef int weight[3]  # of each side
    cdef uint64_t seed

    cdef int random(self, int bound) noexcept nogil
    cdef void push(self, int node) noexcept nogil
    cdef int pop(self) noexcept nogil
    cdef void enter(self, Level* g, int node, int other) noexcept nogil
    cdef bint sweep(self, Level* g, int to) noexcept nogil
    cdef double refine(self, Level* g) noexcept nogil
    cdef void grow(self, Level* g) noexcept nogil
    cdef double split(self, Level* g) noexcept nogil

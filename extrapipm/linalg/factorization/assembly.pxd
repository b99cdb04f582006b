from extrapipm.linalg.memory cimport Arena

cdef struct Branch:  # a front as the analysis predicts it, without delayed pivots
    int first, width  # its own columns
    int size  # those and the rows below
    int parent  # -1 at a root
    int rows  # where its rows below start, in `row` and `place`
    bint is_leaf, is_first_child
    Py_ssize_t offset  # of its block, in the room that the open fronts share


cdef class AssemblyTree:
    cdef int size, count
    cdef Branch* branch  # in postorder
    cdef int* node  # of each column
    cdef int* row
    cdef int* place  # of each such row, in the parent
    # The entries of the matrix below its diagonal, by columns.
    cdef int* start
    cdef int* entry_row
    cdef int* entry_place  # among the rows of the column's front
    cdef int* entry_source  # in H.data followed by A.data
    cdef Py_ssize_t capacity, entries, row_count  # for the open fronts, for L, and for L's indices
    cdef Arena arena

from extrapipm.linalg.memory cimport Arena

cdef struct Panel:  # up to PANEL columns of a supernode, stored as one block
    int width, below
    int top  # rows stored above those: `width`, or just the diagonal of a flat panel
    int first  # column
    int values  # where the block starts
    int rows  # where `rows` lists its own nodes, and then those below
    Py_ssize_t updates  # where its part of `updates` starts


cdef class Layout:
    cdef int size, scalars, panels, tallest
    cdef Py_ssize_t values  # stored numbers; one more takes the entries that are not used
    cdef Panel* panel
    cdef int* start  # of each scalar column, in both the values and `rows`, at its diagonal
    cdef int* rows
    # For each scalar column, where the product of each pair of its entries goes. For each panel
    # and each later one that it updates: that panel, the number of its columns that change, and
    # the places there of all the remaining rows.
    cdef int* updates
    cdef int* entry_place  # of H.data and then A.data
    cdef int* diagonal_place  # of each node
    cdef signed char* sign  # that each column's pivot should have
    cdef Arena arena

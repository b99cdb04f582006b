from extrapipm.linalg.memory cimport Arena

cdef struct Panel:  # up to PANEL columns of a supernode, stored as one block
    int width, below
    int top  # rows stored above those: `width`, or just the diagonal of a flat panel
    int first  # column
    int values  # where the block starts
    int rows  # where `rows` lists its own nodes, and then those below
    int in_trunk  # how many of the rows below belong to the trunk
    Py_ssize_t updates  # where its part of `updates` starts

cdef struct Branch:  # where its part of each list starts
    int scalars, panels
    Py_ssize_t updates  # of its scalar columns

cdef struct Entry:  # of K
    int source  # in H.data followed by A.data
    int place


cdef class Layout:
    cdef int size, scalars, panels, tallest, branches
    cdef Py_ssize_t values  # stored numbers
    cdef Panel* panel  # and a last one, which starts where they end
    cdef Branch* branch  # and a last one, whose panels are the trunk
    cdef int* start  # of each scalar column, in both the values and `rows`, at its diagonal
    cdef int* rows  # named by column, or in a factor of one branch by node
    # For each scalar column, where the product of each pair of its entries goes. For each panel
    # and each later one that it updates: that panel, the number of its columns that change, and
    # the places there of all the remaining rows.
    cdef int* updates
    cdef Entry* entry
    cdef int* entry_start  # of each column
    cdef int* diagonal_place  # of each column
    cdef int* node  # of each column
    cdef signed char* sign  # that each column's pivot should have
    cdef Arena arena


cdef inline bint is_whole(Layout layout) noexcept nogil:
    """Whether all of the factor is one branch."""
    return layout.branches == 1 and layout.branch[1].panels == layout.panels

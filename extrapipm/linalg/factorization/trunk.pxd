from extrapipm.linalg.factorization.layout cimport Layout
from extrapipm.linalg.memory cimport Arena
from extrapipm.linalg.threads.atomic cimport Counter

cdef struct Update:  # of a panel of the trunk, by an earlier panel
    int source
    int row  # the first of the source's rows below that takes part
    Py_ssize_t places  # where the layout's `updates` describes it

cdef struct Deposit:  # a sum that a branch's scalar columns leave for the trunk
    int slot, place  # both among the values

cdef struct Stage:  # a panel of the trunk, and where its part of each list starts
    int updates, trunk_updates  # the first, and the first that comes from the trunk
    int deposits
    int products  # its own entries in a forward solve, and then what it adds to the rows below
    Counter progress
    char apart[44]  # so that each counter has its own cache line


cdef class Trunk:
    cdef Layout layout
    cdef int panels, first_panel, first_column
    cdef Stage* stage  # and a last one, which starts where the lists end
    cdef int* stage_of  # each of its columns
    cdef Update* update
    cdef Deposit* deposit
    cdef int* slot_start  # of each branch, among the values
    # In a solve, each branch has copies of the entries of the trunk that it touches.
    cdef int* copy_start  # of each branch, in the vector
    cdef int* original  # of each copy
    cdef Arena arena

    cdef int list_updates(self) except -1 nogil
    cdef int divert_scalars(self) except -1
    cdef int divert_rows(self) except -1 nogil
    cdef void reset(self) noexcept nogil

cdef enum:
    # Multiply-adds, or their like, between two looks: about a millisecond. Shorter work always ends.
    WORK_BETWEEN_LOOKS = 20_000_000
    ENTRY_COST = 30  # of writing an entry to memory, in that unit

cpdef double swap_deadline(double deadline) noexcept nogil
cdef bint is_interrupted() noexcept nogil
cdef int check_interrupts() except -1 nogil


cdef inline int count_work(double* unchecked, double work) except -1 nogil:
    """Add to the work since the last check, and check if that is due."""
    unchecked[0] += work
    if unchecked[0] < WORK_BETWEEN_LOOKS:
        return 0
    unchecked[0] = 0
    return check_interrupts()

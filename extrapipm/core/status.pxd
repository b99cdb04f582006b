# The numbers of `extrapipm.status`, for code without the GIL.

cdef enum:
    SOLVED = 0
    LIMIT = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    NUMERICAL = 4
    STOPPED = 99

cdef class Budget:
    cdef public int maxiter
    cdef readonly double deadline
    cdef double next_look  # when Python is next asked for signals

    cdef int is_late(self) except -1 nogil
    cdef int is_spent(self, int iterations) except -1 nogil


cdef Budget new_budget(int maxiter, double deadline)

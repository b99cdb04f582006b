"""What ends a run from outside: the limits on iterations and time, and Ctrl-C."""

from cpython.exc cimport PyErr_CheckSignals
from cpython.time cimport perf_counter

# Taking the GIL can mean waiting 5 ms for another thread, so it is done seldom.
cdef double SECONDS_BETWEEN_LOOKS = 0.1


cdef class Budget:
    """`deadline` is a value of `time.perf_counter`, or infinity."""

    def __init__(self, int maxiter, double deadline):
        self.maxiter, self.deadline = maxiter, deadline

    cdef int is_late(self) except -1 nogil:
        """Whether the deadline has passed. After Ctrl-C it raises KeyboardInterrupt."""
        cdef double now = perf_counter()
        if now >= self.next_look:
            if self.next_look:
                with gil:
                    PyErr_CheckSignals()
            self.next_look = now + SECONDS_BETWEEN_LOOKS
        return now >= self.deadline

    cdef int is_spent(self, int iterations) except -1 nogil:
        return iterations >= self.maxiter or self.is_late()


cdef Budget new_budget(int maxiter, double deadline):
    cdef Budget budget = Budget.__new__(Budget)
    budget.maxiter, budget.deadline = maxiter, deadline
    return budget

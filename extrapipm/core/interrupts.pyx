"""Ending a long ordering or factorization at Ctrl-C, or at the deadline of the thread's run.

The deadline belongs to the thread, so it reaches every factorization that a run makes, the
auxiliary ones too. Whoever sets it catches `OutOfTime`, and puts the earlier deadline back.
"""

from cpython.exc cimport PyErr_SetNone
from cpython.time cimport perf_counter


cdef extern from "Python.h":
    """
    #include <float.h>
    #ifdef _MSC_VER
    static __declspec(thread) double deadline_here = DBL_MAX, next_signal_look;
    #else
    static __thread double deadline_here = DBL_MAX, next_signal_look;
    #endif
    """
    double deadline_here, next_signal_look
    int PyErr_CheckSignals() noexcept

# Taking the GIL can mean waiting 5 ms for another thread, so it is done seldom.
cdef double SECONDS_BETWEEN_SIGNAL_LOOKS = 0.1


class OutOfTime(Exception):
    """The deadline passed within an ordering or a factorization, which is now of no use."""


cpdef double swap_deadline(double deadline) noexcept nogil:
    """Set this thread's deadline, a value of `time.perf_counter`, and return the earlier one."""
    global deadline_here
    cdef double earlier = deadline_here
    deadline_here = deadline
    return earlier


cdef bint is_interrupted() noexcept nogil:
    """If so, the exception is set, and the caller must return -1 once it has tidied up."""
    global next_signal_look
    cdef double now = perf_counter()
    if now >= next_signal_look:
        next_signal_look = now + SECONDS_BETWEEN_SIGNAL_LOOKS
        with gil:
            if PyErr_CheckSignals():
                return True
    if now < deadline_here:
        return False
    with gil:
        PyErr_SetNone(out_of_time)
    return True


cdef int check_interrupts() except -1 nogil:
    return -is_interrupted()


cdef object out_of_time = OutOfTime

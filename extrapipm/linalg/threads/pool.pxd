from extrapipm.core.interrupts cimport WORK_BETWEEN_LOOKS
from extrapipm.linalg.threads.atomic cimport Counter

cdef enum:
    MOST_THREADS = 16  # a factor is cut into too few tasks for more

cdef struct Worker:  # one thread's part in a job
    int number  # 0 for the thread that shared the job out
    double work  # since it last looked for an interrupt
    Counter* is_called_off
    unsigned int mode  # of its arithmetic outside the job

ctypedef void (*Task)(void* context, int index, Worker* worker) noexcept nogil

cdef int thread_count() noexcept nogil
cdef int fraction(Task task, void* context, int count, int threads) except -1 nogil
cdef bint must_stop(Worker* worker) noexcept nogil
cdef bint wait_for(Worker* worker, Counter* counter, int value) noexcept nogil


cdef inline bint stops_after(Worker* worker, double work) noexcept nogil:
    """Count so many multiply-adds, and say whether the task should return unfinished."""
    worker.work += work
    return worker.work > WORK_BETWEEN_LOOKS and must_stop(worker)

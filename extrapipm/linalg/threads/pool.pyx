"""A pool of helper threads, on Python's own portable threads and locks.

OpenMP would need a runtime that Apple's compiler lacks and that, in GCC's version, hangs after a
fork. Helpers never touch Python. They start when first needed and end when idle.

The pool serves one job at a time. Its owner takes tasks like any helper, so it never waits for one
that is asleep, and a thread that finds the pool in use does its job alone.
"""

from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_release_lock,
    PyThread_type_lock)
from cpython.time cimport perf_counter
from libc.string cimport memset

from extrapipm.core.interrupts cimport is_interrupted
from extrapipm.linalg.kernels.underflow cimport flush_subnormals, restore_subnormals
from extrapipm.linalg.threads.atomic cimport counter_add, counter_read, counter_replace, counter_swap

import os

from extrapipm.linalg.threads import limit


cdef extern from "Python.h" nogil:
    """
    #ifdef _WIN32
    __declspec(dllimport) int __stdcall SwitchToThread(void);
    #define yield_processor SwitchToThread
    #else
    #include <sched.h>
    #define yield_processor sched_yield
    #endif
    #ifdef _MSC_VER
    static __declspec(thread) int is_alone;
    #else
    static __thread int is_alone;
    #endif
    static int thread_limit = 1;
    /* threadpoolctl finds a library by its file's name and its symbols. */
    Py_EXPORTED_SYMBOL int extrapipm_get_num_threads(void) { return thread_limit; }
    Py_EXPORTED_SYMBOL void extrapipm_set_num_threads(int count) {
        thread_limit = count < 1 ? 1 : count;
    }
    """
    int is_alone
    int extrapipm_get_num_threads() noexcept
    void extrapipm_set_num_threads(int count) noexcept
    void yield_processor() noexcept
    unsigned long PyThread_start_new_thread(void (*function)(void*) noexcept nogil, void*) noexcept
    unsigned long PYTHREAD_INVALID_THREAD_ID
    int PyThread_acquire_lock_timed(PyThread_type_lock, long long microseconds, int signals) noexcept
    int PY_LOCK_ACQUIRED

cdef enum:
    ABSENT, ASLEEP, AWAKE

cdef int SPINS = 2000  # reads of a counter before a waiting thread offers its core to others
cdef double SECONDS_AWAKE = 3e-4  # after a job, since waking costs a third of that
cdef long long MICROSECONDS_ASLEEP = 500_000

cdef struct Job:
    Task task
    void* context
    int count, threads
    Counter next, is_called_off

cdef struct Helper:
    Counter state
    PyThread_type_lock alarm  # held, except to wake the helper

cdef struct Pool:
    Counter is_taken
    Counter open_job  # its serial number, or 0
    Counter visitors  # helpers that may be reading the job
    int serial
    Job* job
    Helper helper[MOST_THREADS]

cdef Pool pool


cdef int thread_count() noexcept nogil:
    return 1 if is_alone else min(extrapipm_get_num_threads(), <int>MOST_THREADS)


cdef bint must_stop(Worker* worker) noexcept nogil:
    worker.work = 0
    if worker.number == 0 and not counter_read(worker.is_called_off):
        restore_subnormals(worker.mode)  # for the user's signal handlers
        if is_interrupted():
            counter_swap(worker.is_called_off, True)
        flush_subnormals()
    return counter_read(worker.is_called_off)


cdef bint wait_for(Worker* worker, Counter* counter, int value) noexcept nogil:
    """Until an earlier task has raised the counter to this value. False if the job is called off."""
    cdef int spins = 0
    while counter_read(counter) < value:
        if spins < SPINS:
            spins += 1
        elif must_stop(worker):
            return False
        else:
            yield_processor()
    return True


cdef void take_tasks(Job* job, Worker* worker) noexcept nogil:
    cdef int index
    while not counter_read(&job.is_called_off) and (index := counter_add(&job.next, 1)) < job.count:
        job.task(job.context, index, worker)


cdef bint is_woken(Helper* helper) noexcept nogil:
    """Sleep until the next job. False means that none came, and the helper has left the pool."""
    counter_swap(&helper.state, ASLEEP)
    if PyThread_acquire_lock_timed(helper.alarm, MICROSECONDS_ASLEEP, 0) == PY_LOCK_ACQUIRED:
        return True
    if counter_replace(&helper.state, ASLEEP, ABSENT):
        return False
    PyThread_acquire_lock(helper.alarm, WAIT_LOCK)  # it is being woken just now
    return True


cdef void serve(void* helper) noexcept nogil:
    cdef Worker worker = Worker(<Helper*>helper - pool.helper, 0, NULL, flush_subnormals())
    cdef int serial, served = 0
    cdef double bedtime = perf_counter() + SECONDS_AWAKE
    while True:
        serial = counter_read(&pool.open_job)
        if serial and serial != served:
            served = serial
            counter_add(&pool.visitors, 1)
            if counter_read(&pool.open_job) == serial and worker.number < pool.job.threads:
                worker.is_called_off = &pool.job.is_called_off
                take_tasks(pool.job, &worker)
                bedtime = perf_counter() + SECONDS_AWAKE
            counter_add(&pool.visitors, -1)
        elif perf_counter() < bedtime:
            yield_processor()
        elif is_woken(<Helper*>helper):
            bedtime = perf_counter() + SECONDS_AWAKE
        else:
            return


cdef void wake(Helper* helper) noexcept nogil:
    """Where the system refuses a thread, the job is done without it."""
    cdef int state = counter_swap(&helper.state, AWAKE)
    if state == ASLEEP:
        PyThread_release_lock(helper.alarm)
    elif state == ABSENT:
        with gil:
            if helper.alarm == NULL and (alarm := PyThread_allocate_lock()) != NULL:
                PyThread_acquire_lock(alarm, WAIT_LOCK)
                helper.alarm = alarm
            if not helper.alarm or PyThread_start_new_thread(serve, helper) == PYTHREAD_INVALID_THREAD_ID:
                counter_swap(&helper.state, ABSENT)


cdef void lead(Job* job, Worker* worker) noexcept nogil:
    cdef int k, spins = 0
    pool.job, pool.serial = job, pool.serial % 1_000_000_000 + 1
    counter_swap(&pool.open_job, pool.serial)
    for k in range(1, job.threads):
        wake(pool.helper + k)
    take_tasks(job, worker)
    counter_swap(&pool.open_job, 0)
    while counter_read(&pool.visitors):
        if spins < SPINS:
            spins += 1
        else:
            must_stop(worker)
            yield_processor()


cdef int fraction(Task task, void* context, int count, int threads) except -1 nogil:
    """Run the tasks 0 to count - 1 on at most so many threads.

    They are begun in order, so a task may wait for an earlier one. After an interrupt some are left
    undone, and the exception is raised once no helper is at work. Tasks flush subnormal numbers.
    """
    cdef Job job = Job(task, context, count, min(threads, count), 0, False)
    cdef Worker worker = Worker(0, 0, &job.is_called_off, flush_subnormals())
    if job.threads > 1 and counter_replace(&pool.is_taken, False, True):
        lead(&job, &worker)
        counter_swap(&pool.is_taken, False)
    else:
        take_tasks(&job, &worker)
    restore_subnormals(worker.mode)
    return -job.is_called_off


def get_limit():
    return extrapipm_get_num_threads()


def set_limit(int threads):
    extrapipm_set_num_threads(threads)


def work_alone(bint alone):
    """Say whether this thread does without helpers, and return the earlier answer."""
    global is_alone
    earlier, is_alone = bool(is_alone), alone
    return earlier


def count_helpers():
    return sum([counter_read(&pool.helper[k].state) != ABSENT for k in range(MOST_THREADS)])


def forget_helpers():
    """A forked child has none of its parent's other threads."""
    memset(&pool, 0, sizeof(Pool))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=forget_helpers)
set_limit(min(limit.default_threads(), MOST_THREADS))
limit.register_with_threadpoolctl()

# Letting other threads run during a long pass. For a short one, waiting to get the GIL back would
# take longer than the pass. Nothing between the two calls may touch Python or raise.

cdef extern from "Python.h":
    void* PyEval_SaveThread()
    void PyEval_RestoreThread(void* thread)


cdef inline void* release_if_long(double entries) noexcept:
    return PyEval_SaveThread() if entries > 20000 else NULL


cdef inline void reacquire(void* thread) noexcept:
    if thread != NULL:
        PyEval_RestoreThread(thread)

cimport cython

from extrapipm.path.record cimport Record
from extrapipm.qp.loop cimport Loop
from extrapipm.qp.presolve cimport Presolve
from extrapipm.qp.program cimport Program
from extrapipm.qp.solution cimport Solution
from extrapipm.qp.workspace cimport Workspace


cdef class Outcome:
    cdef readonly int status, nit
    cdef public long nfactor, nsolve
    cdef readonly Solution solution
    cdef readonly bytes steps
    cdef readonly object certificate

    cpdef Outcome decide(self, int proposed, Solution solution, object certificate=*)


@cython.final
cdef class Solver:
    cdef readonly Workspace work
    cdef str linear_solver
    cdef Record record
    cdef bint forgets
    cdef bint is_old  # the workspace was made for earlier data
    # Of the solve that is under way:
    cdef Loop loop
    cdef Solution warm
    cdef Outcome outcome
    cdef int status

    cpdef Workspace workspace_for(self, Presolve presolve, str linear_solver, bint defers=*)
    cdef int prepare(self, Program program, object options, double deadline, object watcher, Solution warm) except -1
    cdef int iterate(self) except -1 nogil
    cdef int run_until_deadline(self) except -1
    cdef int run(self) except -1 nogil
    cdef tuple settle(self, Loop loop)
    cdef int choose_new_units(self) except -1 with gil
    cdef Outcome finish(self)

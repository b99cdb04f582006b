"""One solve from beginning to end: presolve, the start, the loop, and the verdict."""

cimport cython
from libc.math cimport INFINITY

from extrapipm.core.budget cimport new_budget
from extrapipm.core.interrupts cimport swap_deadline
from extrapipm.core.status cimport INFEASIBLE, LIMIT, NUMERICAL, SOLVED, UNBOUNDED
from extrapipm.qp.loop cimport DIVERGING
from extrapipm.qp.workspace cimport PASSES

from extrapipm.core.interrupts import OutOfTime
from extrapipm.qp import recovery
from extrapipm.qp.auxiliary import without_objective

cdef enum:
    MAXITER = 300
    MONOTONE_MAXITER = 1000
    NONCONVEX = -4  # in place of a status


cdef class Outcome:
    """The end of a solve. Only `decide` sets a status."""

    cpdef Outcome decide(self, int proposed, Solution solution, object certificate=None):
        """Success needs a point that passed the test, and the other claims a certificate."""
        if solution is None:
            raise TypeError("an outcome needs a point")
        cdef bint is_claim = proposed == INFEASIBLE or proposed == UNBOUNDED
        cdef bint holds = solution.is_optimal if proposed == SOLVED else certificate is not None or not is_claim
        self.status, self.solution, self.certificate = proposed if holds else NUMERICAL, solution, certificate
        self.steps = self.steps or b""
        return self


@cython.final
cdef class Solver:
    """Keeps its workspace for the next program with the same pattern. If it `forgets`, it keeps
    only the memory, and its results do not depend on what it solved before.

    A solve has three stages, so that a batch can run the middle ones with one release of the GIL.
    """

    def __cinit__(self, bint forgets=False):
        self.record, self.forgets = Record.__new__(Record), forgets

    def solve(self, Program program not None, options, double deadline):
        """None means that the program is not convex."""
        self.prepare(program, options, deadline, None, None)
        with nogil:
            self.iterate()
        return self.finish()

    cpdef Workspace workspace_for(self, Presolve presolve, str linear_solver, bint defers=False):
        cdef Workspace work = self.work
        self.work = self.loop = None  # an interrupted update must not be used again
        cdef bint fits = work is not None and linear_solver == self.linear_solver and (
            linear_solver == "auto" and work.recycle(presolve) if self.forgets else work.update(presolve))
        self.is_old = fits and not self.forgets
        if not fits:
            work = None  # so that both are not in memory at once
            work = Workspace.__new__(Workspace, presolve, linear_solver, PASSES, None, defers)
        work.kkt.nfactor = work.kkt.nsolve = 0
        self.work, self.linear_solver = work, linear_solver
        return work

    cdef int prepare(self, Program program, object options, double deadline, object watcher, Solution warm) except -1:
        cdef Presolve presolve = Presolve.__new__(Presolve, program, None, self.work is None or self.forgets)
        self.outcome, self.warm, self.loop = None, warm, None
        if presolve.conflict and (refusal := recovery.conflict(presolve, options)):
            self.outcome = Outcome().decide(*refusal)
            return 0
        if presolve.has_runaway and (proof := recovery.runaway(presolve)):
            self.outcome = Solver().solve(without_objective(program), options, deadline)
            found = recovery.Proposal(self.outcome.status, self.outcome.solution, self.outcome.certificate)
            self.outcome.decide(*recovery.unbounded_if_feasible(program, proof, found, options))
            return 0
        if (maxiter := options.maxiter) is None:
            maxiter = MONOTONE_MAXITER if options.strategy == "monotone" else MAXITER
        self.record.count = 0
        cdef double outer = swap_deadline(deadline)
        try:
            self.loop = Loop.__new__(Loop, self.workspace_for(presolve, options.linear_solver, True), options,
                                     new_budget(maxiter, deadline), self.record, watcher)
        except OutOfTime:
            self.outcome = Outcome().decide(LIMIT, recovery.first_guess(program, options, warm))
        finally:
            swap_deadline(outer)
        return 0

    cdef int iterate(self) except -1 nogil:
        if self.loop is None:
            return 0
        cdef double outer = swap_deadline(self.loop.budget.deadline)
        try:
            if self.loop.budget.deadline == INFINITY:
                return self.run()
            with gil:
                return self.run_until_deadline()
        finally:
            swap_deadline(outer)

    cdef int run_until_deadline(self) except -1:
        try:
            with nogil:
                self.run()
        except OutOfTime:
            self.work.forget_factors()
            self.status = LIMIT
            if not self.record.count:
                guess = recovery.first_guess(self.work.program.presolve.program, self.loop.options, self.warm)
                self.outcome, self.loop = Outcome().decide(LIMIT, guess), None
                self.outcome.nfactor, self.outcome.nsolve = self.work.kkt.nfactor, self.work.kkt.nsolve
        return 0

    cdef int run(self) except -1 nogil:
        if not self.work.scale():
            self.choose_new_units()
        if not self.work.is_convex():
            self.status = NONCONVEX
            return 0
        self.status = NUMERICAL if self.warm is None else self.loop.iterate_from(self.warm)
        if self.status == NUMERICAL or self.status == DIVERGING:
            if self.is_old and self.work.has_drifted():
                self.choose_new_units()
                self.work.is_known_convex = True
            self.loop.start_at_zero()
            self.status = self.loop.iterate(INFINITY)
        return 0

    cdef int choose_new_units(self) except -1 with gil:
        self.loop = recovery.restarted(self.loop)
        self.work = self.loop.work
        return 0

    cdef tuple settle(self, Loop loop):
        cdef double outer = swap_deadline(loop.budget.deadline)
        try:
            return recovery.settle(loop, self.status)
        except OutOfTime:
            self.work.forget_factors()
            return loop, (LIMIT, loop.solution(), None)
        finally:
            swap_deadline(outer)

    cdef Outcome finish(self):
        cdef Loop loop = self.loop
        cdef Outcome outcome = self.outcome
        self.loop = self.outcome = self.warm = None
        if loop is None or self.status == NONCONVEX:
            return outcome
        outcome = Outcome.__new__(Outcome)
        if self.status == NUMERICAL or self.status == DIVERGING or (loop.is_solved
                                                                    and loop.test.solution.offset_excess > 1):
            loop, proposal = self.settle(loop)
            outcome.decide(*proposal)
        else:
            outcome.decide(self.status, loop.test.solution if loop.is_solved else loop.solution())
        outcome.nit, outcome.steps = self.record.count, self.record.packed()
        outcome.nfactor, outcome.nsolve = loop.work.kkt.nfactor, loop.work.kkt.nsolve
        return outcome

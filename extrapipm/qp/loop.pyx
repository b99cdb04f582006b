"""The interior-point iteration for a convex QP."""

cimport cython
from libc.math cimport INFINITY, sqrt

from extrapipm.core.optimality cimport Ratios, Tolerance, read_tolerance, worst
from extrapipm.core.precision cimport ROUNDING
from extrapipm.core.status cimport LIMIT, NUMERICAL, SOLVED, STOPPED
from extrapipm.core.vectors cimport copy
from extrapipm.linalg.memory cimport doubles
from extrapipm.path.record cimport ACTIVE_SET
from extrapipm.qp.program cimport ratios_of
from extrapipm.qp.start cimport centre, overshoot, place, violation
from extrapipm.qp.strategies cimport choose_strategy

cdef double FLOOR = 1e-3  # of the gap allowed. A lower mu would only spoil the matrix while the residuals fall

cdef double COLD = 0.5  # of the sizes that the data suggest
cdef double SHORT = 0.05  # a step below this hints that they were too small
cdef double OUTGROWN = 100, ABSURD = 1e30
cdef double EARLY = 1e-3  # of the first dual residual: below this, a new start would waste more than it saves
cdef int ENLARGEMENTS = 2

cdef double FAR = 0.5  # after so large a relative change of the data, an old solution is no help
cdef double PUSH = 0.5, LEAST_PUSH = 1e-4  # of a warm start into the interior
cdef int WARM_CORRECTIONS = 4
# A warm run that has not cut its residuals to this share in these steps is given up.
cdef double TRIAL_STEPS = 4, TRIAL_GAIN = 0.5

cdef Tolerance NEAR = Tolerance(1e-2, 1e-2, False, 1)  # from where the active set may be guessed
cdef int FEW_ROWS = 8  # variables for each row
cdef double UNCLEAR = 0.05  # for a cheap try: the share of pairs that may be unclear,
cdef int CORRECTIONS = 2  # and the retries
cdef int POLISH_PAUSE = 3
cdef double HOPELESS = 1e3  # a point this far from resolved is not worth a polish
cdef double WITHIN_REACH = 0.3 / FLOOR
cdef double NEGLIGIBLE = 1e-3  # of the tolerance: errors below this are equally good


@cython.final
cdef class Loop:
    """Start it, then run it. It can be run again after it returns.

    `watcher(solution, step)` is called after each iteration, and ends the run by returning True.
    """

    def __cinit__(self, Workspace work not None, options, Budget budget not None, Record record=None, watcher=None):
        self.work, self.options, self.budget, self.watcher = work, options, budget, watcher
        self.record = Record.__new__(Record) if record is None else record
        self.point, self.previous, self.trial = work.point, work.previous, work.trial
        self.strategy = choose_strategy(work, options)
        self.regularization = Regularization.__new__(Regularization)
        self.regularization.work = work
        self.test = Termination.__new__(Termination, work)
        self.test.tolerance = read_tolerance(options)
        work.resolution.is_in_use = False
        self.polishes = options.polish
        # The paper's method never jumps.
        self.guesses = self.polishes and work.limits.pairs and options.strategy != "monotone"

    cdef int iterate(self, double pause) except? -3 nogil:
        """Until there is a status to return, or `pause` steps in all."""
        while True:
            if self.test.excess <= 1 and self.finishes():
                return SOLVED
            if self.budget.is_spent(self.record.count):
                return LIMIT
            if self.record.count >= pause:
                return PAUSED
            if self.test.has_stalled():
                self.is_solved = self.test.falls_back()
                return SOLVED if self.is_solved else NUMERICAL
            if self.guesses and self.jumps_to_solution():
                return SOLVED

            self.regularization.factor(self.point)
            self.strategy.skew = 1
            self.strategy.step(self.least_mu())  # the next mu, the series, and a step on it
            if self.strategy.move.theta < SHORT and self.enlarges_start():
                continue
            if not self.takes(self.strategy.move):
                continue

            if self.report(self.strategy.move, self.point, self.work.series):
                return STOPPED
            if self.test.diverges():
                return DIVERGING

    cdef double least_mu(self) noexcept nogil:
        cdef double gap = self.point.gap_tolerance(self.test.tolerance) / self.work.program.objective_unit
        if self.work.resolution.is_in_use:
            return 0
        return FLOOR * gap / max(self.work.limits.pairs, 1)

    cdef bint takes(self, Move move) noexcept nogil:
        """Make the trial point the iterate, unless rounding has spoiled the step."""
        cdef Ratios ratios = self.trial.ratios(self.test.tolerance)
        cdef bint primal_leads, dual_leads
        primal_leads, dual_leads = self.test.leading_residuals(self.trial, ratios)
        self.test.progress.idle = self.test.progress.idle + 1
        self.has_stepped = self.regularization.accepts(self.point, self.trial, move.theta, self.strategy.skew,
                                                       primal_leads, dual_leads)
        if self.has_stepped:
            self.test.keep_best(worst(ratios))
            self.previous.swap(self.point)
            self.point.swap(self.trial)
            self.test.note(ratios)
        return self.has_stepped

    cdef int report(self, Move move, QPIterate point, Series series) except -1 nogil:
        """Record a step, and say whether the watcher asks to stop."""
        self.record.add(move, point.distance(move.mu), series)
        if self.watcher is None:
            return False
        self.test.verify(point)
        with gil:
            return bool(self.watcher(self.test.solution, self.record.last()))

    # The start.

    cdef void start(self, const double* x, const double* multiplier, Start sizes) noexcept nogil:
        """Begin near a point, with equal products s z."""
        self.test.keep_best(INFINITY)
        place(self.point, x, multiplier)
        centre(self.point, sizes)
        self.sizes = sizes
        self.begin()

    cdef void begin(self) noexcept nogil:
        self.has_stepped, self.enlargements, self.next_polish = False, 0, 0
        self.strategy.reset()
        self.regularization.reset()
        self.test.begin()

    cdef void start_at_zero(self) noexcept nogil:
        """Steps of high order make up for so poor a start faster than a factorization would."""
        self.start(NULL, NULL, Start(COLD * self.work.program.primal_size, COLD * self.work.program.dual_size))
        self.enlargements = ENLARGEMENTS

    cdef int enlarges_start(self) except -1 nogil:
        """After a short step, start again from the sizes that Newton's step shows.

        That is worth it at the very start, and later if a falling objective has drawn x far away.
        """
        cdef int left = self.enlargements - 1
        cdef bint is_drawn = (self.point.errors.objective < min(0.0, self.previous.errors.objective)
                              and self.point.size.x > OUTGROWN * self.sizes.slack
                              and self.point.dual > EARLY * self.sizes.multiplier)
        if left < 0 or self.work.resolution.is_in_use or (self.has_stepped and not is_drawn):
            return False
        self.work.series.begin(self.point.w, self.point.r, 0)
        cdef Start needed = overshoot(self.point, self.work.series.term[1])
        if not 2 < max(needed.slack / self.sizes.slack, needed.multiplier / self.sizes.multiplier) < ABSURD:
            return False
        self.start(NULL, NULL, Start(max(needed.slack, self.sizes.slack, self.point.size.x),
                                     max(needed.multiplier, self.sizes.multiplier)))
        self.enlargements = left
        return True

    cdef int iterate_from(self, Solution earlier) except? -3 nogil:
        """Run from the solution of a program with other data. NUMERICAL asks for a cold start.

        New data change only the residual. Often the old active set, or one a few corrections away,
        still gives the solution. Otherwise the old point is pushed off its limits, by as much as
        the data have moved, and the series extrapolates from there.
        """
        cdef double* x = self.work.best.x
        cdef double* multiplier = self.work.best.multiplier
        if not self.work.limits.pairs:
            return NUMERICAL
        self.work.program.reduce(earlier.point, earlier.multiplier, x, multiplier)
        place(self.point, x, multiplier)
        self.point.measure()
        cdef double primal = self.point.size.primal, dual = self.point.size.dual
        cdef double moved = max(self.point.dual / dual, violation(self.point) / primal)
        if not self.point.errors.gap < INFINITY:
            return NUMERICAL
        if self.guesses and not self.budget.is_spent(0):
            self.work.active_set.read(self.point)
            self.work.active_set.solve(self.point, not self.work.active_set.is_new(), WARM_CORRECTIONS)
            if self.ends_at_polish():
                return SOLVED
        if not moved < FAR:
            return NUMERICAL
        cdef double push = max(PUSH * sqrt(moved), LEAST_PUSH)
        self.start(x, multiplier, Start(push * primal, push * dual))
        cdef double distance = self.point.distance(0)
        cdef int status = self.iterate(TRIAL_STEPS)
        if status != PAUSED:
            return status
        return self.iterate(INFINITY) if max(self.point.primal, self.point.dual) < TRIAL_GAIN * distance else NUMERICAL

    # The end.

    cdef int jumps_to_solution(self) except -1 nogil:
        """Try the active set, if the last step has made plain which limits belong to it."""
        if not self.has_stepped or self.work.resolution.is_in_use or worst(ratios_of(&self.point.errors, NEAR)) > 1:
            return False
        # With few rows, a try factors only the free variables' block: it may well be bolder.
        cdef bint is_cheap = FEW_ROWS * self.work.program.m <= self.work.program.n and self.work.program.H.dense
        cdef int unclear = self.work.active_set.guess(self.previous, self.point)
        if unclear > is_cheap * UNCLEAR * self.work.limits.pairs or not self.work.active_set.is_new():
            return False
        self.work.active_set.solve(self.point, False, is_cheap * CORRECTIONS)
        if self.work.active_set.is_inexact():  # the path may yet lead to a better guess
            return False
        return self.ends_at_polish()

    cdef int ends_at_polish(self) except -1 nogil:
        """End with a step to the point of the active set, if it is a solution."""
        if self.accepts_polish(1):
            self.report(Move(0, 1, 1, ACTIVE_SET), self.trial, None)
        return self.is_solved

    cdef bint accepts_polish(self, double most) noexcept nogil:
        self.is_solved = (self.test.accepts(self.trial, most) and self.test.solution.offset_excess <= 1
                          and self.test.resolves(self.trial))
        self.test.solution.is_ill_determined = self.is_solved and self.work.active_set.is_nearly_singular
        return self.is_solved

    cdef int finishes(self) except -1 nogil:
        """Test the point on the user's data, and take its polish where that is better."""
        cdef bint is_exact = not self.work.limits.pairs and (
            self.point.dual <= ROUNDING * self.point.size.dual or not self.work.program.H.dense)
        if self.work.resolution.is_in_use and self.test.unresolved > HOPELESS:
            return False
        # After a polish has failed, the next waits for a few steps, or for a point that passes.
        if self.record.count < self.next_polish and not self.test.accepts(self.point, 1):
            return False
        if self.polishes and self.has_stepped and not is_exact:
            self.next_polish = self.record.count + POLISH_PAUSE
            self.work.active_set.guess(self.previous, self.point)
            self.work.active_set.solve(self.point, self.work.limits.pairs > 0, 1)
            self.accepts_polish(max(self.test.excess, NEGLIGIBLE))
        if self.is_solved or not self.test.accepts(self.point, 1):
            return self.is_solved
        # A few more steps remove a small excess. A large one takes a run from another origin.
        if not 1 < self.test.solution.offset_excess <= WITHIN_REACH:
            self.is_solved = self.test.resolves(self.point)
            if not self.is_solved:
                self.test.start_resolving()
        return self.is_solved

    # For the rare paths, which are in Python.

    def start_cold(self):
        self.start_at_zero()

    def start_at(self, w):
        """Begin at an interior point of the scaled program."""
        self.work.forget_factors()
        self.test.keep_best(INFINITY)
        copy(self.work.limits.size, doubles(w, self.work.limits.size), self.point.w)
        self.point.measure()
        self.begin()

    def run(self, double pause=INFINITY):
        with nogil:
            status = self.iterate(pause)
        return status

    def accepts_stall(self):
        """Whether the best point is good enough for a run that can get no further."""
        best = self.point if self.test.is_at_best else self.work.best
        self.is_solved = self.test.accepts(best, self.test.tolerance.acceptable)
        return self.is_solved

    def solution(self, bint present=False):
        """A copy of the solution. If none was found, of the best point or the `present` one."""
        cdef Solution found = Solution(self.test.solution.program)
        if present and not self.is_solved:
            self.test.verify(self.point)
        elif not self.is_solved:
            self.test.verify_best()
        found.copy_from(self.test.solution)
        return found

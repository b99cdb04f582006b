"""The solution of the quadratic model at an iterate, as in sequential quadratic programming.

Without Hessians each iteration costs the user a gradient, and factorizations are cheap beside it.
So the model is solved in full: from a guess of its active limits, or else by the QP solver.
"""

cimport cython
from libc.math cimport INFINITY

from extrapipm.core.status cimport SOLVED
from extrapipm.core.vectors cimport add_scaled, copy, largest
from extrapipm.nlp.active_set cimport GUESSES
from extrapipm.nlp.point cimport new_point
from extrapipm.nlp.scaled cimport LEAST_SLACK
from extrapipm.path.limits cimport Limits
from extrapipm.qp.solution cimport Solution

from extrapipm.options import Options

cdef double BARRIER = 1e-7  # times the squared residual: mu must not slow a superlinear rate
cdef double GREATEST_MULTIPLIER = 1e6  # relative to the gradient; beyond it the model is taken as infeasible
cdef double GREATEST_GROWTH = 10  # unless they grew gradually, as at a degenerate solution
cdef object QP_OPTIONS = Options(maxiter=30)


@cython.final
cdef class Subproblem:
    """The model is the one that `system` holds."""

    def __init__(self, ActiveSet active_set not None, bint meets_limits):
        self.active_set, self.system, self.scaled = active_set, active_set.system, active_set.scaled
        self.meets_limits = meets_limits and self.scaled.limits.pairs

    cdef void begin(self, Point origin, double floor) noexcept:
        cdef double error = min(1.0, origin.distance(0))
        self.origin = origin
        self.ceiling = max(GREATEST_MULTIPLIER * max(1.0, self.scaled.slope(origin)),
                           GREATEST_GROWTH * largest(self.scaled.m, origin.y))
        self.mu = max(floor / 10, BARRIER * error * error) if origin.limits.pairs else 0
        self.active_set.guess(origin)

    cdef Point solve(self, const double* bend):
        """With `bend` added to the rows, unless it is NULL. The point is not yet evaluated.

        None if the model is not convex, or seems infeasible.
        """
        cdef Point point = self.active_set.solve_model(self.origin, GUESSES, bend), exact
        cdef int k, pairs = self.scaled.limits.pairs
        if not self.is_plausible(point):
            if not (pairs and self.is_plausible(point := self.solve_by_path(bend))):
                return None
            self.active_set.guess(point)
            if self.is_plausible(exact := self.active_set.solve_model(self.origin, 1, bend)):
                point = exact
            else:
                self.active_set.guess(point)
        for k in range(pairs):
            point.s[k], point.z[k] = max(point.s[k], LEAST_SLACK), max(point.z[k], 0.0)
        point.is_on_limits = self.meets_limits
        if not self.meets_limits:
            self.scaled.recentre(point.w, self.mu)
        return point

    cdef bint is_plausible(self, Point point) noexcept:
        return point is not None and largest(self.scaled.m, point.y) < self.ceiling

    cdef Program model(self, const double* bend):
        """As a program in the step."""
        cdef ScaledProblem scaled = self.scaled
        cdef Program program = Program.__new__(Program)
        cdef int i, n = scaled.n
        cdef double value
        program.allocate(self.system.kkt.H, self.system.kkt.A)
        for i in range(n):
            program.cost[i] = scaled.weight * self.origin.g[i]
            program.low[i], program.high[i] = scaled.lower[i] - self.origin.x[i], scaled.upper[i] - self.origin.x[i]
        for i in range(scaled.m):
            value = self.origin.rows[i] + (bend[i] if bend else 0)
            program.low[n + i] = scaled.row_scale[i] * scaled.lower[n + i] - value
            program.high[n + i] = scaled.row_scale[i] * scaled.upper[n + i] - value
        return program

    cdef Point solve_by_path(self, const double* bend):
        cdef Limits limits = self.scaled.limits
        cdef Program program = self.model(bend)
        cdef int i, k, n = limits.n
        if self.solver is None:
            self.solver = Solver(forgets=True)
        self.solver.prepare(program, QP_OPTIONS, INFINITY, None, None)
        if self.solver.loop is None:
            return None
        self.solver.iterate()
        self.system.kkt.nfactor += self.solver.work.kkt.nfactor
        self.system.kkt.nsolve += self.solver.work.kkt.nsolve
        if self.solver.status != SOLVED:  # why it failed is not worth a search
            return None
        cdef Solution solution = self.solver.loop.test.solution
        cdef Point point = new_point(self.scaled.pool)
        add_scaled(n, self.origin.x, 1, solution.point, point.x)
        copy(limits.m, solution.multiplier + n, point.y)
        program.multiply(solution.point, point.y)
        for k in range(limits.pairs):
            i = limits.index[k]
            point.s[k] = program.value[i] - program.low[i] if limits.sign[k] > 0 else program.high[i] - program.value[i]
            point.z[k] = max(0.0, limits.sign[k] * solution.multiplier[i])
        return point

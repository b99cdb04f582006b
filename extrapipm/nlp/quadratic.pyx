"""A nonlinear program that proves to be a convex QP, which the QP solver then solves."""

cimport cython
from libc.math cimport fabs

from extrapipm.core.precision cimport ROUNDING
from extrapipm.core.status cimport LIMIT, SOLVED, STOPPED
from extrapipm.core.vectors cimport add_scaled, clear, copy, dot
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem, as_matrix
from extrapipm.nlp.start cimport pushed_start
from extrapipm.qp.program cimport Program
from extrapipm.qp.rows cimport Row, row_of
from extrapipm.qp.solution cimport Solution
from extrapipm.qp.solver cimport Outcome, Solver

from dataclasses import replace

import numpy as np

from extrapipm.nlp.problem import Proposal, Stop
from extrapipm.path.record import unpack

cdef double PROBE = 0.01  # the relative distance of the point that tests the model: near, since it may be the incumbent
cdef double AGREEMENT = 1e-10  # of a function with its model, beside the model's terms


cdef double row_terms(Program program, Matrix M, int i, const double* x) noexcept:
    cdef Row row = row_of(M, i, program.counting)
    cdef double total = 0
    for k in range(row.count):
        total += fabs(row.value[k] * x[row.column[k]])
    return total


cdef inline double difference(double value, double product, double terms) noexcept:
    """What rounding leaves of a zero would mislead presolve and scaling."""
    return value - product if fabs(value - product) > ROUNDING * terms else 0


cdef Program model_at(ScaledProblem scaled, Point point, Matrix H):
    """The quadratic model, in x itself."""
    cdef Program program = Program.__new__(Program)
    cdef int i, n = scaled.n
    cdef double offset
    program.allocate(H, point.J)
    program.multiply(point.x, point.y)
    copy(n, scaled.lower, program.low)
    copy(n, scaled.upper, program.high)
    for i in range(n):
        program.cost[i] = difference(point.g[i], program.Hx[i], row_terms(program, H, i, point.x))
    for i in range(scaled.m):
        offset = difference(point.rows[i], program.value[n + i], row_terms(program, point.J, i, point.x))
        program.low[n + i], program.high[n + i] = scaled.lower[n + i] - offset, scaled.upper[n + i] - offset
    return program


def as_quadratic(problem, options, watch=None, warm=None):
    """An `Attempt`, if the rows are linear and the objective follows its quadratic model to
    another point. That costs one value, since the loop needs the same derivatives. Else None.
    """
    if not (problem.has_objective_hessian and options.strategy == "adaptive" and problem.linear.all()):
        return None
    cdef ScaledProblem scaled = ScaledProblem(problem)
    if scaled.keeps_rows or not (scaled.m or scaled.limits.pairs) or problem.derivative_error or options.maxiter == 0:
        return None
    cdef Point first = pushed_start(scaled, warm is None)
    cdef Point other = scaled.inside(first.x, PROBE, PROBE / 2)
    if not (scaled.evaluate(other) and scaled.is_defined(first)):
        return None
    cdef Matrix H = as_matrix(problem.hessian(first.location, 1.0, np.zeros(scaled.m)))
    cdef double* step = other.r
    add_scaled(scaled.n, other.x, -1, first.x, step)
    clear(scaled.n, other.reduced_cost)
    H.add_product(0.5, step, other.reduced_cost)
    cdef double terms = fabs(first.f) + fabs(other.f)
    for i in range(scaled.n):
        terms += fabs(first.g[i] * first.x[i]) + fabs(other.reduced_cost[i] * step[i])
    cdef double predicted = first.f + dot(scaled.n, step, first.g) + dot(scaled.n, step, other.reduced_cost)
    if not fabs(other.f - predicted) <= AGREEMENT * terms:
        return None
    return QuadraticAttempt(scaled, first, model_at(scaled, first, H), options, watch, warm)


@cython.final
cdef class QuadraticAttempt:
    """Implements `Attempt`. It proposes nothing if the program is not what it seemed, or has no solution."""

    cdef ScaledProblem scaled
    cdef Point first
    cdef Program program
    cdef object options, watch, warm
    cdef bytes packed
    cdef readonly Py_ssize_t nit, nfactor, nsolve

    def __init__(self, ScaledProblem scaled, Point first, Program program, options, watch, warm):
        self.scaled, self.first, self.program, self.packed = scaled, first, program, b""
        self.options, self.watch, self.warm = options, watch, warm

    @property
    def steps(self):
        return unpack(self.packed)

    def iterate(self, int maxiter, double deadline):
        cdef Solver solver = Solver.__new__(Solver)
        cdef Solution earlier = None
        cdef Point point
        if self.warm is not None:
            earlier = Solution.at(self.program, self.first.location, -np.concatenate(self.warm[::-1]), self.options)
        # A QP's own tolerance is relative to its largest row, but the verdict tests each by itself.
        aim = max(self.options.tolerances())
        options = replace(self.options, maxiter=maxiter, atol=None, rtol=None, target=aim)
        solver.prepare(self.program, options, deadline, None if self.watch is None else self.report, earlier)
        with nogil:
            solver.iterate()
        cdef Outcome outcome = solver.finish()
        if outcome is None:  # not convex
            return None
        self.packed, self.nit, self.nfactor, self.nsolve = outcome.steps, outcome.nit, outcome.nfactor, outcome.nsolve
        if outcome.status == SOLVED:
            if (point := self.visit(outcome.solution)) is None or not self.has_model_gradient(point):
                return None
            return Proposal(self.scaled.state(point), Stop.CONVERGED, error=outcome.solution.errors.value_error)
        if outcome.status in (STOPPED, LIMIT):
            stop = Stop.WATCHER if outcome.status == STOPPED else Stop.BUDGET
            return Proposal(self.scaled.state(self.visit(outcome.solution) or self.first), stop)
        return None

    def report(self, Solution solution not None, step):
        return self.watch(self.scaled.state(self.visit(solution) or self.first), step)

    cdef Point visit(self, Solution solution):
        """With the user's own values and derivatives, or None if it has none."""
        cdef Point point = self.scaled.inside(solution.point, 0, 0)
        cdef int k
        if not self.scaled.evaluate(point):
            return None
        copy(self.scaled.m, solution.multiplier + self.scaled.n, point.y)
        for k in range(point.limits.pairs):
            point.s[k] = point.margin[k]
            point.z[k] = max(0.0, point.limits.sign[k] * solution.multiplier[point.limits.index[k]])
        return point if self.scaled.differentiate(point) else None

    cdef bint has_model_gradient(self, Point point) noexcept:
        cdef Program program = self.program
        cdef int i
        cdef double terms
        program.multiply(point.x, point.y)
        for i in range(program.n):
            terms = fabs(program.cost[i]) + row_terms(program, program.H, i, point.x)
            terms += row_terms(program, program.H, i, self.first.x)
            if not fabs(point.g[i] - program.cost[i] - program.Hx[i]) <= AGREEMENT * terms:
                return False
        return True

"""The optimality test, on the user's own problem."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from extrapipm.core.optimality cimport allowed, read_tolerance, share, worst
from extrapipm.core.vectors cimport copy, largest, largest_change
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.nlp.point cimport new_point
from extrapipm.nlp.scaled cimport ROUNDING, nudged
from extrapipm.path.limits cimport Limits

cdef double GREATEST_TERMS = 1e4  # caps the size of a row's terms, so that a runaway x does not look feasible
cdef double GREATEST_GRADIENT = 1e3  # scaled, so ten times the largest that a start can have
cdef double BARRIER_SHARE = 0.1  # of the gap that the test allows, which the least mu leaves
cdef double LEAST_REACH = 1e-6  # of a variable at zero
cdef double OUT_OF_REACH = 1e4  # the share of the tolerance given to a row that needs another x
cdef double PROBE = 1e-4  # the least relative step over which a stalled run measures the curvature
cdef double NOISE_MARGIN = 10  # times the expected error of the gradient, which a stalled run is allowed


cdef double row_terms(Matrix J, int i, const double* x, double least) noexcept:
    """The sum of |J_ij| (|x_j| + least)."""
    cdef int k
    cdef double total = 0
    cdef const double* row = J.value + <Py_ssize_t>i * J.columns if J.dense else J.value
    if J.dense:
        for k in range(J.columns):
            total += fabs(row[k]) * (fabs(x[k]) + least)
    else:
        for k in range(J.start[i], J.start[i + 1]):
            total += fabs(row[k]) * (fabs(x[J.column[k]]) + least)
    return total


@cython.final
cdef class OptimalityTest:
    """Each error must be at most atol plus rtol times the size of what it is made from.

    An atol that was not set shrinks for a function that is in tiny units.
    """

    def __init__(self, ScaledProblem scaled not None, options):
        cdef int i
        self.scaled, self.tolerance = scaled, read_tolerance(options)
        cdef double atol = self.tolerance.atol
        cdef bint is_default = self.tolerance.is_default
        self.accuracy = max(atol, self.tolerance.rtol)
        self.tolerance.atol *= min(scaled.weight, 1.0) if is_default else scaled.weight
        self.row_atol, self.terms = scaled.arena.doubles(scaled.m), scaled.arena.doubles(scaled.m)
        self.permitted = scaled.arena.doubles(scaled.n)
        for i in range(scaled.m):
            self.row_atol[i] = atol / max(scaled.row_scale[i], 1.0) if is_default else atol

    cdef Shares shares(self, Point point) noexcept:
        if not point.is_tested:
            point.shares.stationarity = self.stationarity(point)
            point.shares.violation = self.violation(point)
            point.shares.gap, point.is_tested = self.gap(point), True
        return point.shares

    cdef double error(self, Point point) noexcept:
        return worst(self.shares(point))

    cdef bint passes(self, Point point) noexcept:
        return self.error(point) <= 1

    cdef bint is_feasible(self, Point point) noexcept:
        return self.shares(point).violation <= 1

    cdef double gap_tolerance(self, Point point) noexcept:
        """A constant in f must not loosen it, so the size of f's linear terms caps f."""
        cdef int i
        cdef double terms = 0
        for i in range(self.scaled.n):
            terms += fabs(point.g[i] * point.x[i])
        return allowed(self.tolerance, min(fabs(point.f), self.scaled.weight * terms))

    cdef double least_mu(self, Point point) noexcept:
        """The least that is worth aiming for."""
        cdef int pairs = self.scaled.limits.pairs
        return BARRIER_SHARE * self.gap_tolerance(point) / pairs if pairs else 0

    cdef void find_gradient_tolerance(self, Point point) noexcept:
        """One entry that has grown huge, as a root's does at zero, does not excuse the others."""
        cdef int i
        cdef double common = min(self.scaled.slope(point), GREATEST_GRADIENT)
        for i in range(self.scaled.n):
            self.permitted[i] = allowed(self.tolerance, max(self.scaled.weight * fabs(point.g[i]), common))

    cdef double stationarity(self, Point point) noexcept:
        cdef int i
        cdef double most = 0, change = 0
        self.find_gradient_tolerance(point)
        for i in range(self.scaled.n):
            most = max(most, share(fabs(point.r[i]), self.permitted[i]))
            change = max(change, fabs(point.r[i] * point.x[i]))
        if self.tolerance.is_default:  # a slope is not small if x is so large that it still changes f
            most = max(most, share(change, sqrt(self.accuracy) * (self.tolerance.atol / self.accuracy + fabs(point.f))))
        return most

    cdef double violation(self, Point point) noexcept:
        """Leaves each row's terms in `terms`."""
        cdef ScaledProblem scaled = self.scaled
        cdef int i, n = scaled.n
        cdef double value, excess, terms, ratio, most = 0, rtol = self.tolerance.rtol
        for i in range(scaled.m):
            value = point.rows[i] / scaled.row_scale[i]
            excess = max(scaled.lower[n + i] - value, value - scaled.upper[n + i])
            terms = self.terms[i] = row_terms(point.J, i, point.x, 0)
            if excess <= 0:
                continue
            ratio = share(excess, self.row_atol[i] + max(
                rtol * max(fabs(value), min(terms, GREATEST_TERMS)), min(rtol, ROUNDING) * terms))
            # A row may be so small that, within atol, it would take another x to meet it.
            if self.tolerance.is_default and excess > 2 * terms and excess > (
                    2 * row_terms(point.J, i, point.x, LEAST_REACH) + ROUNDING / scaled.row_scale[i]):
                ratio = max(ratio, OUT_OF_REACH)
            most = max(most, ratio)
        return most

    cdef double gap(self, Point point) noexcept:
        """To first order, f is this far from its value at the solution: each multiplier times the
        distance to its limit, on whichever side. Rounding in that distance does not count.
        """
        cdef ScaledProblem scaled = self.scaled
        cdef Limits limits = scaled.limits
        cdef int i, k, n = scaled.n
        cdef double size, total = 0
        for k in range(limits.pairs):
            i = limits.index[k]
            size = fabs(point.x[i]) if i < n else self.terms[i - n] * scaled.row_scale[i - n]
            total += point.z[k] * max(fabs(point.room[k]) - ROUNDING * size, 0.0)
        for k in range(limits.equal_count):
            i = limits.equal_row[k]
            size = self.terms[i] * scaled.row_scale[i] + fabs(point.rows[i])
            total += fabs(point.y[i]) * max(fabs(point.r[n + i]) - ROUNDING * size, 0.0)
        return share(total, self.gap_tolerance(point))

    cdef double gradient_noise(self, Point point, double curvature) except? -1:
        """The error that rounding x, and differences, may leave in the Lagrangian's gradient.

        `curvature` is the size of the Hessian's entries.
        """
        cdef int i
        cdef double error = self.scaled.problem.derivative_error, values = fabs(point.f)
        cdef double size = max(1.0, largest(self.scaled.n, point.x))
        for i in range(self.scaled.m):
            values += fabs(point.y[i] * point.rows[i])
        return max(error, ROUNDING) * curvature * size + error * values / size

    cdef bint is_acceptable(self, Point point) except -1:
        """Whether a run that can get no further than `point` counts as solved."""
        cdef ScaledProblem scaled = self.scaled
        cdef Shares shares = self.shares(point)
        cdef double leeway = self.tolerance.leeway, noise
        cdef int i, n = scaled.n
        if not self.tolerance.is_default or max(shares.violation, shares.gap) > leeway:
            return False
        if shares.stationarity <= leeway:
            return True
        # An estimate of the curvature may date from far away, so one more gradient measures it.
        cdef Point nearby = point.duplicate(), inside = step_inside(self, point)
        cdef double step = max(PROBE, sqrt(<double>scaled.problem.derivative_error))
        for i in range(n):
            nearby.x[i] = nudged(point.x[i], i, step)
        step = largest_change(n, nearby.x, point.x) if scaled.evaluate(nearby) and scaled.differentiate(nearby) else 0
        cdef double constant = self.gradient_noise(point, 0), rate = self.gradient_noise(point, 1) - constant
        self.find_gradient_tolerance(point)
        for i in range(n):
            noise = constant + (rate * fabs(nearby.pull[i] - point.pull[i]) / step if step else 0)
            if not (fabs(point.r[i]) <= max(NOISE_MARGIN * noise, leeway * self.permitted[i]) < INFINITY
                    or inside is not None and (inside.x[i] - point.x[i]) * inside.pull[i] > 0):
                return False
        return True


cdef Point step_inside(OptimalityTest test, Point point):
    """`point` with the variables that are within the tolerance of a bound moved just that far in.

    One whose slope there leads back is that near to its best value, though a logarithm's or a
    root's slope is not small. None if there are no such variables.
    """
    cdef ScaledProblem scaled = test.scaled
    cdef Limits limits = scaled.limits
    cdef Point other = point.duplicate()
    cdef int k
    cdef double width
    cdef bint has_moved = False
    for k in range(limits.bounds):
        if point.room[k] < (width := test.accuracy * scaled.bound_width(k)):
            other.x[limits.index[k]], has_moved = limits.limit[k] + limits.sign[k] * width, True
    return other if has_moved and scaled.evaluate(other) and scaled.differentiate(other) else None

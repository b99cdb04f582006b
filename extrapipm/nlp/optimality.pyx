"""The accuracy that the loop aims for. Whether a run has succeeded is the verdict's to say."""

cimport cython
from libc.math cimport INFINITY, fabs

from extrapipm.core.optimality cimport allowed, read_tolerance, error_ratio, worst
from extrapipm.core.precision cimport ROUNDING
from extrapipm.core.vectors cimport clear, largest
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.memory cimport doubles
from extrapipm.path.limits cimport Limits

from extrapipm.options import STALL_TOLERANCE

cdef double GREATEST_TERMS = 1e4  # caps the size of a row's terms, so that a runaway x does not look feasible
cdef double GREATEST_GRADIENT = 1e3  # scaled, so ten times the largest that a start can have
cdef double BARRIER_FRACTION = 0.1  # of the gap that the test allows, which the least mu leaves
cdef double LEAST_REACH = 1e-6  # of a variable at zero
cdef double OUT_OF_REACH = 1e4  # the fraction of the tolerance given to a row that needs another x
cdef double ORDINARY = 100  # a slope, in the user's units, that may excuse any other
cdef double CANCELLATION = 1e-15  # what is left of terms that cancel
cdef double OWN_GAP = 100  # times its own variables' tolerances, for a pair's product
cdef double ATTAINABLE = 1e-12  # a smaller violation needs no restoration, whatever the tolerance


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


cdef void add_magnitudes(Matrix J, int i, double weight, double* out) noexcept:
    """out += weight |J_i|"""
    cdef int k
    if weight and J.dense:
        for k in range(J.columns):
            out[k] += weight * fabs(J.value[<Py_ssize_t>i * J.columns + k])
    elif weight:
        for k in range(J.start[i], J.start[i + 1]):
            out[J.column[k]] += weight * fabs(J.value[k])


cdef double row_maximum(Matrix J, int i, const double* values) noexcept:
    """Over the columns in which row i has an entry. Infinite if there are none."""
    cdef int k
    cdef double most = 0
    if J.dense:
        for k in range(J.columns):
            most = max(most, values[k] if J.value[<Py_ssize_t>i * J.columns + k] else 0)
    else:
        for k in range(J.start[i], J.start[i + 1]):
            most = max(most, values[J.column[k]] if J.value[k] else 0)
    return most or INFINITY


@cython.final
cdef class OptimalityTest:
    """Each error must be at most atol plus rtol times the size of what it is made from.

    The atol shrinks for a function that is in tiny units.
    """

    def __init__(self, ScaledProblem scaled not None, options):
        cdef int i
        self.scaled, self.tolerance = scaled, read_tolerance(options)
        cdef double atol = self.tolerance.atol
        self.accuracy = max(atol, self.tolerance.rtol)
        self.tolerance.acceptable = max(1.0, <double>STALL_TOLERANCE / self.accuracy)
        self.tolerance.atol *= min(scaled.weight, 1.0)
        self.row_atol, self.terms = scaled.arena.doubles(scaled.m), scaled.arena.doubles(scaled.m)
        self.permitted, self.steepest = scaled.arena.doubles(scaled.n), scaled.arena.doubles(scaled.n)
        self.extent, self.least_product = scaled.arena.doubles(scaled.n), INFINITY
        for i in range(scaled.m):
            self.row_atol[i] = atol / max(scaled.row_scale[i], 1.0)

    cdef void tighten(self, double factor) noexcept:
        cdef int i
        self.tolerance.atol *= factor
        self.tolerance.rtol *= factor
        self.tolerance.acceptable = 1
        for i in range(self.scaled.m):
            self.row_atol[i] *= factor

    cdef Ratios ratios(self, Point point) noexcept:
        if not point.is_tested:
            point.ratios.stationarity = self.stationarity(point)
            point.ratios.violation = self.violation(point)
            point.ratios.gap, point.is_tested = max(self.gap(point), self.own_gap(point)), True
        return point.ratios

    cdef double error(self, Point point) noexcept:
        return worst(self.ratios(point))

    cdef bint passes(self, Point point) noexcept:
        return self.error(point) <= 1

    cdef bint is_feasible(self, Point point) noexcept:
        return self.ratios(point).violation <= max(1.0, ATTAINABLE / self.accuracy)

    cdef bint is_trapped(self, Point point) noexcept:
        """Whether a row is violated by next to nothing, but has no slope left that could mend it."""
        return self.ratios(point).violation == OUT_OF_REACH

    cdef double gap_tolerance(self, Point point) noexcept:
        """A constant in f must not loosen it, so the size of f's linear terms caps f."""
        cdef int i
        cdef double terms = 0
        for i in range(self.scaled.n):
            terms += fabs(point.g[i]) * self.scaled.extent(point.x, i)
        return allowed(self.tolerance, min(fabs(point.f), self.scaled.weight * terms)) + self.scaled.noise

    cdef bint can_compare_values(self, Point point) noexcept:
        """Whether the point is so nearly feasible that its violation does not show in f."""
        cdef double shown = largest(self.scaled.m, point.y) * point.violation()
        return self.is_feasible(point) and shown <= self.negligible_fall(point)

    cdef double negligible_fall(self, Point point) noexcept:
        """A change of f that is within the aim. Neither a constant in f nor a minimum of 0 widens it."""
        cdef double size = min(fabs(point.f), max(fabs(point.f - self.first_f), self.scaled.weight))
        return self.tolerance.rtol * size + ROUNDING * fabs(point.f) + self.scaled.noise

    cdef double least_mu(self, Point point) noexcept:
        """The least that is worth aiming for."""
        cdef int pairs = self.scaled.limits.pairs
        return BARRIER_FRACTION * min(self.gap_tolerance(point) / pairs, self.least_product) if pairs else 0

    cdef void find_permitted(self, Point point) noexcept:
        """The gradient's largest entry excuses another only as far as that one's own terms go."""
        cdef ScaledProblem scaled = self.scaled
        cdef int i
        cdef double own, terms, common = min(scaled.slope(point), GREATEST_GRADIENT)
        clear(scaled.n, self.permitted)
        for i in range(scaled.m):
            add_magnitudes(point.J, i, fabs(scaled.row_scale[i] * point.y[i]), self.permitted)
        for i in range(scaled.n):
            own, terms = scaled.weight * fabs(point.g[i]), self.permitted[i]
            self.steepest[i] = max(self.steepest[i], own)
            own = max(own, min(common, max(terms, self.steepest[i], ORDINARY * scaled.weight)))
            self.permitted[i] = allowed(self.tolerance, own) + min(self.tolerance.rtol, CANCELLATION) * terms

    cdef double stationarity(self, Point point) noexcept:
        cdef int i
        cdef double most = 0
        self.find_permitted(point)
        for i in range(self.scaled.n):
            most = max(most, error_ratio(fabs(point.r[i]), self.permitted[i]))
        return most

    cdef double limit_of_differences(self, Point point, double margin, double slack) noexcept:
        """The largest error of the differences over its tolerance, if `margin` times those errors
        account for all that the gradient lacks of `slack` times the tolerance. Otherwise zero.
        """
        cdef int i, n = self.scaled.n
        cdef double most = 0
        if point.gradient_error is None:
            return 0
        cdef const double* error = doubles(point.gradient_error, n)
        self.find_permitted(point)
        for i in range(n):
            if not fabs(point.r[i]) <= slack * self.permitted[i] + margin * error[i]:
                return 0
            most = max(most, error_ratio(error[i], self.permitted[i]))
        return most

    cdef double violation(self, Point point) noexcept:
        """Leaves each row's terms in `terms`."""
        cdef ScaledProblem scaled = self.scaled
        cdef int i, n = scaled.n
        cdef double value, excess, terms, size, ratio, most = 0, rtol = self.tolerance.rtol
        for i in range(n if scaled.has_origin else 0):
            self.extent[i] = scaled.extent(point.x, i)
        for i in range(scaled.m):
            value = point.rows[i] / scaled.row_scale[i]
            excess = max(scaled.lower[n + i] - value, value - scaled.upper[n + i])
            excess -= scaled.row_noise[i] / scaled.row_scale[i]
            terms = self.terms[i] = row_terms(point.J, i, point.x, 0)
            if excess <= 0:
                continue
            size = row_terms(point.J, i, self.extent, 0) if scaled.has_origin else terms
            ratio = error_ratio(excess, self.row_atol[i] + max(
                rtol * min(size, GREATEST_TERMS), ROUNDING * max(terms, fabs(value))))
            # A row may be so small that, within atol, it would take another x to meet it.
            if excess > 2 * terms and excess > (
                    2 * row_terms(point.J, i, point.x, LEAST_REACH) + ROUNDING / scaled.row_scale[i]):
                ratio = max(ratio, OUT_OF_REACH)
            most = max(most, ratio)
        return most

    cdef double gap(self, Point point) noexcept:
        """To first order, f is this far from its value at the solution: each multiplier times the
        distance to its limit, on whichever side.
        """
        cdef ScaledProblem scaled = self.scaled
        cdef Limits limits = scaled.limits
        cdef int i, k, n = scaled.n
        cdef double total = 0
        for k in range(limits.pairs):
            i = limits.index[k]
            total += point.z[k] * max(fabs(point.margin[k]) - blur(self, point, i), 0.0)
        for k in range(limits.equal_count):
            i = limits.equal_row[k]
            total += fabs(point.y[i]) * max(fabs(point.r[n + i]) - blur(self, point, n + i), 0.0)
        return error_ratio(total, self.gap_tolerance(point))

    cdef double own_gap(self, Point point) noexcept:
        """A huge part of f must not excuse the barrier's pull on variables that are not in it."""
        cdef Limits limits = point.limits
        cdef int i, k, n = limits.n
        cdef double permitted, most = 0
        self.least_product = INFINITY
        for i in range(n):
            self.permitted[i] *= OWN_GAP * self.scaled.size(point.x, i)
        for k in range(limits.pairs):
            i = limits.index[k]
            permitted = self.permitted[i] if i < n else row_maximum(point.J, i - n, self.permitted)
            self.least_product = min(self.least_product, permitted)
            most = max(most, error_ratio(point.z[k] * (point.margin[k] - blur(self, point, i)), permitted))
        return most


cdef inline double blur(OptimalityTest test, Point point, int i) noexcept:
    """How far rounding and noise may move entry i of (x, rows)."""
    cdef ScaledProblem scaled = test.scaled
    if i < scaled.n:
        return ROUNDING * fabs(point.x[i])
    i -= scaled.n
    return ROUNDING * (test.terms[i] * scaled.row_scale[i] + fabs(point.rows[i])) + scaled.row_noise[i]

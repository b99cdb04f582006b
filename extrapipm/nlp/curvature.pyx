"""The Hessian of the Lagrangian: the user's where it is given, quasi-Newton for the rest."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite

from extrapipm.core.vectors cimport add_scaled, largest, largest_change, magnitude
from extrapipm.linalg.memory cimport new_array
from extrapipm.nlp.scaled cimport as_matrix, read_mask

cdef int DENSE_MEMORY = 100  # steps that it is made from
cdef int SPARSE_MEMORY = 8
cdef double OUTGROWN = 1e4  # once x has grown so much, the rounding of older updates would hide newer ones
cdef double NOISE = 100  # a step must be this many times the relative error of the derivatives


cdef bint is_long(ScaledProblem scaled, Point first, Point last, double shortest) noexcept:
    """Along a step as short as a difference's, the gradient's change is only that one's error."""
    cdef int i
    for i in range(last.limits.n):
        if fabs(last.x[i] - first.x[i]) > shortest * scaled.extent(last.x, i):
            return True
    return False


@cython.final
cdef class Curvature:
    """The estimate is rebuilt for the present multipliers from the derivatives at past iterates.

    An update made with the multipliers of its own time would keep their errors for good.
    """

    def __init__(self, ScaledProblem scaled not None):
        cdef int i
        self.scaled, self.past = scaled, []
        self.is_given = read_mask(scaled.problem.has_row_hessian, scaled.m, scaled.arena)
        self.has_objective_hessian = scaled.problem.has_objective_hessian
        self.is_exact = self.has_given_part = self.has_objective_hessian
        for i in range(scaled.m):
            self.is_exact &= self.is_given[i]
            self.has_given_part |= self.is_given[i] and not scaled.is_linear[i]
        self.is_dense = not scaled.problem.limited_memory
        if not self.is_exact:
            self.estimate, self.work = Estimate(scaled.n), scaled.arena.doubles(2 * scaled.n + scaled.m)

    cdef int remember(self, Point point) except -1:
        cdef int n = self.scaled.n
        if not self.is_exact and not (self.past and (<Point>self.past[len(self.past) - 1]).J is point.J):
            self.past.append(point)
            if len(self.past) > 1 + (DENSE_MEMORY if self.is_dense else SPARSE_MEMORY):
                del self.past[0]
            while len(self.past) > 2 and OUTGROWN * (1 + largest(n, (<Point>self.past[0]).x)) < largest(n, point.x):
                del self.past[0]
        return 0

    cdef bint forget(self) except -1:
        """Start the estimate again, and say whether that changes it."""
        cdef int steps = len(self.past) - 1
        if steps > 0:
            del self.past[:steps]
        return steps > 0

    cdef int evaluate(self, Point point, double weight) except -1:
        """Get ready for the Hessian of weight * f - y'rows. The estimate's update comes next.

        A given part that is not finite says nothing, and counts as zero.
        """
        cdef ScaledProblem scaled = self.scaled
        cdef Estimate estimate = self.estimate
        cdef int i
        cdef double* v
        cdef double slope
        if self.has_given_part:
            multipliers = new_array(scaled.m, &v)
            for i in range(scaled.m):
                v[i] = -scaled.row_scale[i] * point.y[i]
            self.given = as_matrix(scaled.problem.hessian(point.location, weight, multipliers))
            if not isfinite(magnitude(self.given.size, self.given.value)):
                self.given = None
        if self.is_exact:
            return 0
        self.remember(point)
        self.gather_pairs(0 if self.has_objective_hessian else weight, point.y)
        estimate.begin()
        slope = min(weight * largest(scaled.n, point.g), point.dual)
        if not estimate.count and 0 < slope < 1 and weight < 1:
            # The scaling dates from a far steeper start, so the identity would hardly move x.
            for i in range(scaled.n):
                estimate.diagonal[i] = slope
        return 0

    cdef int gather_pairs(self, double weight, const double* y) except -1:
        """The past steps, with those that are too short joined, and how the gradient of the part
        that is not given changed along each.
        """
        cdef ScaledProblem scaled = self.scaled
        cdef Estimate estimate = self.estimate
        cdef int i, k, n = scaled.n
        cdef double* unknown = self.work + 2 * n
        cdef double* before = self.work
        cdef double* after = self.work + n
        cdef double shortest = NOISE * max(<double>scaled.problem.derivative_error, DBL_EPSILON)
        cdef Point first = self.past[0], previous, last, known = None
        for i in range(scaled.m):
            unknown[i] = 0 if self.is_given[i] else y[i]
        estimate.reserve(len(self.past))
        estimate.count = 0
        for k in range(1, len(self.past)):
            previous, last = self.past[k - 1], self.past[k]
            if is_long(scaled, previous, last, shortest):
                first = previous
            elif not largest_change(n, previous.x, last.x):  # the derivatives were taken again
                first = last
            if not is_long(scaled, first, last, shortest):
                continue
            if first is not known:
                scaled.find_reduced_cost(first, weight, unknown, before)
            scaled.find_reduced_cost(last, weight, unknown, after)
            add_scaled(n, last.x, -1, first.x, estimate.steps + <Py_ssize_t>estimate.count * n)
            add_scaled(n, after, -1, before, estimate.changes + <Py_ssize_t>estimate.count * n)
            estimate.count += 1
            before, after, first, known = after, before, last, last
        return 0

"""A point of the scaled program, with its residual and its errors."""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from extrapipm.linalg.memory cimport doubles

import numpy as np

# Shares of what the data suggest, which stand in where x or the multipliers tend to zero.
cdef double LEAST_X = 1e-8
cdef double LEAST_TYPICAL = 1e-6
cdef double LEAST_OBJECTIVE = 1e-4  # of x times the dual terms, where the objective tends to zero
cdef double TINY = 1e-140  # nothing that is divided by is smaller, or than its square


cdef class Iterate:
    """Write `w`, then call `measure`. `errors` are in the user's units, and the rest in scaled ones.

    `primal` and `dual` are the largest residuals, and `mu` is the mean of the products s z.
    `primal_work` and `dual_work` are what each residual takes from the duality gap, and `unpaid`
    sums those that are positive.
    `balance` is the typical multiplier over the typical x.
    """

    def __init__(self, Scaled program not None, Limits limits not None):
        cdef int total = limits.n + limits.m
        if program.n != limits.n or program.m != limits.m:
            raise ValueError("program and limits differ in size")
        self.program, self.limits = program, limits
        self.w, self.residual = np.zeros(limits.size), np.zeros(limits.size)
        self.x, self.multipliers = self.w[:limits.n], np.zeros(total)
        self.point, self.r = doubles(self.w, limits.size), doubles(self.residual, limits.size)
        self.multiplier = doubles(self.multipliers, total)
        self.s, self.z = self.point + total, self.point + total + limits.pairs
        self.errors = Errors.__new__(Errors)

    def measure(self):
        with nogil:
            self.find_residual()
            self.summarize()

    cdef void find_residual(self) noexcept nogil:
        cdef int i, n = self.limits.n
        cdef double* r = self.r
        cdef const double* curvature = self.program.curvature
        cdef const double* cost = self.program.cost
        cdef const double* force = self.program.force
        self.limits.sum_multipliers(self.point)
        self.program.multiply(self.point, self.point + n)
        for i in range(n):
            r[i] = curvature[i] + cost[i] - force[i]
        self.limits.fill_residual(self.point, self.program.value + n, r)

    cdef void summarize(self) noexcept nogil:
        """All that follows from the residual just found."""
        cdef int i, n = self.limits.n, total = n + self.limits.m, pairs = self.limits.pairs
        cdef const int* index = self.limits.index
        cdef const double* sign = self.limits.sign
        cdef const double* w = self.point
        cdef const double* z = self.z
        cdef double* s = self.s
        cdef double* r = self.r
        cdef double* multiplier = self.multiplier
        cdef double primal = 0, dual = 0, x_size = 0, y_size = 0, x_sum = 0, y_sum = 0
        cdef double products = 0, least = INFINITY, greatest = 0, primal_work = 0, dual_work = 0
        memset(multiplier, 0, n * sizeof(double))
        memcpy(multiplier + n, w + n, (total - n) * sizeof(double))
        for i in range(self.limits.bounds):
            multiplier[index[i]] += sign[i] * z[i]
        self.program.assess(multiplier, self.program.unit, self.program.worth, self.errors)
        for i in range(n):
            dual, dual_work = max(dual, fabs(r[i])), dual_work - w[i] * r[i]
            x_size, x_sum = max(x_size, fabs(w[i])), x_sum + fabs(w[i])
            y_size, y_sum = max(y_size, fabs(multiplier[i])), y_sum + fabs(multiplier[i])
        for i in range(n, total):
            primal, primal_work = max(primal, fabs(r[i])), primal_work - w[i] * r[i]
            y_size, y_sum = max(y_size, fabs(w[i])), y_sum + fabs(w[i])
        r += total
        cdef double far = 100 * x_size
        for i in range(pairs):
            if s[i] > far and fabs(r[i]) < 1e-9 * s[i]:  # a far limit's rounding is no residual
                s[i], r[i] = s[i] + r[i], 0
            primal, primal_work = max(primal, fabs(r[i])), primal_work - z[i] * r[i]
            least, greatest = min(least, r[pairs + i]), max(greatest, r[pairs + i])
            products += r[pairs + i]
        self.primal, self.dual, self.x_size, self.multiplier_size = primal, dual, x_size, y_size
        self.mu, self.least_product, self.greatest_product = max(products / max(pairs, 1), TINY**2), least, greatest
        self.primal_work, self.dual_work = primal_work, dual_work
        self.unpaid = max(primal_work, 0) + max(dual_work, 0)
        self.balance = self.program.dual_size / self.program.primal_size
        if x_sum > 0 and y_sum > 0:
            self.balance = (max(y_sum / total, LEAST_TYPICAL * self.program.dual_size)
                            / max(x_sum / n, LEAST_TYPICAL * self.program.primal_size))
        self.balance = max(TINY, min(self.balance, 1 / TINY))

    def distance(self, double mu):
        """The largest entry of F_mu."""
        if not self.limits.pairs:
            return max(self.primal, self.dual)
        return max(self.primal, self.dual, self.greatest_product - mu, mu - self.least_product)

    def sizes(self):
        """The size of x, and of the terms of the dual residual. Neither is zero."""
        return self.find_sizes()

    cdef (double, double) find_sizes(self) noexcept:
        cdef Scaled program = self.program
        cdef double x_size = max(self.x_size, LEAST_X * program.primal_size, TINY)
        cdef double force = program.cost_size + program.curvature_size * x_size
        return x_size, max((force or x_size) + self.multiplier_size, TINY)

    cpdef double gap_tolerance(self, double atol, double rtol, bint is_unit_free):
        cdef double x_size, force
        if is_unit_free:
            x_size, force = self.find_sizes()
            atol *= min(1, max(LEAST_OBJECTIVE * x_size * force * self.program.worth, TINY**2))
        return atol + rtol * self.errors.gap_scale

    def shares(self, double atol, double rtol, bint is_unit_free):
        """As `Errors.shares`. A test that `is_unit_free` must hold in scaled units too."""
        cdef double primal, dual, gap, x_size, force
        primal, dual, gap = self.errors.shares(atol, rtol)
        if is_unit_free:
            x_size, force = self.find_sizes()
            primal, dual = max(primal, self.primal / (rtol * x_size)), max(dual, self.dual / (rtol * force))
            gap = (max(self.errors.gap, self.errors.complementarity)
                   / max(self.gap_tolerance(atol, rtol, True), self.errors.resolution))
        return primal, dual, gap

    def violation(self):
        """The largest violation of a limit, at a point that was placed and then measured."""
        cdef int i
        cdef double violation = self.primal
        for i in range(self.limits.pairs):
            violation = max(violation, -self.s[i])
        return violation

    def place(self, x, multipliers):
        """Move to x, clipped to its bounds, and to `multipliers`. None means zero.

        The slacks become the limits' true ones, of either sign, so `centre` comes next.
        """
        cdef int i, n = self.limits.n, total = n + self.limits.m
        cdef const double* given_x = NULL if x is None else doubles(x, n)
        cdef const double* given = NULL if multipliers is None else doubles(multipliers, total)
        cdef double* w = self.point
        cdef double* value = self.program.value
        cdef const int* index = self.limits.index
        cdef const double* sign = self.limits.sign
        with nogil:
            for i in range(n):
                w[i] = max(self.program.low[i], min(given_x[i] if given_x else 0, self.program.high[i]))
                value[i] = w[i]
            for i in range(n, total):
                w[i], value[i] = given[i] if given else 0, 0
            self.program.A.add_product(1, w, value + n)
            for i in range(self.limits.pairs):
                self.s[i] = sign[i] * (value[index[i]] - self.limits.limit[i])
                self.z[i] = max(0, sign[i] * given[index[i]]) if given else 0

    def centre(self, double slack, double multiplier):
        """Give every pair the product `slack * multiplier`, keeping s / slack - z / multiplier."""
        cdef int i
        cdef double half, larger
        with nogil:
            for i in range(self.limits.pairs):
                half = (self.s[i] / slack - self.z[i] / multiplier) / 2
                larger = fabs(half) + sqrt(half * half + 1)
                if half >= 0:
                    self.s[i], self.z[i] = slack * larger, multiplier / larger
                else:
                    self.s[i], self.z[i] = slack / larger, multiplier * larger
        self.measure()

    def advance(self, Iterate origin not None, direction, double primal, double dual):
        """Become origin + direction, going the share `primal` in x and s and `dual` in y and z."""
        cdef int i, n = self.limits.n, total = n + self.limits.m, size = self.limits.size
        cdef int products = size - self.limits.pairs
        cdef const double* d = doubles(direction, size)
        cdef const double* w = doubles(origin.w, size)
        cdef double* out = self.point
        with nogil:
            for i in range(n):
                out[i] = w[i] + primal * d[i]
            for i in range(n, total):
                out[i] = w[i] + dual * d[i]
            for i in range(total, products):
                out[i] = w[i] + primal * d[i]
            for i in range(products, size):
                out[i] = w[i] + dual * d[i]
        self.measure()

    def overshoot(self, direction):
        """How far below zero a whole step along `direction` takes a slack, and a multiplier."""
        cdef int i, pairs = self.limits.pairs
        cdef const double* ds = doubles(direction, self.limits.size) + self.limits.size - 2 * pairs
        cdef double slack = 0, multiplier = 0
        for i in range(pairs):
            slack = max(slack, -self.s[i] - ds[i])
            multiplier = max(multiplier, -self.z[i] - ds[pairs + i])
        return slack, multiplier

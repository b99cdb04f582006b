"""A quadratic program, and the optimality test."""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from extrapipm.linalg.memory cimport doubles
from extrapipm.qp.rows cimport Row, row_of

cdef double OWN_LEEWAY = 100  # times atol: what is left to a row or variable with small terms


cdef inline double share(double error, double allowed) noexcept nogil:
    return error / allowed if error != 0 else 0


cdef class Errors:
    """The largest violation, the largest dual residual and the duality gap, with the sizes of the
    terms that make up each. Any is infinite at a point that is not finite.

    The gap is summed from residuals, and is rounding below `resolution`. Whoever asks for less must
    compare the two objectives themselves.

    `support` sums each multiplier times its limit. At a feasible x it is at most `work`, the sum
    of |x_j| times the limits' pull on x_j, so a much larger one hints at infeasibility.
    """

    def excess(self, double atol, double rtol):
        """The worst of `shares`. The test is passed at 1 or less."""
        return max(self.shares(atol, rtol))

    def shares(self, double atol, double rtol):
        """The ratio of each of the three errors to its tolerance."""
        return (share(self.primal, atol + rtol * self.primal_scale),
                share(self.dual, atol + rtol * self.dual_scale),
                share(max(self.gap, self.complementarity), max(atol + rtol * self.gap_scale, self.resolution)))


cdef class Program:
    """Minimize x'Hx / 2 + f'x with lower <= (x, A x) <= upper.

    There is one multiplier for each variable and each row, positive at a lower limit and negative
    at an upper one: H x + f = multipliers[:n] + A' multipliers[n:].
    """

    def __init__(self, Matrix H not None, f, Matrix A not None, lower, upper):
        cdef int j, n = H.rows, m = A.rows
        if H.columns != n or A.columns != n:
            raise ValueError("H must be square, with as many columns as A")
        self.H, self.f, self.A, self.lower, self.upper, self.n, self.m = H, f, A, lower, upper, n, m
        self.cost = doubles(f, n)
        self.low, self.high = doubles(lower, n + m), doubles(upper, n + m)
        self.arena = Arena()
        self.curvature, self.force = self.arena.doubles(n), self.arena.doubles(n)
        self.value = self.arena.doubles(n + m)
        self.counting = self.arena.ints(n)
        for j in range(n):
            self.counting[j] = j

    def __reduce__(self):
        return Program, (self.H, self.f, self.A, self.lower, self.upper)

    cdef void multiply(self, const double* x, const double* y) noexcept nogil:
        cdef int n = self.n
        memset(self.curvature, 0, n * sizeof(double))
        memset(self.force, 0, n * sizeof(double))
        memcpy(self.value, x, n * sizeof(double))
        memset(self.value + n, 0, self.m * sizeof(double))
        self.H.add_symmetric_product(1, x, self.curvature)
        self.A.add_product(1, x, self.value + n)
        self.A.add_transposed_product(1, y, self.force)

    cdef void assess(self, const double* multiplier, const double* unit, double worth, Errors out) noexcept nogil:
        """The errors at the point last multiplied. With `unit`, they are those of the program in
        which value i is unit[i] times as large, and the objective `worth` times.
        """
        cdef int i, n = self.n
        cdef const double* x = self.value
        cdef const double* low = self.low
        cdef const double* high = self.high
        cdef double primal = 0, dual = 0, primal_scale = 0, dual_scale = 0, complementarity = 0
        cdef double quadratic = 0, linear = 0, support = 0, largest = 0, weight = 0, gap = 0, work = 0
        cdef const double* sides[3]
        sides[0], sides[1], sides[2] = x, low, high
        cdef double size = 1, pull, residual, limit, term
        for i in range(n):
            if unit != NULL:
                size = worth / unit[i]
            pull = self.force[i] + multiplier[i]
            residual = self.curvature[i] + self.cost[i] - pull
            dual = max(dual, size * fabs(residual))
            dual_scale = max(dual_scale, size * max(fabs(self.curvature[i]), fabs(self.cost[i]), fabs(pull)))
            quadratic += x[i] * self.curvature[i]
            linear += x[i] * self.cost[i]
            gap += x[i] * residual
            work += fabs(x[i] * pull)
        for i in range(n + self.m):
            if unit != NULL:
                size = unit[i]
            primal = max(primal, size * max(low[i] - x[i], x[i] - high[i]))
            primal_scale = max(primal_scale, size * fabs(x[i]))
            largest, weight = max(largest, fabs(x[i])), weight + fabs(multiplier[i])
            # Chosen by index, since a branch on the sign could not be predicted.
            limit = sides[(multiplier[i] > 0) + 2 * (multiplier[i] < 0)][i]
            term = multiplier[i] * (x[i] - limit)
            gap, support = gap + term, support + multiplier[i] * limit
            complementarity += max(term, 0) * (low[i] != high[i])
        if not fabs(gap) < INFINITY:
            primal = dual = gap = complementarity = INFINITY
            primal_scale = dual_scale = support = largest = weight = 0
            out.objective, quadratic, linear = worth * (quadratic / 2 + linear), 0, 0
        else:
            out.objective = worth * (quadratic / 2 + linear)
        out.primal, out.dual, out.gap = primal, dual, worth * fabs(gap)
        out.support, out.work = worth * support, worth * work
        out.complementarity = worth * complementarity
        out.primal_scale, out.dual_scale = primal_scale, dual_scale
        out.gap_scale = worth * max(fabs(quadratic), fabs(linear), fabs(support))
        out.resolution = 1e-13 * out.gap_scale + 1e-16 * worth * weight * largest

    def check(self, x, multipliers, double atol, double rtol):
        """The errors at a point, their worst ratio to the tolerances, and a second such ratio.

        For the second, each row and variable is measured by its own terms, so that a large one
        cannot excuse the others.
        """
        cdef const double* point = doubles(x, self.n)
        cdef const double* multiplier = doubles(multipliers, self.n + self.m)
        cdef Errors errors = Errors.__new__(Errors)
        cdef double worst = 0, least = OWN_LEEWAY * atol
        with nogil:
            self.multiply(point, multiplier + self.n)
            self.assess(multiplier, NULL, 1, errors)
            if errors.primal > least:
                worst = self.own_primal(least, rtol)
            if errors.dual > least:
                worst = max(worst, self.own_dual(multiplier, least, rtol))
        return errors, errors.excess(atol, rtol), worst

    cdef double own_primal(self, double atol, double rtol) noexcept nogil:
        cdef int i, k
        cdef const double* x = self.value
        cdef double violation, size, worst = 0
        cdef Row row
        for i in range(self.n + self.m):
            if (violation := max(self.low[i] - x[i], x[i] - self.high[i])) > atol:
                size = fabs(x[i])
                if i >= self.n:
                    row = row_of(self.A, i - self.n, self.counting)
                    for k in range(row.count):
                        size += fabs(row.value[k] * x[row.column[k]])
                worst = max(worst, violation / (atol + rtol * size))
        return worst

    cdef double own_dual(self, const double* multiplier, double atol, double rtol) noexcept nogil:
        """This uses up the products."""
        cdef int i, k, n = self.n
        cdef double* residual = self.curvature
        cdef double* size = self.force
        cdef double worst = 0
        cdef Row row
        for i in range(n):
            residual[i] += self.cost[i] - self.force[i] - multiplier[i]
            size[i] = fabs(self.cost[i]) + fabs(multiplier[i])
        for i in range(n + self.m):
            row = row_of(self.H, i, self.counting) if i < n else row_of(self.A, i - n, self.counting)
            for k in range(row.count):
                size[row.column[k]] += fabs(row.value[k] * (self.value[i] if i < n else multiplier[i]))
        for i in range(n):
            worst = max(worst, share(fabs(residual[i]), atol + rtol * size[i]))
        return worst

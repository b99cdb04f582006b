"""The problem in the loop's own units. All of the loop's evaluations go through here."""

cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport isfinite, log
from libc.string cimport memcpy

from extrapipm.core.vectors cimport clear, copy, largest, magnitude
from extrapipm.linalg.memory cimport array_of, doubles, new_array
from extrapipm.nlp.point cimport new_point, new_pool

import numpy as np

from extrapipm.nlp.problem import State

cdef double NEAR_BOUND = 1e-4  # below this a slack is more accurate than its variable's distance
cdef double SLACK_RESET = 0.1  # a row's slack becomes its distance to the limit, if that is this fraction of it
cdef double NOISE_MARGIN = 3  # standard deviations

cdef object ndarray = np.ndarray, contiguous = np.ascontiguousarray, INDEX = np.dtype(np.int32)


cdef Matrix as_matrix(object given):
    """A dense or CSR matrix of the `Problem` protocol, with its memory shared where possible."""
    rows, columns = given.shape
    if isinstance(given, ndarray):
        return Matrix(rows, columns, contiguous(given))
    return Matrix(rows, columns, contiguous(given.data), contiguous(given.indices, INDEX),
                  contiguous(given.indptr, INDEX))


cdef char* read_mask(object mask, int size, Arena arena) except NULL:
    cdef Py_buffer view
    cdef char* flags = <char*>arena.take(size, 1)
    PyObject_GetBuffer(mask, &view, PyBUF_C_CONTIGUOUS)
    memcpy(flags, view.buf, min(view.len, size))
    PyBuffer_Release(&view)
    return flags


@cython.final
cdef class ScaledProblem:
    """Minimize `weight` f with each row multiplied by its `row_scale`. Both start at 1."""

    def __init__(self, problem):
        cdef int i, k, n = len(problem.x0), m = len(problem.low)
        self.problem, self.values, self.derivatives = problem, problem.values, problem.derivatives
        self.n, self.m, self.weight, self.arena = n, m, 1, Arena()
        self.lower, self.upper = self.arena.doubles(n + m), self.arena.doubles(n + m)
        copy(n, doubles(problem.lb, n), self.lower)
        copy(n, doubles(problem.ub, n), self.upper)
        copy(m, doubles(problem.low, m), self.lower + n)
        copy(m, doubles(problem.high, m), self.upper + n)
        self.origin = self.arena.doubles(n)
        copy(n, doubles(problem.origin, n), self.origin)
        self.has_origin = largest(n, self.origin) > 0
        self.limits = Limits.__new__(Limits)
        self.limits.fill(n, n + m, self.lower, self.upper)
        self.pool = new_pool(self.limits)
        self.row_scale, self.weighted = self.arena.doubles(m), self.arena.doubles(m)
        self.row_noise = self.arena.doubles(m)
        self.is_linear = read_mask(problem.linear, m, self.arena)
        for i in range(m):
            self.row_scale[i] = 1
            self.is_curved |= not self.is_linear[i]
        cdef const char* kept = read_mask(problem.keep_feasible, m, self.arena)
        self.is_kept = <char*>self.arena.take(self.limits.pairs, 1)
        for k in range(self.limits.bounds, self.limits.pairs):
            self.is_kept[k] = kept[self.limits.index[k] - n]
            self.keeps_rows |= self.is_kept[k]

    cdef int set_scales(self, double weight, const double* row_scale) except -1:
        """Once, before the first step."""
        cdef int k
        cdef double* limit = self.limits.limit
        cdef double* value = self.limits.equal_value
        self.weight = weight
        copy(self.m, row_scale, self.row_scale)
        for k in range(self.limits.bounds, self.limits.pairs):
            limit[k] *= row_scale[self.limits.index[k] - self.n]
        for k in range(self.limits.equal_count):
            value[k] *= row_scale[self.limits.equal_row[k]]
        return 0

    cdef double extent(self, const double* x, int i) noexcept:
        """Stands for |x[i]|, where a shift of the variable must make no difference."""
        return min(fabs(x[i]), self.size(x, i))

    cdef double size(self, const double* x, int i) noexcept:
        """The length over which variable i varies."""
        return max(1.0, min(fabs(x[i]), fabs(x[i] - self.origin[i])))

    cdef Point inside(self, const double* x, double nudge, double push):
        """A point near x that is `push` inside the bounds, relatively, with no multipliers."""
        cdef Point point = new_point(self.pool)
        cdef int i
        cdef double low, high, value
        clear(self.limits.size, point.w)
        for i in range(self.n):
            low, high = self.lower[i], self.upper[i]
            value = x[i] + nudge * self.size(x, i) * scatter(i) if nudge else x[i]
            if isfinite(low):
                value = max(value, low + push * min(self.size(self.lower, i), high - low))
            if isfinite(high):
                value = min(value, high - push * min(self.size(self.upper, i), high - low))
            point.x[i] = value
        return point

    cdef bint is_defined(self, Point point) except -1:
        return self.evaluate(point) and self.differentiate(point)

    cdef bint evaluate(self, Point point) except -1:
        """Evaluate f and c, inside the bounds, and say whether the point can be used."""
        cdef int i
        cdef double* x = point.x
        if not isfinite(magnitude(self.limits.size, point.w)):
            return False
        for i in range(self.n):
            x[i] = min(max(x[i], self.lower[i]), self.upper[i])
        point.location = array_of(x, self.n)
        point.fun, constr = self.values(point.location)
        point.constr = contiguous(constr)
        doubles(point.constr, self.m)
        self.scale_values(point)
        for i in range(self.limits.pairs if self.keeps_rows else 0):
            if self.is_kept[i] and point.margin[i] < 0:
                return False
        return isfinite(point.f + magnitude(self.m, point.rows))

    cdef void scale_values(self, Point point) noexcept:
        cdef int i
        cdef const double* constr = doubles(point.constr, self.m)
        point.f = self.weight * point.fun
        for i in range(self.m):
            point.rows[i] = self.row_scale[i] * constr[i]
        self.find_margins(point.x, point.rows, point.margin)

    cdef double bound_width(self, int pair) noexcept:
        cdef int i = self.limits.index[pair]
        return min(1.0, self.upper[i] - self.lower[i])

    cdef bint visit(self, Point point) except -1:
        """Make a trial point of the w that `point` holds, and say whether it can be used."""
        cdef int k, bounds = self.limits.bounds
        cdef double* s = point.s
        cdef const double* margin = point.margin
        for k in range(bounds):
            if s[k] < NEAR_BOUND and s[k] < NEAR_BOUND * self.bound_width(k):
                inward = self.limits.sign[k] * s[k] if s[k] > 2 * LEAST_SLACK else 0
                point.x[self.limits.index[k]] = self.limits.limit[k] + inward
        if not self.evaluate(point):
            return False
        # A slack that follows its limit costs no infeasibility.
        for k in range(bounds):
            if margin[k] >= NEAR_BOUND or margin[k] >= NEAR_BOUND * self.bound_width(k):
                s[k] = margin[k]
        for k in range(bounds, self.limits.pairs):
            if margin[k] > (NEAR_BOUND if self.is_kept[k] else SLACK_RESET) * s[k]:
                s[k] = margin[k]
        self.measure(point)
        return True

    cdef void find_margins(self, const double* x, const double* rows, double* margin) noexcept:
        cdef int k
        cdef const int* index = self.limits.index
        cdef const double* sign = self.limits.sign
        cdef const double* limit = self.limits.limit
        for k in range(self.limits.bounds):
            margin[k] = sign[k] * (x[index[k]] - limit[k])
        for k in range(self.limits.bounds, self.limits.pairs):
            margin[k] = sign[k] * (rows[index[k] - self.n] - limit[k])

    cdef void measure(self, Point point) noexcept:
        """Set the filter's two measures from the values and the slacks."""
        cdef int i, k
        cdef double total = 0, logs = 0, product = 1
        for k in range(self.limits.bounds, self.limits.pairs):
            total += max(fabs(point.margin[k] - point.s[k]) - self.row_noise[self.limits.index[k] - self.n], 0.0)
        for k in range(self.limits.equal_count):
            i = self.limits.equal_row[k]
            total += max(fabs(point.rows[i] - self.limits.equal_value[k]) - self.row_noise[i], 0.0)
        for k in range(self.limits.pairs):  # one logarithm serves many slacks
            product *= point.s[k]
            if not 1e-30 < product < 1e30:
                logs, product = logs + log(product), 1
        point.infeasibility, point.logs = total, logs + log(product)

    cdef bint differentiate(self, Point point) except -1:
        """Evaluate the derivatives and the residual, and say whether they are finite."""
        gradient, point.jacobian = self.derivatives(point.location)
        point.gradient, point.J = contiguous(gradient), as_matrix(point.jacobian)
        point.g = doubles(point.gradient, self.n)
        if point.J.rows != self.m or point.J.columns != self.n:
            raise ValueError("the Jacobian has the wrong shape")
        self.refresh(point)
        if not isfinite(magnitude(self.n, point.reduced_cost) + magnitude(point.J.size, point.J.value)):
            return False
        self.read_errors(point)
        return True

    cdef int read_errors(self, Point point) except -1:
        """Of the functions and their differences, at the point last differentiated."""
        cdef int i
        cdef const double* rows
        if not self.problem.derivative_error:
            return 0
        for i in range(self.m):
            self.weighted[i] = -self.row_scale[i] * point.y[i]
        point.gradient_error = contiguous(self.problem.gradient_error(self.weight, array_of(self.weighted, self.m)))
        doubles(point.gradient_error, self.n)
        if (noise := self.problem.noise()) is not None:
            self.noise, rows = NOISE_MARGIN * self.weight * noise[0], doubles(noise[1], self.m)
            for i in range(self.m):
                self.row_noise[i] = NOISE_MARGIN * self.row_scale[i] * rows[i]
        return 0

    cdef void recentre(self, double* w, double product) noexcept:
        """Raise the smaller of each s and z, to make `product` at least."""
        cdef int k
        cdef double* s = w + self.n + self.m
        cdef double* z = s + self.limits.pairs
        cdef double larger, root = sqrt(product)
        for k in range(self.limits.pairs):
            if s[k] * z[k] < product:
                larger = max(s[k], z[k], root)
                s[k] = product / larger if s[k] < z[k] else larger
                z[k] = product / s[k]
        self.limits.sum_multipliers(w)

    cdef void refresh(self, Point point) noexcept:
        """Bring the residual up to date with the slacks and multipliers."""
        self.limits.sum_multipliers(point.w)
        self.find_reduced_cost(point, self.weight, point.y, point.reduced_cost)
        copy(self.n, point.reduced_cost, point.r)
        clear(self.m, point.r + self.n)
        self.limits.fill_residual(point.w, point.rows, point.r)
        point.summarize()
        point.is_tested = False

    cdef void find_reduced_cost(self, Point point, double weight, const double* y, double* reduced_cost) noexcept:
        """weight * gradient - A'y, with the derivatives at `point`."""
        cdef int i
        for i in range(self.m):
            self.weighted[i] = self.row_scale[i] * y[i]
        for i in range(self.n):
            reduced_cost[i] = weight * point.g[i]
        point.J.add_transposed_product(-1, self.weighted, reduced_cost)

    cdef double slope(self, Point point) noexcept:
        """The largest entry of the scaled gradient."""
        return self.weight * largest(self.n, point.g)

    cdef object state(self, Point point):
        """The point in the user's units and signs."""
        cdef int i, n = self.n
        cdef double* v
        cdef double* z
        cdef const double* constr = doubles(point.constr, self.m)
        cdef double violation = 0
        rows, bounds = new_array(self.m, &v), new_array(n, &z)
        for i in range(self.m):
            violation = max(violation, self.lower[n + i] - constr[i], constr[i] - self.upper[n + i])
            v[i] = 0.0 - self.row_scale[i] * point.y[i] / self.weight
        clear(n, z)
        for i in range(self.limits.bounds):
            z[self.limits.index[i]] -= self.limits.sign[i] * point.z[i] / self.weight
        return State(array_of(point.x, n), point.fun, point.constr, point.gradient, point.jacobian,
                     rows, bounds, violation, point.dual / self.weight)

"""Whether each variable has been found to its own accuracy.

The duality gap and the largest residuals are blind to a variable whose terms are 1e-12 of
another's. So each residual and each product s z is also compared with the terms of its own
equations, as in Oettli and Prager's componentwise backward error. No change of units affects that.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from extrapipm.core.optimality cimport error_ratio
from extrapipm.core.precision cimport ROUNDING
from extrapipm.core.vectors cimport clear
from extrapipm.qp.rows cimport Row, diagonal_entry, row_of

# Times rtol. These tests are there to catch a neglected variable, not to add digits.
cdef double RESIDUAL_FACTOR = 1e2, PRODUCT_FACTOR = 1e3, GIVEN_FACTOR = 10
cdef double LEAST_RTOL = 1e-9


@cython.final
@cython.no_gc
cdef class Resolution:
    def __cinit__(self, Scaled program not None):
        cdef int total = program.n + program.m
        self.program = program
        self.primal, self.dual = program.arena.doubles(total), program.arena.doubles(total)
        self.proximal = program.arena.doubles(total)

    cdef double excess(self, QPIterate point, Tolerance tolerance) noexcept nogil:
        """The worst ratio of an error to what its own terms allow."""
        self.size_variables(point, tolerance.is_default)
        self.size_gradient(point, tolerance.is_default, False)
        cdef double excess = self.compare(point, tolerance)
        if excess > 1 and self.program.H.size:  # the diagonal of H is usually enough to pass
            self.size_gradient(point, tolerance.is_default, True)
            excess = self.compare(point, tolerance)
        return excess

    cdef void size_variables(self, QPIterate point, bint has_own_floors) noexcept nogil:
        """A variable that tends to zero needs a floor. That is 1 in the user's units or, unless the
        user has set an absolute tolerance, a smaller size that its own cost or limits give it.
        """
        cdef int i, k, n = self.program.n
        cdef double* size = self.primal
        cdef double limit, total
        cdef Row row
        clear(n, size)
        for i in range(n + self.program.m if has_own_floors else 0):
            limit = min(fabs(self.program.low[i]) or INFINITY, fabs(self.program.high[i]) or INFINITY)
            if limit < INFINITY and i < n:
                size[i] = limit
            elif limit < INFINITY:
                row = row_of(self.program.A, i - n, self.program.counting)
                for k in range(row.count):
                    if 0 < fabs(row.value[k]) and size[row.column[k]] * fabs(row.value[k]) < limit:
                        size[row.column[k]] = limit / fabs(row.value[k])
        for i in range(n):
            if has_own_floors and self.program.cost[i] != 0:
                size[i] = min(size[i] or INFINITY, fabs(self.program.cost[i] / diagonal_entry(self.program.H, i)))
            size[i] = min(size[i] or INFINITY, 1 / self.program.unit[i]) + fabs(point.x[i])
            if self.program.origin:
                size[i] += fabs(self.program.origin[i]) / self.program.unit[i]
        for i in range(self.program.m):
            row, total = row_of(self.program.A, i, self.program.counting), 0
            for k in range(row.count):
                total += fabs(row.value[k]) * size[row.column[k]]
            size[n + i] = total

    cdef void size_gradient(self, QPIterate point, bint has_own_floors, bint is_whole) noexcept nogil:
        """A row's multiplier is as large as it can be without swamping any of the row's variables."""
        cdef int i, k, n = self.program.n
        cdef double* size = self.dual
        cdef double total, weight
        cdef Row row
        for i in range(n):
            total = fabs(self.program.cost[i])
            if is_whole:
                row = row_of(self.program.H, i, self.program.counting)
                for k in range(row.count):
                    total += fabs(row.value[k]) * self.primal[row.column[k]]
            else:
                total += fabs(diagonal_entry(self.program.H, i)) * self.primal[i]
            if not (total and has_own_floors):
                total += 1 / self.program.dual_unit[i]
            size[i] = total + fabs(point.multiplier[i])
        for i in range(self.program.m):
            row, weight = row_of(self.program.A, i, self.program.counting), fabs(point.y[i])
            for k in range(row.count if weight else 0):
                size[row.column[k]] += fabs(row.value[k]) * weight
        for i in range(n):
            self.proximal[i] = 1 / size[i]
        for i in range(self.program.m):
            row, weight = row_of(self.program.A, i, self.program.counting), 0
            for k in range(row.count):
                weight = max(weight, fabs(row.value[k]) * self.proximal[row.column[k]])
            size[n + i] = 1 / weight

    cdef double compare(self, QPIterate point, Tolerance tolerance) noexcept nogil:
        cdef int i, k, n = self.program.n
        cdef const double* gap = point.r + n + self.program.m
        cdef double size, distance, residual = 0, product = 0
        for i in range(n):
            residual = max(residual, fabs(point.r[i]) / self.dual[i])
        for k in range(point.limits.equal_count):
            i = n + point.limits.equal_row[k]
            residual = max(residual, fabs(point.r[i]) / self.primal[i])
        for k in range(point.limits.pairs):
            i, distance = point.limits.index[k], point.s[k] + gap[k]
            size = self.primal[i] + fabs(point.limits.limit[k])
            residual = max(residual, -distance / size)
            product = max(product, distance * point.z[k] / (size * self.dual[i]))
        cdef double rtol = max(tolerance.rtol, tolerance.atol, LEAST_RTOL) * (1 if tolerance.is_default
                                                                              else GIVEN_FACTOR)
        if self.is_in_use:  # a run that has begun on the small variables sees them through
            product *= TIGHTER
        return max(error_ratio(residual, RESIDUAL_FACTOR * rtol), error_ratio(product, PRODUCT_FACTOR * rtol))

    cdef void forgive_rounding(self, QPIterate point) noexcept nogil:
        """Clear the residuals that are rounding errors. Steps that chased those of the large
        variables would be too short for the small ones.
        """
        cdef int i, k, n = self.program.n, total = n + self.program.m
        cdef double* r = point.r
        for i in range(total):
            r[i] *= fabs(r[i]) > 5 * ROUNDING * (self.dual[i] if i < n else self.primal[i])
        for k in range(point.limits.pairs):
            r[total + k] *= fabs(r[total + k]) > 5 * ROUNDING * (self.primal[point.limits.index[k]] + point.s[k])
        point.size.primal_gap = point.size.dual_gap = 0

    cdef const double* proximal_terms(self, double rho, double delta) noexcept nogil:
        """One for each variable and row, in proportion to its sizes at the last point measured."""
        cdef int i, n = self.program.n
        for i in range(n):
            self.proximal[i] = rho * self.dual[i] / self.primal[i]
        for i in range(n, n + self.program.m):
            self.proximal[i] = delta * self.primal[i] / self.dual[i]
        return self.proximal

"""The reductions of one round of presolve, and the ways back and forth through them.

Each is undone in reverse order, from a solution of the program as it stood just after it. No step
needs a vertex, so interior solutions and rays come back as exactly as they went in.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free

from extrapipm.core.precision cimport ROUNDING
from extrapipm.core.vectors cimport clear, copy
from extrapipm.qp.rows cimport Row, row_of

cdef double WIDE = 1e3  # bounds so far apart, beside the sum of two variables, stand for none


cdef inline double limit_for(double limit, bint is_direction) noexcept nogil:
    return 0 if is_direction and fabs(limit) < INFINITY else limit


cdef inline double clip(double value, double low, double high, double error) noexcept nogil:
    """A value that is within its rounding `error` of a bound goes onto it."""
    return low if value <= low + error else high if value >= high - error else value


cdef inline double solve_for(double low, double high, double rest, double entry) noexcept nogil:
    """The t nearest to zero with low <= rest + entry t <= high."""
    return (max(low, min(rest, high)) - rest) / entry


@cython.no_gc
cdef class Postsolve:
    def __dealloc__(self):
        free(self.stack)

    cdef Reduction* push(self, Rule rule, int removed, int other, double ratio) noexcept nogil:
        self.stack[self.height] = Reduction(rule, removed, other, 0, ratio, 0, 0, 0)
        self.height += 1
        return self.stack + self.height - 1

    cdef void expand(self, const double* kept_x, const double* kept_multiplier, Mode mode, const double* gradient,
                     double* x, double* multiplier) noexcept nogil:
        """`gradient`, unless it is NULL, is added to the objective's. This uses `program.Aty`."""
        cdef int i, n = self.program.n
        cdef double* left = self.program.Aty  # of the gradient, after the rows' multipliers
        if mode == DIRECTION:
            clear(n, x)
        else:
            copy(n, self.fixed_value, x)
        for i in range(self.n):
            x[self.kept[i]] = kept_x[i]
        clear(n + self.program.m, multiplier)
        for i in range(self.n + self.m):
            multiplier[self.kept[i]] = kept_multiplier[i]
        if not self.height:
            return
        clear(n, left)  # the variables that are still missing have no curvature
        if mode == POINT and self.n < n:
            for i in range(n):
                left[i] = self.cost[i] + (gradient[i] if gradient else 0)
            self.program.H.add_symmetric_product(1, x, left)
        self.recover_multipliers(self.height, mode, left, multiplier)
        self.recover_x(mode == DIRECTION, multiplier, x)

    cdef void recover_x(self, bint is_direction, const double* multiplier, double* x) noexcept nogil:
        cdef int i, j, k
        cdef double low, high, below, above, rest, terms, one, two
        cdef Reduction* step
        cdef Row row
        for i in range(self.height - 1, -1, -1):
            step = self.stack + i
            if step.rule < SLACK:
                continue
            j = step.removed
            low, high = limit_for(self.low[j], is_direction), limit_for(self.high[j], is_direction)
            below, above = limit_for(step.low, is_direction), limit_for(step.high, is_direction)
            if step.rule == SLACK:
                row, rest, terms = row_of(self.program.A, step.other - self.program.n, self.program.counting), 0, 0
                for k in range(row.count):
                    rest += row.value[k] * x[row.column[k]]
                    terms += fabs(row.value[k] * x[row.column[k]])
                one, two = solve_for(below, above, rest, step.ratio), ROUNDING / 4 * terms / fabs(step.ratio)
                two += 2 * max(0, low - one, one - high)
                if multiplier[j] < 0:  # if the row's error spans both bounds, this one is met
                    x[j] = 0 - clip(-one, -high, -low, two)
                else:
                    x[j] = clip(one, low, high, two)
            elif step.rule == DUPLICATE:  # in the midst of the solutions, as the path would end
                rest = x[step.other]
                one, two = (rest - below) / step.ratio, (rest - above) / step.ratio
                one, two = max(low, min(one, two)), min(high, max(one, two))
                one = (one + two) / 2 if two - one < WIDE * fabs(rest / step.ratio) else max(one, min(0, two))
                x[j] = clip(one, low, high, ROUNDING / 4 * fabs(rest / step.ratio))
                x[step.other] = clip(rest - step.ratio * x[j], below, above, ROUNDING / 4 * fabs(rest))
            elif step.rule == DOUBLETON:
                rest = step.ratio * x[step.other]
                x[j] = clip(step.shift * (not is_direction) + rest, low, high, ROUNDING / 4 * fabs(rest))
            else:
                x[j] += step.ratio * x[step.other]

    cdef void recover_multipliers(self, int height, Mode mode, double* gradient, double* multiplier) noexcept nogil:
        """`gradient` is the objective's, and is used up."""
        cdef int i, j, k, n = self.program.n
        cdef double amount
        cdef Reduction* step
        if self.n < n:
            self.program.A.add_transposed_product(-1, multiplier + n, gradient)
        for i in range(height - 1, -1, -1):
            step = self.stack + i
            j = step.removed
            if step.rule == FIXED:
                multiplier[j] = gradient[j] if gradient[j] * step.ratio >= 0 or mode == SUMMAND else 0
            elif step.rule == TIGHTENED:
                amount = multiplier[step.other]
                if amount and (step.low if amount > 0 else step.high):
                    self.credit(step.other, -amount, gradient, multiplier)
                    self.credit(j, amount / step.ratio, gradient, multiplier)
            elif step.rule == FORCING:  # the least multiplier that gives its variables' the right signs
                amount = 0
                for k in range(1, step.other + 1):
                    amount = max(amount, step.ratio * multiplier[step[k].removed] / step[k].shift)
                self.credit(j, step.ratio * amount, gradient, multiplier)
                for k in range(1, step.other + 1):
                    j = step[k].removed
                    multiplier[j] = gradient[j] if step.ratio * gradient[j] / step[k].shift < 0 else 0
            elif step.rule == SLACK:  # `cost` has had the shift times the row taken off
                multiplier[j] = -step.ratio * multiplier[step.other]
                multiplier[step.other] += step.shift * (mode == POINT)
            elif step.rule == DUPLICATE:
                multiplier[j] = step.ratio * multiplier[step.other]
            elif step.rule == DOUBLETON:  # `low` is the variable's entry in the row
                self.credit(step.row, (gradient[j] - multiplier[j]) / step.low, gradient, multiplier)

    cdef void credit(self, int index, double amount, double* gradient, double* multiplier) noexcept nogil:
        cdef int k
        cdef Row row
        multiplier[index] += amount
        if index >= self.program.n and amount and self.n < self.program.n:
            row = row_of(self.program.A, index - self.program.n, self.program.counting)
            for k in range(row.count):
                gradient[row.column[k]] -= row.value[k] * amount

    cdef void restrict(self, double* x, double* multiplier) noexcept nogil:
        """The inverse of `expand`, in place."""
        cdef int i
        cdef double own, given
        cdef Reduction* step
        for i in range(self.height):
            step = self.stack + i
            if step.rule == TIGHTENED:
                own, given = multiplier[step.other], step.ratio * multiplier[step.removed]
                multiplier[step.other] = max(0, given if step.low else own) + min(0, given if step.high else own)
            elif step.rule == SLACK:
                multiplier[step.other] -= step.shift
            elif step.rule == DUPLICATE:
                x[step.other] += step.ratio * x[step.removed]
            elif step.rule == SHEARED:
                x[step.removed] -= step.ratio * x[step.other]
        for i in range(self.n):
            x[i] = x[self.kept[i]]
        for i in range(self.n + self.m):
            multiplier[i] = multiplier[self.kept[i]]

    cdef void expand_units(self, const double* kept_units, double* units) noexcept nogil:
        """A variable that depends on others gets the size of their terms, and a fixed one zero."""
        cdef int i, k
        cdef double total
        cdef Reduction* step
        cdef Row row
        clear(self.program.n, units)
        for i in range(self.n):
            units[self.kept[i]] = kept_units[i]
        for i in range(self.height - 1, -1, -1):
            step = self.stack + i
            if step.rule == SLACK:
                row, total = row_of(self.program.A, step.other - self.program.n, self.program.counting), 0
                for k in range(row.count):
                    total += fabs(row.value[k]) * units[row.column[k]]
                units[step.removed] = total / fabs(step.ratio)
            elif step.rule > SLACK:
                total = 1 / step.ratio if step.rule == DUPLICATE else step.ratio
                units[step.removed] += units[step.other] * fabs(total)

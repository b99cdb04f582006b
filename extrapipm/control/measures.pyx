"""How far a point is from feasible and from optimal, as far as that costs no evaluation.

No origin or unit changes these measures: a length is a variable's `size`, never |x|, except in what
rounding may excuse.
"""

cimport cython
from libc.math cimport fabs, isfinite, sqrt

from extrapipm.core.precision cimport ROUNDING
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.memory cimport Arena, doubles, new_array
from extrapipm.nlp.scaled cimport as_matrix

from numpy import ascontiguousarray

CAP = 1e-2  # of the objective's scale, or of a row's: nothing excuses a larger error
cdef double GREATEST_TERMS = 1e3  # of a row, so that a runaway x does not look feasible
cdef double GREATEST_GROWTH = 1e6  # of x over its start, beyond which its rounding excuses no more
cdef double FEW_TERMS = 4
cdef double TYPED = 1e-10  # the relative error of data that were written out
cdef double SETTLED = 1e-2  # times the root of the tolerance: what may be left of a slope that has cancelled


cdef struct Lengths:  # of a variable, or summed over a row's slopes
    double size
    double extent  # its size, or less if it is nearer to zero
    double rounding
    double movement  # what is negligible beside how far it has come


@cython.final
cdef class Measures:
    """Of one state, in the user's units. The `.pyi` says what each is."""

    cdef readonly object state, size, travel, slope, slope_terms
    cdef readonly object excess, distance, row_scale, row_rounding, allowed_violation, allowed_movement
    cdef readonly double gap, rounding, variation, slope_change, scale, scale_of_zero, settled
    cdef readonly bint is_feasible, is_far_outside, may_be_loose
    cdef object lb, ub
    cdef list kept
    cdef Arena arena
    cdef Lengths* lengths
    cdef const double* x
    cdef int n

    def __init__(self, run, state):
        self.state, self.n, self.kept, self.arena = state, len(state.x), [], Arena()
        self.lb, self.ub = run.program.variables.lb, run.program.variables.ub
        self.x, self.settled = self.read(state.x, self.n), SETTLED * sqrt(run.tolerance)
        cdef double over_sizes = self.measure_variables(run)
        self.measure_rows(run)
        self.measure_objective(run, over_sizes)

    cdef const double* read(self, object array, Py_ssize_t size) except NULL:
        self.kept.append(array := ascontiguousarray(array, float))
        return doubles(array, size)

    cdef double measure_variables(self, object run) except? -1:
        """Return the objective's change over the variables' sizes."""
        program, region = run.program, run.program.setting.region
        cdef int j, n = self.n
        cdef double tolerance = run.tolerance, aim = run.aim, magnitude, zero, over_sizes = 0
        cdef double* travel
        cdef double* slope
        cdef double* terms
        self.size, self.travel = region.size(self.state.x), new_array(n, &travel)
        self.slope, self.slope_terms = new_array(n, &slope), new_array(n, &terms)
        cdef const double* size = self.read(self.size, n)
        cdef const double* unit = self.read(region.typical, n)
        cdef const double* x0 = self.read(program.variables.x0, n)
        cdef const double* g = self.read(self.state.gradient, n)
        cdef const double* lb = self.read(self.lb, n)
        cdef const double* ub = self.read(self.ub, n)
        self.lengths = <Lengths*>self.arena.take(n, sizeof(Lengths))
        for j in range(n):
            magnitude, travel[j], slope[j], terms[j] = fabs(self.x[j]), fabs(self.x[j] - x0[j]), g[j], fabs(g[j])
            # A variable on a tiny bound, such as 1e-9 under a logarithm, is a rounded zero.
            zero = fabs(min(max(0.0, lb[j]), ub[j])) if magnitude <= aim * unit[j] else 0
            self.lengths[j] = Lengths(
                size[j], min(magnitude, size[j]),
                ROUNDING * min(magnitude, GREATEST_GROWTH * max(fabs(x0[j]), unit[j])) + zero,
                10 * tolerance * min(magnitude, travel[j]) + TYPED * magnitude + 2 * zero)
            over_sizes += terms[j] * size[j]
            self.slope_change += terms[j] * self.lengths[j].extent
            self.rounding += terms[j] * (self.lengths[j].rounding - zero)
        return over_sizes

    cdef Lengths add_row(self, Matrix J, int i, double v, double* slope, double* terms) noexcept:
        """Add row i to the Lagrangian's slopes, and return its sums."""
        cdef Lengths total = Lengths(0, 0, 0, 0)
        cdef Py_ssize_t j, k, first = <Py_ssize_t>i * self.n if J.dense else J.start[i]
        cdef double entry, count = 0
        for k in range(first, first + self.n if J.dense else J.start[i + 1]):
            j, entry = k - first if J.dense else J.column[k], fabs(J.value[k])
            slope[j] += v * J.value[k]
            terms[j] += fabs(v) * entry
            count += entry > 0
            total.size += entry * self.lengths[j].size
            total.extent += entry * self.lengths[j].extent
            total.rounding += entry * self.lengths[j].rounding
            total.movement += entry * self.lengths[j].movement
        total.rounding *= sqrt(max(1.0, count / FEW_TERMS))  # as the error of a long sum grows
        return total

    cdef int measure_rows(self, object run) except -1:
        cdef int i, m = len(self.state.v)
        cdef Matrix J = as_matrix(self.state.jacobian) if m else None
        cdef double tolerance = run.tolerance, cap = CAP, limit
        cdef const double* c = self.read(self.state.constr, m)
        cdef const double* v = self.read(self.state.v, m)
        cdef const double* low = self.read(run.program.row_limits[0], m)
        cdef const double* high = self.read(run.program.row_limits[1], m)
        cdef const double* span = self.read(run.incumbent.span, m)
        cdef double* slope = doubles(self.slope, self.n)
        cdef double* terms = doubles(self.slope_terms, self.n)
        cdef double* excess
        cdef double* distance
        cdef double* scale
        cdef double* rounding
        cdef double* allowed
        cdef double* movement
        cdef Lengths row
        self.excess, self.distance = new_array(m, &excess), new_array(m, &distance)
        self.row_scale = new_array(m, &scale)
        self.row_rounding, self.allowed_violation = new_array(m, &rounding), new_array(m, &allowed)
        self.allowed_movement, self.is_feasible = new_array(m, &movement), True
        for i in range(m):
            row, limit = self.add_row(J, i, v[i], slope, terms), high[i] if v[i] > 0 else low[i]
            excess[i] = max(low[i] - c[i], c[i] - high[i], 0.0)
            distance[i] = fabs(c[i] - limit) if isfinite(limit) else 0
            scale[i] = max(min(1.0, max(span[i], row.size) or 1), min(row.extent, GREATEST_TERMS))
            rounding[i] = ROUNDING * fabs(c[i]) + row.rounding
            allowed[i] = tolerance * scale[i] + rounding[i]
            movement[i] = row.movement + 100 * ROUNDING * min(scale[i], row.size) if row.size else allowed[i]
            self.gap += fabs(v[i]) * distance[i]
            self.rounding += fabs(v[i]) * rounding[i]
            self.is_feasible &= excess[i] <= allowed[i]
            self.is_far_outside |= excess[i] > max(allowed[i], cap * scale[i])
            self.may_be_loose |= excess[i] > movement[i]
        return 0

    cdef int measure_objective(self, object run, double over_sizes) except -1:
        cdef double f = self.state.fun, nearby = max(<double>run.incumbent.highest_fun - f, over_sizes)
        cdef double* terms = doubles(self.slope_terms, self.n)
        cdef const double* first
        cdef int j
        if run.program.first_gradient is not None:
            first = self.read(run.program.first_gradient, self.n)
            for j in range(self.n):
                terms[j] = max(terms[j], fabs(first[j]))
        self.rounding += ROUNDING * fabs(f)
        self.variation = fabs(<double>run.incumbent.first_fun - f) + self.slope_change
        cdef double part = 0.01 if run.options.atol is None else 1
        self.scale = max(min(fabs(f), max(self.variation, 1.0)), min(1.0, part * self.variation)) or 1
        self.scale_of_zero = min(1.0, part * nearby) if fabs(f) <= <double>run.aim * min(1.0, nearby) else 0
        return 0

    def first_order_decrease(self, errors, bint has_converged):
        cdef int j, n = self.n
        cdef const double* error = self.read(errors, n)
        cdef const double* lb = self.read(self.lb, n)
        cdef const double* ub = self.read(self.ub, n)
        cdef const double* slope = doubles(self.slope, n)
        cdef const double* terms = doubles(self.slope_terms, n)
        cdef const double* travel = doubles(self.travel, n)
        cdef double* near
        cdef double* far
        cdef double reach, length, steepness, total = 0
        nearby, anywhere = new_array(n, &near), new_array(n, &far)
        for j in range(n):
            reach = max(self.x[j] - lb[j] if slope[j] > -error[j] else 0,
                        ub[j] - self.x[j] if slope[j] < error[j] else 0)
            length, steepness = self.lengths[j].size, fabs(slope[j]) + error[j]
            if has_converged:
                length = min(length, travel[j] + sqrt(self.settled) * length)
            near[j], far[j] = steepness * min(reach, length), steepness * reach
            total += near[j] if steepness <= self.settled * terms[j] else far[j]
        return total, nearby, anywhere

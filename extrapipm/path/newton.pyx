"""Systems with the Jacobian J of the optimality conditions, through a smaller KKT matrix.

J d = r, in the layout of `Limits` and with the proximal terms rho and delta, reads

    (H + rho) dx - A'dy - sum sign dz = r_x        sign dv - ds + delta dz = r_s
    A dx + delta dy = r_y   (equalities)           z ds + s dz = r_z

The pairs of bounds have no delta.

Eliminating s and z leaves the bounds on the diagonal, and one row for a row's two limits.
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy

from extrapipm.core.vectors cimport largest, magnitude
from extrapipm.linalg.memory cimport doubles

cdef double FREE_ROW = -1e30  # the diagonal entry of a row with no limit, whose multiplier is zero
cdef double LEAST_GAIN = 0.25  # refinement goes on while each step leaves at most this share


cdef inline void settle(int k, double dz, double* ds, double* product, const double* slack,
                        const double* inverse_z) noexcept nogil:
    """Put dz in place of r_z, and take ds from z ds + s dz = r_z."""
    ds[k] = (product[k] - slack[k] * dz) * inverse_z[k]
    product[k] = dz


cdef class NewtonSystem:
    """Each solve is refined up to `refinements` times, until its residual is at most `tolerance`
    times the right-hand side. `error` is that ratio for the last solve that was measured, and
    with no refinements none is.
    """

    def __init__(self, Limits limits not None, KKTSolver kkt not None):
        if kkt.n != limits.n or kkt.m != limits.m:
            raise ValueError("kkt and limits differ in size")
        self.limits, self.kkt = limits, kkt
        self.tolerance = 1e-12
        self.arena = Arena()
        self.slack = self.arena.doubles(limits.pairs)
        self.inverse_z = self.arena.doubles(limits.pairs)
        self.weight = self.arena.doubles(limits.pairs)

    cdef void weigh(self, const double* w, double rho, double delta) noexcept nogil:
        cdef int i, n = self.limits.n, total = n + self.limits.m
        cdef int bounds = self.limits.bounds, pairs = self.limits.pairs
        cdef const int* index = self.limits.index
        cdef const double* s = w + total
        cdef const double* z = s + pairs
        cdef double* weight = self.weight
        cdef double* inverse_z = self.inverse_z
        cdef double* diagonal = self.kkt.shift
        memcpy(self.slack, s, pairs * sizeof(double))
        for i in range(pairs):
            inverse_z[i] = 1 / z[i]
        for i in range(bounds):
            weight[i] = 1 / (s[i] * inverse_z[i])
        for i in range(self.limits.ranges, pairs):
            weight[i] = 1 / (s[i] * inverse_z[i] + delta)
        for i in range(n):
            diagonal[i] = rho
        for i in range(bounds):
            diagonal[index[i]] += weight[i]
        for i in range(n, total):
            diagonal[i] = FREE_ROW
        for i in range(self.limits.equal_count):
            diagonal[n + self.limits.equal_row[i]] = -delta - self.perturbation
        for i in range(bounds, self.limits.ranges):
            diagonal[index[i]] = -s[i] * inverse_z[i] - delta - self.perturbation
        for i in range(self.limits.ranges, pairs, 2):
            diagonal[index[i]] = -1 / (weight[i] + weight[i + 1]) - self.perturbation

    cdef int decompose(self, const double* w, double rho, double delta, double perturbation,
                       const double* extra) except -1 nogil:
        """Factor J at w, and say whether the inertia is right.

        `rho` and `delta` belong to J, and so does `extra` unless it is NULL: a further rho for
        each variable, then a further delta for each row. `perturbation` is a static
        regularization: a delta for the factored matrix alone, which refinement takes out again.
        """
        cdef int i, n = self.limits.n
        cdef double* shift = self.kkt.shift
        self.rho, self.delta, self.perturbation = rho, delta, perturbation
        self.weigh(w, rho, delta)
        if extra != NULL:
            for i in range(n + self.limits.m):
                shift[i] += extra[i] if i < n else -extra[i]
        self.kkt.decompose()
        self.kkt.nfactor = self.kkt.nfactor + 1
        return self.kkt.negative == self.kkt.m and self.kkt.zero == 0

    def factor(self, w):
        """With no regularization, for tests and benchmarks."""
        return self.decompose(doubles(w, self.limits.size), 0, 0, 0, NULL) == 1

    cdef int apply_inverse(self, double* v) except -1 nogil:
        cdef int k, n = self.limits.n, total = n + self.limits.m
        cdef int bounds = self.limits.bounds, ranges = self.limits.ranges, pairs = self.limits.pairs
        cdef const int* index = self.limits.index
        cdef const double* sign = self.limits.sign
        cdef const double* weight = self.weight
        cdef const double* inverse_z = self.inverse_z
        cdef const double* slack = self.slack
        cdef double* t = v + total  # r_s, then r_s + r_z / z, then ds
        cdef double* product = t + pairs  # r_z, then dz
        cdef double dz, fraction, both, combined
        # Each kind of pair has one loop before the solve and one after, to pass over memory once.
        for k in range(bounds):
            t[k] = combined = t[k] + product[k] * inverse_z[k]
            v[index[k]] += sign[k] * weight[k] * combined
        for k in range(bounds, ranges):
            v[index[k]] = sign[k] * (t[k] + product[k] * inverse_z[k])
        for k in range(ranges, pairs, 2):
            t[k] += product[k] * inverse_z[k]
            t[k + 1] += product[k + 1] * inverse_z[k + 1]
            v[index[k]] = (weight[k] * t[k] - weight[k + 1] * t[k + 1]) / (weight[k] + weight[k + 1])

        self.solve_reduced(v)

        for k in range(n, total):
            v[k] = -v[k]  # the symmetric system is in -dy
        for k in range(bounds):
            settle(k, weight[k] * (t[k] - sign[k] * v[index[k]]), t, product, slack, inverse_z)
        for k in range(bounds, ranges):
            settle(k, sign[k] * v[index[k]], t, product, slack, inverse_z)
        for k in range(ranges, pairs, 2):  # written so that a huge weight cancels nothing
            fraction, both = 1 / (weight[k] + weight[k + 1]), t[k] + t[k + 1]
            dz = weight[k] * fraction * (weight[k + 1] * both + v[index[k]])
            settle(k, dz, t, product, slack, inverse_z)
            dz = weight[k + 1] * fraction * (weight[k] * both - v[index[k]])
            settle(k + 1, dz, t, product, slack, inverse_z)
        return 0

    cdef int solve_reduced(self, double* v) except -1 nogil:
        cdef int i, _, total = self.limits.n + self.limits.m
        cdef size_t length = total * sizeof(double)
        cdef double size = 0, left, before
        if self.refinements:
            if self.wanted == NULL:
                self.missing = self.arena.doubles(total)
                self.previous = self.arena.doubles(total)
                self.wanted = self.arena.doubles(total)
            memcpy(self.wanted, v, length)
            size = largest(total, v)
        self.kkt.substitute(v)
        self.kkt.nsolve += 1
        if not self.refinements:
            return 0
        left = self.shortfall(v)
        for _ in range(self.refinements):
            if left <= self.tolerance * size or left == INFINITY:
                break
            memcpy(self.previous, v, length)
            self.kkt.substitute(self.missing)
            self.kkt.nsolve += 1
            for i in range(total):
                v[i] += self.missing[i]
            before, left = left, self.shortfall(v)
            if left > before:
                memcpy(v, self.previous, length)
                left = before
            if left > LEAST_GAIN * before:
                break
        self.error = left / size if left else 0
        return 0

    cdef double shortfall(self, const double* v) except -1 nogil:
        """Put the residual of v in `missing`, and return its size: infinite if it is not finite."""
        cdef int i, n = self.limits.n, total = n + self.limits.m
        cdef double* missing = self.missing
        for i in range(n):
            missing[i] = self.wanted[i]
        for i in range(n, total):
            missing[i] = self.wanted[i] - self.perturbation * v[i]
        self.kkt.subtract_product(v, missing)
        return largest(total, missing) if magnitude(total, missing) < INFINITY else INFINITY

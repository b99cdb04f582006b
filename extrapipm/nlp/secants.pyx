"""Quasi-Newton updates of a diagonal matrix, kept as terms of rank one."""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log, pow, sqrt

from extrapipm.core.vectors cimport clear, copy, dot, magnitude
from extrapipm.linalg.kernels.blocks cimport kernels
from extrapipm.linalg.memory cimport doubles

import numpy as np

cdef double DAMPING = 0.2  # Powell's least fraction of the model's curvature that a BFGS update keeps
cdef double LEAST_COSINE = 1e-6  # a symmetric rank-one update with a smaller denominator is skipped
# Variables are scaled if that cuts the condition number that the pairs show by LEAST_GAIN, or if
# their curvatures are a factor WIDE apart: the pairs may then show only the stiffest.
cdef double LEAST_GAIN = 1.5, WIDE = 100
cdef double UNSEEN = 1e-8  # a variable's squared change below this fraction of the mean says nothing of its unit


cdef void find_units(Estimate e) noexcept:
    """Make the diagonal one under which each variable's steps and changes are of one size.

    The updates alone would need a step for each of so many scales. A diagonal that gains little is
    left out, since the identity keeps the iterates as symmetric as the problem is.
    """
    cdef int i, _, n = e.n, convex = 0
    cdef double* moved = e.vectors
    cdef double* changed = e.vectors + n
    cdef const double* step = e.steps
    cdef const double* change = e.changes
    cdef double along
    clear(2 * n, moved)
    for _ in range(e.count):
        if (along := dot(n, step, change)) > 0:
            convex += 1
            for i in range(n):
                moved[i] += step[i] * step[i] / along
                changed[i] += change[i] * change[i] / along
        step, change = step + n, change + n
    cdef double mean_move = magnitude(n, moved) / n, mean_change = magnitude(n, changed) / n
    cdef double balanced = 0, least = INFINITY, most = 0
    if convex < 2 or not 0 < mean_move * mean_change < INFINITY:
        return
    for i in range(n):
        balanced += sqrt(moved[i] * changed[i]) / n
        moved[i] = sqrt((changed[i] / mean_change + UNSEEN) / (moved[i] / mean_move + UNSEEN))
        least, most = min(least, moved[i]), max(most, moved[i])
    if most > WIDE * least or mean_move * mean_change > LEAST_GAIN * balanced * balanced:
        copy(n, moved, e.diagonal)


@cython.final
cdef class Estimate:
    """diag(diagonal) + vectors' diag(signs) vectors. Fill the pairs, `begin`, and then update."""

    def __init__(self, int n):
        self.n, self.arena = n, Arena()
        self.diagonal = self.arena.doubles(n)

    cdef int reserve(self, int count) except -1:
        """Make room for so many pairs. Those that are there may be lost."""
        if count > self.capacity:
            self.capacity = max(count, 2 * self.capacity, 8)
            self.steps = self.arena.doubles(<Py_ssize_t>self.capacity * self.n)
            self.changes = self.arena.doubles(<Py_ssize_t>self.capacity * self.n)
            self.vectors = self.arena.doubles(2 * <Py_ssize_t>self.capacity * self.n)
            self.signs = self.arena.doubles(2 * self.capacity)
        return 0

    cdef void begin(self) noexcept:
        """Where no step has been, assume the geometric mean of the curvatures that they saw."""
        cdef int i, k, n = self.n, convex = 0
        cdef double square, seen, logs = 0
        cdef const double* step
        for i in range(n):
            self.diagonal[i] = 1
        if self.count:
            find_units(self)
        for k in range(self.count):
            step, square = self.steps + <Py_ssize_t>k * n, 0
            for i in range(n):
                square += self.diagonal[i] * step[i] * step[i]
            seen = dot(n, step, self.changes + <Py_ssize_t>k * n) / square
            if 0 < seen < INFINITY:
                logs, convex = logs + log(seen), convex + 1
        seen = exp(logs / convex) if convex else pow(DAMPING, self.count)
        for i in range(n):
            self.diagonal[i] *= seen
        self.terms = 0

    cdef void add_product(self, double alpha, const double* v, double* out) noexcept nogil:
        cdef int i, k, first = 0, count
        cdef double weight[8]
        cdef const double* block
        for i in range(self.n):
            out[i] += alpha * self.diagonal[i] * v[i]
        while first < self.terms:
            count, block = min(8, self.terms - first), self.vectors + <Py_ssize_t>first * self.n
            clear(8, weight)
            kernels.add_dots(self.n, count, alpha, block, self.n, v, weight)
            for k in range(count):
                weight[k] *= self.signs[first + k]
            kernels.add_columns(self.n, count, 1, block, self.n, weight, out)
            first += count

    cdef void bfgs(self) noexcept:
        """Powell's damped BFGS updates, which stay positive definite."""
        cdef int i, k, n = self.n
        cdef const double* step
        cdef const double* change
        cdef double* added
        cdef double* image
        cdef double modelled, seen, fraction
        self.terms = 0
        for k in range(self.count):
            step, change = self.steps + <Py_ssize_t>k * n, self.changes + <Py_ssize_t>k * n
            added = self.vectors + <Py_ssize_t>self.terms * n
            image = added + n
            clear(n, image)
            self.add_product(1, step, image)
            modelled, seen, fraction = dot(n, step, image), dot(n, step, change), 1
            if not modelled > 0:
                continue
            if seen < DAMPING * modelled:
                fraction, seen = (1 - DAMPING) * modelled / (modelled - seen), DAMPING * modelled
            seen, modelled = 1 / sqrt(seen), 1 / sqrt(modelled)
            for i in range(n):
                added[i] = seen * (fraction * change[i] + (1 - fraction) * image[i])
                image[i] *= modelled
            self.signs[self.terms], self.signs[self.terms + 1] = 1, -1
            self.terms += 2

    cdef void rank_one(self) noexcept:
        """Symmetric rank-one updates, which learn faster but may be indefinite."""
        cdef int i, k, n = self.n
        cdef const double* step
        cdef double* miss
        cdef double along, scale
        self.terms = 0
        for k in range(self.count):
            step, miss = self.steps + <Py_ssize_t>k * n, self.vectors + <Py_ssize_t>self.terms * n
            copy(n, self.changes + <Py_ssize_t>k * n, miss)
            self.add_product(-1, step, miss)
            along = dot(n, miss, step)
            if fabs(along) > LEAST_COSINE * sqrt(dot(n, miss, miss) * dot(n, step, step)):
                scale = 1 / sqrt(fabs(along))
                for i in range(n):
                    miss[i] *= scale
                self.signs[self.terms] = 1 if along > 0 else -1
                self.terms += 1

    cdef void add_to(self, double* matrix) noexcept:
        """Add the estimate to a dense, symmetric matrix."""
        cdef int i, j, k, first = 0, count, n = self.n
        cdef double weight[8]
        cdef const double* block
        while first < self.terms:
            count, block = min(8, self.terms - first), self.vectors + <Py_ssize_t>first * n
            for i in range(n):
                for k in range(count):
                    weight[k] = self.signs[first + k] * block[k * n + i]
                kernels.add_columns(i + 1, count, 1, block, n, weight, matrix + i * n)
            first += count
        for i in range(n):
            matrix[i * n + i] += self.diagonal[i]
            for j in range(i):
                matrix[j * n + i] = matrix[i * n + j]

    def form(self, steps, changes, bint is_rank_one):
        """The estimate from these pairs, as an array."""
        cdef Py_ssize_t size = <Py_ssize_t>len(steps) * self.n
        self.reserve(len(steps))
        self.count = len(steps)
        copy(size, doubles(steps, size), self.steps)
        copy(size, doubles(changes, size), self.changes)
        self.begin()
        if is_rank_one:
            self.rank_one()
        else:
            self.bfgs()
        matrix = np.zeros((self.n, self.n))
        self.add_to(doubles(matrix, self.n * self.n))
        return matrix

"""The best point on the arcs that a series offers.

An arc gives each term a weight that depends on theta. Most arcs are the same for every series,
and come as a table. The vector Pade approximant, with one shared denominator, is fitted here.

Few pairs ever block a step. The search therefore looks at a short list of them, tests the winner
against all pairs, and adds the worst offenders to the list until there are none.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from extrapipm.linalg.kernels.blocks cimport kernels
from extrapipm.linalg.memory cimport doubles, ints
from extrapipm.path.record cimport PADE, Kind

import numpy as np

from extrapipm.path.record import KINDS
from extrapipm.path.arc_table import THETAS, arc_table

cdef enum:
    BLOCK = 64  # pairs whose terms are gathered at a time
    WATCHED = 64  # the length of the list of blocking pairs
    NEWCOMERS = 6  # the most that one test adds to it

cdef double RIDGE = 1e-13  # late terms are nearly parallel, so the Pade fit needs one
cdef double HUGE_TERM = 1e140  # its square is still finite


cdef class Table:
    """`arc_table` by pointers."""

    def __init__(self, int order):
        weights, orders, names = arc_table(order)
        kinds = np.array([KINDS.index(name) for name in names], np.int32)
        self.arrays, self.count, self.steps = (weights, orders, kinds), len(orders), len(THETAS)
        self.weights = doubles(weights, self.count * self.steps * TERMS)
        self.orders, self.kinds = ints(orders, self.count), ints(kinds, self.count)
        self.thetas = doubles(THETAS, self.steps)


cdef dict TABLES = {}


@cython.final
@cython.no_gc
cdef class Arcs:
    """The arcs through a series of `order` terms. After `search`, `move` tells which one won."""

    def __cinit__(self, Series series not None, int order):
        if (table := TABLES.get(order)) is None:
            table = TABLES[order] = Table(order)
        self.series, self.table = series, table
        cdef int pairs = series.limits.pairs
        self.watched = series.system.arena.doubles(min(WATCHED, pairs) * 2 * (order + 1))
        self.block = series.system.arena.doubles((order + 1) * 2 * min(BLOCK, pairs))
        self.terms = order

    def best_point(self, double centrality, double keep, double reference):
        """`search` for Python, which gets None if no point is admissible."""
        if not 0 < self.series.order <= self.terms or self.series.limits.pairs == 0:
            raise ValueError("a search needs a series of its own order, with inequalities")
        point = np.empty(self.series.limits.size)
        return point if self.search(doubles(point, len(point)), centrality, keep, reference) else None

    cdef bint search(self, double* point, double centrality, double keep, double reference) noexcept nogil:
        """Write the best admissible point, and say whether there is one.

        It is admissible if every product is at least `centrality` times their mean, and every
        slack and multiplier at least `keep` times what it was. The best has the least sum of the
        share that it leaves of the residual, and of its mean product over `reference`.
        """
        cdef int linear = self.series.limits.n + self.series.limits.m
        cdef bint found = False
        self.centrality, self.keep, self.watching, self.newest = centrality, keep, 0, 0
        self.reference = reference
        self.summarize()
        self.rational = self.usable > 2 and self.fit_denominator()
        memset(self.first_open, 0, sizeof(self.first_open))
        while not found and self.choose():
            self.series.add_up(self.weights, self.order, linear, self.series.limits.size, point)
            found = self.holds_everywhere(point + linear)
            self.first_open[self.winner + 1] += 1
        if found:
            self.series.add_up(self.weights, self.order, 0, linear, point)
        return found

    cdef Move move(self, double mu) noexcept nogil:
        if self.winner < 0:
            return Move(mu, self.order + 1, self.theta, PADE)
        return Move(mu, self.order, self.theta, <Kind>self.table.kinds[self.winner])

    cdef void summarize(self) noexcept nogil:
        """Fill `cross` and `gram`, and count the terms before the first that is not finite."""
        cdef int order = self.series.order, pairs = self.series.limits.pairs
        cdef int at = self.series.limits.size - 2 * pairs, first = 0, count, q, k
        cdef double* block = self.block
        cdef double* inverse
        cdef double* row
        cdef const double* term
        memset(self.cross, 0, (order + 1) * sizeof(self.cross[0]))
        memset(self.gram, 0, (order + 1) * sizeof(self.gram[0]))
        while first < pairs:
            count = min(BLOCK, pairs - first)
            for q in range(order + 1):
                row, term = block + 2 * count * q, self.series.term[q] + at + first
                for k in range(count):
                    row[k], row[count + k] = term[k], term[pairs + k]
            for q in range(order + 1):
                kernels.add_dots(count, order + 1, 1.0 / pairs, block, 2 * count,
                                 block + 2 * count * q + count, self.cross[q])
            if order > 2:
                inverse = block
                for k in range(2 * count):
                    inverse[k] = 1 / inverse[k]
                for q in range(1, order + 1):
                    row = block + 2 * count * q
                    for k in range(2 * count):
                        row[k] *= inverse[k]
                    kernels.add_dots(2 * count, q, 1, block + 2 * count, 2 * count, row, self.gram[q] + 1)
            first += count
        self.usable = 0
        for q in range(1, order + 1):
            if not (fabs(self.cross[q][q]) < HUGE_TERM**2 and self.gram[q][q] < HUGE_TERM**2):
                break
            self.usable = q

    cdef bint fit_denominator(self) noexcept nogil:
        """Make w_p + b_1 w_(p-1) + ... + b_(p-1) w_1 as small as can be, by Cholesky's method."""
        cdef int p = self.usable, i, j, k
        cdef double L[TERMS][TERMS]
        cdef double size[TERMS]
        cdef double total
        for i in range(1, p + 1):
            size[i] = sqrt(self.gram[i][i])
            if not size[i] > 0:
                return False
            for j in range(1, min(i + 1, p)):
                total = self.gram[i][j] / (size[i] * size[j])
                for k in range(1, j):
                    total -= L[i][k] * L[j][k]
                L[i][j] = sqrt(max(total, 0) + RIDGE) if i == j else total / L[j][j]
        for i in range(p - 1, 0, -1):
            for k in range(i + 1, p):
                L[p][i] -= L[k][i] * L[p][k]
            L[p][i] /= L[i][i]
            self.denominator[p - i] = -L[p][i] * size[p] / size[i]
        return True

    cdef int weigh(self, int arc, int step) noexcept nogil:
        """Point `weights` at those of a step, and count the terms that have one."""
        cdef int q, order = self.usable - 1  # the last term only fixes the denominator
        cdef double partial[TERMS]
        cdef double* weights = self.fitted
        if arc >= 0:
            self.weights = self.table.weights + (arc * self.table.steps + step) * TERMS
            return self.table.orders[arc]
        self.weights, weights[0], partial[0] = weights, 1, 1
        for q in range(1, order + 1):
            weights[q] = self.table.thetas[step] * weights[q - 1]
            partial[q] = partial[q - 1] + self.denominator[q] * weights[q]
        cdef double inverse = 1 / partial[order]
        for q in range(1, order + 1):
            weights[q] *= partial[order - q] * inverse
        return order

    cdef double mean_product(self, const double* weights, int order) noexcept nogil:
        cdef int i, j
        cdef double mean = 0, total
        for j in range(order + 1):
            total = 0
            for i in range(order + 1):
                total += self.cross[j][i] * weights[i]
            mean += total * weights[j]
        return mean

    cdef double merit(self, int arc, int step) noexcept nogil:
        """Infinite where a watched pair forbids the step."""
        cdef int i, q, order = self.weigh(arc, step)
        cdef const double* weights = self.weights
        cdef double s, z, mean, least = INFINITY
        cdef const double* term
        for i in range(self.watching):
            term, s, z = self.watched + 2 * (self.terms + 1) * i, 0, 0
            for q in range(order + 1):
                s, z = s + weights[q] * term[2 * q], z + weights[q] * term[2 * q + 1]
            if not (s > self.keep * term[0] and z > self.keep * term[1]):
                return INFINITY
            least = min(least, s * z)
        mean = self.mean_product(weights, order)
        if not (0 < mean and self.centrality * mean <= least):
            return INFINITY
        return fabs(1 - weights[1]) + mean / self.reference  # only term 1 moves the residual

    cdef bint choose(self) noexcept nogil:
        """Take the best arc and step that the watched pairs allow."""
        cdef int arc, closed, step, middle, last = self.table.steps - 1
        cdef double merit, trial, best = INFINITY, both = 1 + self.cross[0][0] / self.reference
        for arc in range(-self.rational, self.table.count):
            if self.first_open[arc + 1] > last or arc >= 0 and self.table.orders[arc] > self.usable:
                continue
            step = closed = self.first_open[arc + 1]
            merit = self.merit(arc, step)
            if merit == INFINITY and step < last:
                step = last
                merit = self.merit(arc, step)
                while merit < INFINITY and step - closed > 1:
                    middle = (closed + step) // 2
                    if (trial := self.merit(arc, middle)) < INFINITY:
                        step, merit = middle, trial
                    else:
                        closed = middle
            self.first_open[arc + 1] = step
            if merit < best:
                best, self.winner = merit, arc
                # A step leaves about 1 - theta of both shares, so much shorter ones cannot win.
                while last > step and (1 - self.table.thetas[last]) * both > 1.2 * best:
                    last -= 1
        if best < INFINITY:
            step = self.first_open[self.winner + 1]
            self.theta, self.order = self.table.thetas[step], self.weigh(self.winner, step)
        return best < INFINITY

    cdef bint holds_everywhere(self, const double* s) noexcept nogil:
        """If not, watch the worst pairs. The test is half as strict, to allow for rounding."""
        cdef int k, i, count = 0, pairs = self.series.limits.pairs
        cdef const double* z = s + pairs
        cdef const double* s0 = self.series.term[0] + self.series.limits.size - 2 * pairs
        cdef const double* z0 = s0 + pairs
        cdef double keep = self.keep / 2, harm
        cdef double floor = self.centrality / 2 * self.mean_product(self.weights, self.order)
        cdef int worst[NEWCOMERS + 1]
        cdef double harms[NEWCOMERS + 1]
        for k in range(pairs):
            if (s[k] > keep * s0[k]) & (z[k] > keep * z0[k]) & (s[k] * z[k] >= floor):
                continue
            harm = -min(s[k] / s0[k], z[k] / z0[k])
            i = count
            while i > 0 and harms[i - 1] < harm:
                worst[i], harms[i] = worst[i - 1], harms[i - 1]
                i -= 1
            worst[i], harms[i], count = k, harm, min(count + 1, NEWCOMERS)
            if count == NEWCOMERS:  # from now on only a worse pair matters
                keep, floor = -harms[count - 1], -INFINITY
        for i in range(count):
            self.watch(worst[i])
        return count == 0

    cdef void watch(self, int pair) noexcept nogil:
        cdef int q, pairs = self.series.limits.pairs, capacity = min(WATCHED, pairs)
        cdef int at = self.series.limits.size - 2 * pairs + pair
        cdef double* term = self.watched + 2 * (self.terms + 1) * self.newest
        for q in range(self.usable + 1):
            term[2 * q], term[2 * q + 1] = self.series.term[q][at], self.series.term[q][at + pairs]
        self.watching, self.newest = min(self.watching + 1, capacity), (self.newest + 1) % capacity

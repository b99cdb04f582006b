"""An iterate of the nonlinear loop, with what has been evaluated there."""

cimport cython
from libc.math cimport fabs

from extrapipm.core.vectors cimport copy


@cython.final
cdef class Pool:
    """The memory of a run's points. A point that is dropped leaves its block to the next."""


@cython.final
@cython.no_gc_clear
cdef class Point(Iterate):
    def __dealloc__(self):
        if self.w != NULL:
            (<double**>self.w)[0], self.pool.spare = self.pool.spare, self.w

    cdef double barrier(self, double mu) noexcept:
        return self.f - mu * self.logs

    cdef double violation(self) noexcept:
        """The 1-norm, whatever the slacks are."""
        cdef Limits limits = self.limits
        cdef int k
        cdef double total = 0
        for k in range(limits.equal_count):
            total += fabs(self.rows[limits.equal_row[k]] - limits.equal_value[k])
        for k in range(limits.bounds, limits.pairs):
            total -= min(self.margin[k], 0.0)
        return total

    cdef Point duplicate(self):
        """A copy, whose slacks and multipliers may then be changed."""
        cdef Point other = new_point(self.pool)
        other.copy_from(self)
        copy(self.limits.m + self.limits.pairs + self.limits.n, self.rows, other.rows)
        other.location, other.constr, other.fun, other.f = self.location, self.constr, self.fun, self.f
        other.gradient, other.jacobian, other.g, other.J = self.gradient, self.jacobian, self.g, self.J
        other.infeasibility, other.logs, other.gradient_error = self.infeasibility, self.logs, self.gradient_error
        return other


cdef Pool new_pool(Limits limits):
    cdef Pool pool = Pool.__new__(Pool)
    pool.limits, pool.arena = limits, Arena()
    return pool


cdef Point new_point(Pool pool):
    """Its entries are whatever the block last held."""
    cdef Limits limits = pool.limits
    cdef Point point = Point.__new__(Point)
    cdef double* block = pool.spare
    if block == NULL:
        block = pool.arena.doubles(3 * <Py_ssize_t>limits.size)
    else:
        pool.spare = (<double**>block)[0]
    point.pool, point.limits, point.arena = pool, limits, pool.arena
    point.point_at(block)
    point.r = block + limits.size
    point.rows = point.r + limits.size
    point.margin = point.rows + limits.m
    point.reduced_cost = point.margin + limits.pairs
    return point

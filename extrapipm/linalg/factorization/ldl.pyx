"""Sparse L D L' without pivoting: right-looking, by scalar columns and then by dense panels."""

cimport cython
from libc.string cimport memset

from extrapipm.core.cost cimport operations
from extrapipm.linalg.kernels.blocks cimport (
    PANEL, Inertia, accept_pivot, factor_panel, kernels, subtract_gram, work_size)
from extrapipm.linalg.kkt cimport KKTSolver
from extrapipm.linalg.factorization.layout cimport Layout, Panel
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.factorization.supernodes cimport Partition
from extrapipm.linalg.ordering.tree cimport Tree

cdef enum:
    SHORT_PANEL = 64  # with at most so many rows below, the whole update fits the fastest cache


cdef inline void eliminate_column(int length, double* column, double* values,
                                  const int* update) noexcept nogil:
    cdef int i, j
    cdef double multiplier, inverse = column[0]
    for j in range(1, length + 1):
        multiplier = column[j] * inverse
        for i in range(j, length + 1):
            values[update[0]] -= multiplier * column[i]
            update += 1
        column[j] = multiplier


@cython.final
cdef class LDLSolver(KKTSolver):
    cdef Layout layout
    cdef double* values
    cdef double* pivots  # of the present panel
    cdef double* block  # its update, or its part of a solution
    cdef double* work

    def __init__(self, Matrix H not None, Matrix A not None, bint convex, Tree tree not None):
        KKTSolver.__init__(self, H, A, convex)
        self.layout = Layout(Partition(tree), H, A)
        cdef Py_ssize_t tallest = self.layout.tallest, widest = min(tallest, PANEL)
        self.values = self.arena.doubles(self.layout.values + 1)
        self.pivots = self.arena.doubles(widest)
        self.block = self.arena.aligned((tallest + 7) * widest)
        self.work = self.arena.aligned(work_size(tallest, widest, widest))
        self.factor_entries = tree.entries
        self.count_operations()

    cdef void count_operations(self):
        cdef int k, length, scalars = self.layout.scalars
        cdef double pairs = 0, rows = 0, squares = 0, entries = 0, products = 0, width, below
        for k in range(scalars):
            length = self.layout.start[k + 1] - self.layout.start[k]
            pairs += length * (length - 1) // 2
        for k in range(self.layout.panels):
            width, below = self.layout.panel[k].width, self.layout.panel[k].below
            rows += width + below
            squares += below * below / 2
            entries += width * (below + self.layout.panel[k].top / 2.0)
            products += width * (below * below + self.layout.panel[k].top * (below + width / 3)) / 2
        self.factor_cost = operations(pairs + self.H.size / 2 + self.A.size, 2 * squares + 3 * entries,
                                      products, scalars + rows + 5)
        self.solve_cost = operations(2 * (self.layout.start[scalars] - scalars) + 4 * rows, 2 * entries,
                                     0, scalars / 2 + 2 * self.layout.panels + 5)

    cdef void assemble(self) noexcept nogil:
        cdef int k
        cdef double* values = self.values
        cdef const int* place = self.layout.entry_place
        memset(values, 0, self.layout.values * sizeof(double))
        for k in range(self.H.size):
            values[place[k]] = self.H.value[k]
        place += self.H.size
        for k in range(self.A.size):
            values[place[k]] = self.A.value[k]
        for k in range(self.layout.size):
            values[self.layout.diagonal_place[k]] += self.shift[k]

    cdef void factor_scalars(self, Inertia* inertia) noexcept nogil:
        cdef int j, length
        cdef double* values = self.values
        cdef double* column
        cdef const int* start = self.layout.start
        cdef const int* update = self.layout.updates
        for j in range(self.layout.scalars):
            column, length = values + start[j], start[j + 1] - start[j] - 1
            column[0] = 1 / accept_pivot(column[0], self.layout.sign[j], inertia)
            # A constant length lets the compiler unroll both loops.
            if length == 1:
                eliminate_column(1, column, values, update)
            elif length == 2:
                eliminate_column(2, column, values, update)
            elif length == 3:
                eliminate_column(3, column, values, update)
            elif length == 4:
                eliminate_column(4, column, values, update)
            else:
                eliminate_column(length, column, values, update)
            update += length * (length + 1) // 2

    cdef inline void factor_flat(self, Panel* p, Inertia* inertia) noexcept nogil:
        cdef int i, j
        cdef double inverse
        cdef double* column = self.values + p.values
        for j in range(p.width):
            self.pivots[j] = accept_pivot(column[0], self.layout.sign[p.first + j], inertia)
            column[0] = inverse = 1 / self.pivots[j]
            for i in range(1, p.below + 1):
                column[i] *= inverse
            column += p.below + 1

    cdef inline void update_ancestors(self, Panel* p) noexcept nogil:
        cdef int columns, target_height, rows = p.below, height = p.top + p.below
        cdef int stride = (rows + 7) // 8 * 8
        cdef const double* lower = self.values + p.values + p.top
        cdef const int* update = self.layout.updates + p.updates
        cdef const int* place
        cdef double* block = self.block
        cdef double* target
        cdef bint whole = rows <= SHORT_PANEL and update[1] < rows if rows else False
        if whole:
            kernels.gram(rows, rows, p.width, lower, height, self.pivots, block, stride, True,
                         self.work)
        while rows:
            target = self.values + self.layout.panel[update[0]].values
            target_height = self.layout.panel[update[0]].top + self.layout.panel[update[0]].below
            columns, place = update[1], update + 2
            if whole:
                kernels.scatter(rows, columns, block, stride, place, target, target_height)
                block += columns * (stride + 1)
            elif place[rows - 1] - place[0] == rows - 1:
                subtract_gram(rows, columns, p.width, lower, height, self.pivots,
                              target + place[0] * (target_height + 1), target_height, False,
                              self.work)
            else:
                subtract_gram(rows, columns, p.width, lower, height, self.pivots, block, stride,
                              True, self.work)
                kernels.scatter(rows, columns, block, stride, place, target, target_height)
            update = place + rows
            lower += columns
            rows -= columns

    cdef int decompose(self) except -1 nogil:
        cdef int k
        cdef Panel* p
        cdef Inertia inertia = Inertia(self.convex, 0, 0)
        self.assemble()
        self.factor_scalars(&inertia)
        for k in range(self.layout.panels):
            p = self.layout.panel + k
            if p.top < p.width:
                self.factor_flat(p, &inertia)
            else:
                factor_panel(p.top + p.below, p.width, self.values + p.values, p.top + p.below,
                             self.layout.sign + p.first, self.pivots, &inertia, self.work)
            self.update_ancestors(p)
        self.negative, self.zero = inertia.negative, inertia.zero
        return 0

    cdef inline void forward(self, Panel* p, double* v) noexcept nogil:
        cdef int i, height = p.width + p.below
        cdef const int* rows = self.layout.rows + p.rows
        cdef const double* lower = self.values + p.values
        cdef double* x = self.block
        for i in range(height):
            x[i] = v[rows[i]]
        if p.top < p.width:
            kernels.add_columns(p.below, p.width, -1, lower + 1, p.below + 1, x, x + p.width)
            for i in range(p.width):
                x[i] *= lower[i * (p.below + 1)]
        else:
            kernels.forward(height, p.width, lower, height, x)
        for i in range(height):
            v[rows[i]] = x[i]

    cdef inline void backward(self, Panel* p, double* v) noexcept nogil:
        cdef int i, height = p.width + p.below
        cdef const int* rows = self.layout.rows + p.rows
        cdef const double* lower = self.values + p.values
        cdef double* x = self.block
        for i in range(height):
            x[i] = v[rows[i]]
        if p.top < p.width:
            kernels.add_dots(p.below, p.width, -1, lower + 1, p.below + 1, x + p.width, x)
        else:
            kernels.backward(height, p.width, lower, height, x)
        for i in range(p.width):
            v[rows[i]] = x[i]

    cdef int substitute(self, double* v) except -1 nogil:
        cdef int j, k
        cdef double value
        cdef const double* values = self.values
        cdef const int* start = self.layout.start
        cdef const int* rows = self.layout.rows
        for j in range(self.layout.scalars):
            value = v[rows[start[j]]]
            v[rows[start[j]]] = value * values[start[j]]
            for k in range(start[j] + 1, start[j + 1]):
                v[rows[k]] -= values[k] * value
        for j in range(self.layout.panels):
            self.forward(self.layout.panel + j, v)
        for j in range(self.layout.panels - 1, -1, -1):
            self.backward(self.layout.panel + j, v)
        for j in range(self.layout.scalars - 1, -1, -1):
            value = v[rows[start[j]]]
            for k in range(start[j + 1] - 1, start[j], -1):
                value -= values[k] * v[rows[k]]
            v[rows[start[j]]] = value
        return 0

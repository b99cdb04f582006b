"""Sparse L D L' without pivoting, by scalar columns and then by dense panels.

Each column updates the later ones as soon as it is done, while it is still in the cache. With
several threads, a panel of the trunk fetches its updates instead, so that only one writes to it.
They arrive in the same order either way.
"""

cimport cython
from libc.string cimport memset

from extrapipm.core.cost cimport operations
from extrapipm.core.interrupts cimport ENTRY_COST
from extrapipm.linalg.factorization.branches cimport divide
from extrapipm.linalg.factorization.layout cimport Branch, Entry, Layout, Panel, is_whole
from extrapipm.linalg.factorization.substitution cimport Substitution
from extrapipm.linalg.factorization.supernodes cimport Partition
from extrapipm.linalg.factorization.trunk cimport Stage, Trunk, Update
from extrapipm.linalg.kernels.blocks cimport (
    PANEL, Inertia, accept_pivot, factor_panel, has_fast_kernels, kernels, subtract_gram, work_size)
from extrapipm.linalg.kkt cimport KKTSolver
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.ordering.tree cimport Tree
from extrapipm.linalg.threads.atomic cimport counter_swap
from extrapipm.linalg.threads.pool cimport (
    MOST_THREADS, Task, Worker, fraction, stops_after, thread_count, wait_for)

cdef enum:
    SHORT_PANEL = 64  # with at most so many rows below, the whole update fits the fastest cache

cdef struct Scratch:  # of one thread
    double* block  # an update
    double* work
    Inertia inertia  # of the pivots that it has met
    char apart[96]  # so that no two threads write to one cache line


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
    """`tasks` is the number of branches, and of panels in the trunk."""

    cdef Layout layout
    cdef Trunk trunk  # None if the factor is one branch
    cdef Substitution substitution
    cdef double* values
    cdef double* pivots  # of the panels' columns
    cdef bint uses_blas
    cdef Scratch scratch[MOST_THREADS]

    def __init__(self, Matrix H not None, Matrix A not None, bint convex, Tree tree not None):
        KKTSolver.__init__(self, H, A, convex)
        cdef Partition partition = Partition(tree)
        divide(partition)
        self.layout = layout = Layout(partition, H, A)
        self.trunk = None if is_whole(layout) else Trunk(layout)
        self.values = self.arena.doubles(
            layout.values if self.trunk is None else self.trunk.slot_start[layout.branches])
        self.pivots = self.arena.doubles(layout.size - layout.scalars)
        self.substitution = Substitution.__new__(Substitution)
        self.substitution.prepare(layout, self.trunk, self.values, self.arena)
        self.uses_blas = not has_fast_kernels
        self.factor_entries = tree.entries
        self.count_operations()

    @property
    def tasks(self):
        return self.layout.branches, 0 if self.trunk is None else self.trunk.panels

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

    cdef inline void assemble(self, int first, int end, int start, int stop) noexcept nogil:
        """The columns from `first` to `end`, whose values lie from `start` to `stop`."""
        cdef int k, source, split = self.H.size
        cdef double* values = self.values
        cdef const Entry* entry = self.layout.entry
        cdef const double* hessian = self.H.value
        cdef const double* jacobian = self.A.value
        memset(values + start, 0, (stop - start) * sizeof(double))
        for k in range(self.layout.entry_start[first], self.layout.entry_start[end]):
            source = entry[k].source
            values[entry[k].place] = (hessian + source if source < split else jacobian + (source - split))[0]
        for k in range(first, end):
            values[self.layout.diagonal_place[k]] += self.shift[self.layout.node[k]]

    cdef void factor_scalars(self, Branch* b, Inertia* inertia) noexcept nogil:
        cdef int j, length
        cdef double* values = self.values
        cdef double* column
        cdef const int* start = self.layout.start
        cdef const int* update = self.layout.updates + b.updates
        for j in range(b.scalars, b[1].scalars):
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

    cdef inline double* pivots_of(self, Panel* p) noexcept nogil:
        return self.pivots + (p.first - self.layout.scalars)

    cdef inline void factor_columns(self, Panel* p, Inertia* inertia, double* work) noexcept nogil:
        cdef int i, j
        cdef double inverse
        cdef double* column = self.values + p.values
        cdef double* pivots = self.pivots_of(p)
        cdef const signed char* sign = self.layout.sign + p.first
        if p.top == p.width:
            factor_panel(p.top + p.below, p.width, column, p.top + p.below, sign, pivots, inertia,
                         work, self.uses_blas)
            return
        for j in range(p.width):
            pivots[j] = accept_pivot(column[0], sign[j], inertia)
            column[0] = inverse = 1 / pivots[j]
            for i in range(1, p.below + 1):
                column[i] *= inverse
            column += p.below + 1

    cdef inline void apply_update(self, Panel* p, int row, const int* update,
                                  Scratch* scratch) noexcept nogil:
        """Update the one panel whose columns start at this row below p."""
        cdef Panel* target = self.layout.panel + update[0]
        cdef int columns = update[1], rows = p.below - row, stride = (rows + 7) // 8 * 8
        cdef int height = p.top + p.below, target_height = target.top + target.below
        cdef const int* place = update + 2
        cdef const double* lower = self.values + p.values + p.top + row
        cdef double* values = self.values + target.values
        if place[rows - 1] - place[0] == rows - 1:
            subtract_gram(rows, columns, p.width, lower, height, self.pivots_of(p),
                          values + place[0] * (target_height + 1), target_height, False,
                          scratch.work, self.uses_blas)
        elif not self.uses_blas:
            kernels.scatter_gram(rows, columns, p.width, lower, height, self.pivots_of(p), place,
                                 values, target_height, scratch.work)
        else:
            subtract_gram(rows, columns, p.width, lower, height, self.pivots_of(p), scratch.block,
                          stride, True, scratch.work)
            kernels.scatter(rows, columns, scratch.block, stride, place, values, target_height)

    cdef inline bint update_later(self, Panel* p, int end, Scratch* scratch, Worker* worker) noexcept nogil:
        """Update the columns of the first `end` rows below p. False if it was interrupted."""
        cdef int row = 0, stride = (p.below + 7) // 8 * 8
        cdef const int* update = self.layout.updates + p.updates
        cdef Panel* target
        cdef bint at_once = end > 0 and p.below <= SHORT_PANEL and update[1] < end
        if at_once:
            kernels.gram(p.below, end, p.width, self.values + p.values + p.top, p.top + p.below,
                         self.pivots_of(p), scratch.block, stride, True, scratch.work)
        while row < end:
            if at_once:
                target = self.layout.panel + update[0]
                kernels.scatter(p.below - row, update[1], scratch.block + row * (stride + 1), stride,
                                update + 2, self.values + target.values, target.top + target.below)
            elif stops_after(worker, <double>p.width * update[1] * (p.below - row)):
                return False
            else:
                self.apply_update(p, row, update, scratch)
            row, update = row + update[1], update + 2 + p.below - row
        return True

    cdef void begin_branch(self, int index, Inertia* inertia) noexcept nogil:
        """Assemble it, and factor its scalar columns."""
        cdef Branch* b = self.layout.branch + index
        cdef Panel* p = self.layout.panel + b.panels
        cdef Panel* end = self.layout.panel + b[1].panels
        cdef const int* slots
        if self.trunk is not None:
            slots = self.trunk.slot_start + index
            memset(self.values + slots[0], 0, (slots[1] - slots[0]) * sizeof(double))
        self.assemble(p.first, end.first, p.values, end.values)
        self.assemble(b.scalars, b[1].scalars, self.layout.start[b.scalars], self.layout.start[b[1].scalars])
        self.factor_scalars(b, inertia)

    cdef void begin_stage(self, int index) noexcept nogil:
        """Assemble a panel of the trunk, with what the scalar columns have left for it."""
        cdef int k
        cdef Panel* p = self.layout.panel + self.trunk.first_panel + index
        self.assemble(p.first, p[1].first, p.values, p[1].values)
        for k in range(self.trunk.stage[index].deposits, self.trunk.stage[index + 1].deposits):
            self.values[self.trunk.deposit[k].place] += self.values[self.trunk.deposit[k].slot]

    cdef void factor_panels(self, int first, int end, bint updates_trunk, Worker* worker) noexcept nogil:
        cdef int k
        cdef Panel* p
        cdef Scratch* scratch = self.scratch + worker.number
        for k in range(first, end):
            p = self.layout.panel + k
            if stops_after(worker, <double>p.width * p.below * (p.top + SHORT_PANEL)):
                return
            self.factor_columns(p, &scratch.inertia, scratch.work)
            if not self.update_later(p, p.below - (0 if updates_trunk else p.in_trunk), scratch, worker):
                return

    cdef int decompose(self) except -1 nogil:
        cdef int k, threads = 1 if self.trunk is None or self.uses_blas else thread_count()
        cdef Py_ssize_t tallest = self.layout.tallest, widest = min(tallest, PANEL)
        cdef Py_ssize_t buffered = tallest if self.uses_blas else min(tallest, <int>SHORT_PANEL)
        for k in range(threads):
            if self.scratch[k].work == NULL:
                self.scratch[k].block = self.arena.aligned((buffered + 7) * widest)
                self.scratch[k].work = self.arena.aligned(work_size(tallest, widest, widest))
            self.scratch[k].inertia = Inertia(self.convex, 0, 0)
        if threads == 1:
            fraction(<Task>factor_all, <void*>self, 1, 1)
        else:
            fraction(<Task>factor_branch, <void*>self, self.layout.branches, threads)
            self.trunk.reset()
            fraction(<Task>factor_stage, <void*>self, self.trunk.panels, threads)
        self.negative = self.zero = 0
        for k in range(threads):
            self.negative += self.scratch[k].inertia.negative
            self.zero += self.scratch[k].inertia.zero
        return 0

    cdef int substitute(self, double* v) except -1 nogil:
        return self.substitution.solve(v)


cdef void factor_all(LDLSolver solver, int _, Worker* worker) noexcept nogil:
    cdef int k
    cdef Panel* p
    for k in range(solver.layout.branches):
        solver.begin_branch(k, &solver.scratch[0].inertia)
    for k in range(0 if solver.trunk is None else solver.trunk.panels):
        p = solver.layout.panel + solver.trunk.first_panel + k
        if stops_after(worker, <double>ENTRY_COST * (p[1].values - p.values)):
            return
        solver.begin_stage(k)
    solver.factor_panels(0, solver.layout.panels, True, worker)


cdef void factor_branch(LDLSolver solver, int index, Worker* worker) noexcept nogil:
    cdef Branch* b = solver.layout.branch + index
    solver.begin_branch(index, &solver.scratch[worker.number].inertia)
    solver.factor_panels(b.panels, b[1].panels, False, worker)


cdef void factor_stage(LDLSolver solver, int index, Worker* worker) noexcept nogil:
    """`progress` is 1 once the panel is factored."""
    cdef int k, first = solver.trunk.first_panel
    cdef Stage* stage = solver.trunk.stage + index
    cdef Panel* p = solver.layout.panel + first + index
    cdef Panel* source
    cdef Update* update
    cdef const int* places
    cdef Scratch* scratch = solver.scratch + worker.number
    solver.begin_stage(index)
    for k in range(stage.updates, stage[1].updates):
        update = solver.trunk.update + k
        source, places = solver.layout.panel + update.source, solver.layout.updates + update.places
        if stops_after(worker, <double>source.width * places[1] * (source.below - update.row)):
            return
        if update.source >= first and not wait_for(
                worker, &solver.trunk.stage[update.source - first].progress, 1):
            return
        solver.apply_update(source, update.row, places, scratch)
    solver.factor_columns(p, &scratch.inertia, scratch.work)
    counter_swap(&stage.progress, 1)

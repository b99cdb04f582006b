"""Solves with a sparse L D L': the branches side by side, and the trunk as a pipeline."""

cimport cython
from libc.string cimport memset

from extrapipm.linalg.factorization.layout cimport Branch, Panel
from extrapipm.linalg.factorization.trunk cimport Stage, Update
from extrapipm.linalg.kernels.blocks cimport PANEL, kernels
from extrapipm.linalg.threads.atomic cimport counter_swap
from extrapipm.linalg.threads.pool cimport Task, Worker, share, thread_count, wait_for

cdef enum:
    GROWTH = 4  # of the pieces in which the trunk's rows are taken
    MOST_PIECES = 16


cdef inline void forward_panel(Panel* p, const int* rows, const double* lower, double* v,
                               double* x) noexcept nogil:
    cdef int i, height = p.width + p.below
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


cdef inline void backward_panel(Panel* p, const int* rows, const double* lower, double* v,
                                double* x) noexcept nogil:
    cdef int i, height = p.width + p.below
    for i in range(height):
        x[i] = v[rows[i]]
    if p.top < p.width:
        kernels.add_dots(p.below, p.width, -1, lower + 1, p.below + 1, x + p.width, x)
    else:
        kernels.backward(height, p.width, lower, height, x)
    for i in range(p.width):
        v[rows[i]] = x[i]


cdef void forward(Layout layout, Branch* b, const double* values, double* v,
                  double* dense) noexcept nogil:
    cdef int j, k
    cdef double value
    cdef const int* start = layout.start
    cdef const int* rows = layout.rows
    cdef Panel* p
    for j in range(b.scalars, b[1].scalars):
        value = v[rows[start[j]]]
        v[rows[start[j]]] = value * values[start[j]]
        for k in range(start[j] + 1, start[j + 1]):
            v[rows[k]] -= values[k] * value
    for j in range(b.panels, b[1].panels):
        p = layout.panel + j
        forward_panel(p, rows + p.rows, values + p.values, v, dense)


cdef void backward(Layout layout, Branch* b, const double* values, double* v,
                   double* dense) noexcept nogil:
    cdef int j, k
    cdef double value
    cdef const int* start = layout.start
    cdef const int* rows = layout.rows
    cdef Panel* p
    for j in range(b[1].panels - 1, b.panels - 1, -1):
        p = layout.panel + j
        backward_panel(p, rows + p.rows, values + p.values, v, dense)
    for j in range(b[1].scalars - 1, b.scalars - 1, -1):
        value = v[rows[start[j]]]
        for k in range(start[j + 1] - 1, start[j], -1):
            value -= values[k] * v[rows[k]]
        v[rows[start[j]]] = value


cdef inline void take_in(Substitution s, int first, int end) noexcept nogil:
    cdef int j
    cdef const int* node = s.layout.node
    for j in range(first, end):
        s.x[j] = s.v[node[j]]


cdef inline void give_back(Substitution s, int first, int end) noexcept nogil:
    cdef int j
    cdef const int* node = s.layout.node
    for j in range(first, end):
        s.v[node[j]] = s.x[j]


cdef void forward_branch(Substitution s, int index, Worker* worker) noexcept nogil:
    cdef Branch* b = s.layout.branch + index
    cdef const int* copies = s.trunk.copy_start + index
    take_in(s, b.scalars, b[1].scalars)
    take_in(s, s.layout.panel[b.panels].first, s.layout.panel[b[1].panels].first)
    memset(s.x + copies[0], 0, (copies[1] - copies[0]) * sizeof(double))
    forward(s.layout, b, s.values, s.x, s.dense[worker.number])


cdef void backward_branch(Substitution s, int index, Worker* worker) noexcept nogil:
    cdef int k
    cdef Branch* b = s.layout.branch + index
    for k in range(s.trunk.copy_start[index], s.trunk.copy_start[index + 1]):
        s.x[k] = s.x[s.trunk.original[k - s.layout.size]]
    backward(s.layout, b, s.values, s.x, s.dense[worker.number])
    give_back(s, b.scalars, b[1].scalars)
    give_back(s, s.layout.panel[b.panels].first, s.layout.panel[b[1].panels].first)


cdef inline int cut_rows(int below, int* cut) noexcept nogil:
    """The nearest rows hold up the next panel, so they are a short piece. Longer ones are read
    faster. Returns the number of pieces."""
    cdef int count = 0
    cdef Py_ssize_t length = PANEL
    cut[0] = 0
    while cut[count] < below:
        cut[count + 1] = below if below - cut[count] < 2 * length else cut[count] + length
        count, length = count + 1, length * GROWTH
    return count


cdef void forward_stage(Substitution s, int index, Worker* worker) noexcept nogil:
    """`progress` counts the rows whose products are ready."""
    cdef int i, k
    cdef int[MOST_PIECES] cut
    cdef Stage* stage = s.trunk.stage + index
    cdef Stage* source
    cdef Update* update
    cdef Panel* p = s.layout.panel + s.trunk.first_panel + index
    cdef int height = p.width + p.below
    cdef const int* places
    cdef const double* lower = s.values + p.values
    cdef double* own = s.x + p.first
    cdef double* y = s.dense[worker.number]
    cdef double* products
    for k in range(stage.trunk_updates, stage[1].updates):
        update = s.trunk.update + k
        source = s.trunk.stage + update.source - s.trunk.first_panel
        places, products = s.layout.updates + update.places, s.products + source.products
        if not wait_for(worker, &source.progress, update.row + places[1]):
            return
        for i in range(places[1]):
            own[places[2 + i]] -= products[update.row + i]
    kernels.forward(p.width, p.width, lower, height, own)
    for i in range(p.width):
        y[i] = own[i] / lower[i * (height + <Py_ssize_t>1)]  # the kernel has divided by D
    products = s.products + stage.products
    memset(products, 0, p.below * sizeof(double))
    for k in range(cut_rows(p.below, cut)):
        kernels.add_columns(cut[k + 1] - cut[k], p.width, 1, lower + p.width + cut[k], height, y,
                            products + cut[k])
        counter_swap(&stage.progress, cut[k + 1])


cdef void backward_stage(Substitution s, int turn, Worker* worker) noexcept nogil:
    """`progress` is 1 once the panel is solved, and then so are all above it."""
    cdef int i, k, nearest, index = s.trunk.panels - 1 - turn
    cdef int[MOST_PIECES] cut
    cdef Panel* p = s.layout.panel + s.trunk.first_panel + index
    cdef int height = p.width + p.below
    cdef const int* rows = s.layout.rows + p.rows + p.width
    cdef const double* lower = s.values + p.values
    cdef double* known = s.dense[worker.number]
    for k in range(cut_rows(p.below, cut) - 1, -1, -1):
        nearest = s.trunk.stage_of[rows[cut[k]] - s.trunk.first_column]
        if not wait_for(worker, &s.trunk.stage[nearest].progress, 1):
            return
        for i in range(cut[k], cut[k + 1]):
            known[i] = s.x[rows[i]]
        kernels.add_dots(cut[k + 1] - cut[k], p.width, -1, lower + p.width + cut[k], height,
                         known + cut[k], s.x + p.first)
    kernels.backward(p.width, p.width, lower, height, s.x + p.first)
    counter_swap(&s.trunk.stage[index].progress, 1)
    give_back(s, p.first, p.first + p.width)


@cython.final
cdef class Substitution:
    cdef int prepare(self, Layout layout, Trunk trunk, const double* values, Arena arena) except -1:
        cdef int k
        self.layout, self.trunk, self.values = layout, trunk, values
        for k in range(1 if trunk is None else <int>MOST_THREADS):
            self.dense[k] = arena.aligned(layout.tallest)
        if trunk is not None:
            self.x = arena.aligned(trunk.copy_start[layout.branches])
            self.products = arena.doubles(trunk.stage[trunk.panels].products)
        return 0

    cdef int solve(self, double* v) except -1 nogil:
        if self.trunk is None:
            forward(self.layout, self.layout.branch, self.values, v, self.dense[0])
            backward(self.layout, self.layout.branch, self.values, v, self.dense[0])
            return 0
        cdef int k, threads = thread_count(), size = self.layout.size
        self.v = v
        share(<Task>forward_branch, <void*>self, self.layout.branches, threads)
        take_in(self, self.trunk.first_column, size)
        for k in range(size, self.trunk.copy_start[self.layout.branches]):
            self.x[self.trunk.original[k - size]] += self.x[k]
        self.trunk.reset()
        share(<Task>forward_stage, <void*>self, self.trunk.panels, threads)
        self.trunk.reset()
        share(<Task>backward_stage, <void*>self, self.trunk.panels, threads)
        return share(<Task>backward_branch, <void*>self, self.layout.branches, threads)

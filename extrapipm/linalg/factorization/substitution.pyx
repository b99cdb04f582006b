"""Solves with a sparse L D L': the branches side by side, and the trunk as a pipeline."""

cimport cython
from libc.string cimport memcpy, memset

from extrapipm.linalg.factorization.layout cimport Branch, Panel
from extrapipm.linalg.factorization.trunk cimport Stage, Update
from extrapipm.linalg.kernels.blocks cimport PANEL, kernels
from extrapipm.linalg.threads.atomic cimport counter_swap
from extrapipm.linalg.threads.pool cimport Task, Worker, fraction, thread_count, wait_for

cdef enum:
    GROWTH = 8  # of the pieces in which the trunk's rows are taken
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


cdef inline void forward(Layout layout, Branch* b, const double* values, double* v, double* dense,
                         const double* by_node) noexcept nogil:
    """If v is by column, the scalar columns' right-hand sides are still in `by_node`."""
    cdef int j, k, own
    cdef double value
    cdef const int* node = layout.node
    cdef const int* start = layout.start
    cdef const int* rows = layout.rows
    cdef Panel* p
    for j in range(b.scalars, b[1].scalars):
        own = j if by_node else node[j]
        value = v[own] + by_node[node[j]] if by_node else v[own]
        v[own] = value * values[start[j]]
        for k in range(start[j] + 1, start[j + 1]):
            v[rows[k]] -= values[k] * value
    for j in range(b.panels, b[1].panels):
        p = layout.panel + j
        forward_panel(p, rows + p.rows, values + p.values, v, dense)


cdef inline void backward(Layout layout, Branch* b, const double* values, double* v, double* dense,
                          double* by_node) noexcept nogil:
    """If v is by column, the scalar columns' solutions also go to `by_node`."""
    cdef int j, k, own
    cdef double value
    cdef const int* node = layout.node
    cdef const int* start = layout.start
    cdef const int* rows = layout.rows
    cdef Panel* p
    for j in range(b[1].panels - 1, b.panels - 1, -1):
        p = layout.panel + j
        backward_panel(p, rows + p.rows, values + p.values, v, dense)
    for j in range(b[1].scalars - 1, b.scalars - 1, -1):
        own = j if by_node else node[j]
        value = v[own]
        for k in range(start[j + 1] - 1, start[j], -1):
            value -= values[k] * v[rows[k]]
        v[own] = value
        if by_node:
            by_node[node[j]] = value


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
    memset(s.x + b.scalars, 0, (b[1].scalars - b.scalars) * sizeof(double))
    take_in(s, s.layout.panel[b.panels].first, s.layout.panel[b[1].panels].first)
    memset(s.x + copies[0], 0, (copies[1] - copies[0]) * sizeof(double))
    forward(s.layout, b, s.values, s.x, s.dense[worker.number], s.v)


cdef void backward_branch(Substitution s, int index, Worker* worker) noexcept nogil:
    cdef int k
    cdef Branch* b = s.layout.branch + index
    for k in range(s.trunk.copy_start[index], s.trunk.copy_start[index + 1]):
        s.x[k] = s.x[s.trunk.original[k - s.layout.size]]
    backward(s.layout, b, s.values, s.x, s.dense[worker.number], s.v)
    give_back(s, s.layout.panel[b.panels].first, s.layout.panel[b[1].panels].first)


cdef inline int cut_rows(int below, int* cut) noexcept nogil:
    """The nearest rows hold up the next panel, so they are a short piece. Longer ones are read
    faster. That piece ends at cut[0], and the number of further ones is returned."""
    cdef int count = 0
    cdef Py_ssize_t length = PANEL * GROWTH
    cut[0] = below if below < 2 * PANEL else PANEL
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
    cdef const double* products
    cdef double* own = s.products + stage.products
    cdef int pieces = cut_rows(p.below, cut)
    memcpy(own, s.x + p.first, p.width * sizeof(double))
    memset(own + p.width, 0, p.below * sizeof(double))
    for k in range(stage.trunk_updates, stage[1].updates):
        update = s.trunk.update + k
        source = s.trunk.stage + update.source - s.trunk.first_panel
        places = s.layout.updates + update.places
        products = s.products + source.products + s.layout.panel[update.source].width
        if not wait_for(worker, &source.progress, update.row + places[1]):
            return
        for i in range(places[1]):
            own[places[2 + i]] += products[update.row + i]
    kernels.forward(p.width + cut[0], p.width, lower, height, own)
    counter_swap(&stage.progress, cut[0])
    memcpy(s.x + p.first, own, p.width * sizeof(double))
    for i in range(p.width if pieces else 0):
        own[i] /= lower[i * (height + <Py_ssize_t>1)]  # the kernel has divided by D
    for k in range(pieces):
        kernels.add_columns(cut[k + 1] - cut[k], p.width, -1, lower + p.width + cut[k], height, own,
                            own + p.width + cut[k])
        counter_swap(&stage.progress, cut[k + 1])


cdef inline bint fetch(Substitution s, const int* rows, int first, int end, double* known,
                       Worker* worker) noexcept nogil:
    """The solution in some rows of the trunk. Once the first is solved, so are all above it."""
    cdef int i
    if first < end and not wait_for(
            worker, &s.trunk.stage[s.trunk.stage_of[rows[first] - s.trunk.first_column]].progress, 1):
        return False
    for i in range(first, end):
        known[i] = s.x[rows[i]]
    return True


cdef void backward_stage(Substitution s, int turn, Worker* worker) noexcept nogil:
    """`progress` is 1 once the panel is solved."""
    cdef int k, index = s.trunk.panels - 1 - turn
    cdef int[MOST_PIECES] cut
    cdef Panel* p = s.layout.panel + s.trunk.first_panel + index
    cdef int height = p.width + p.below
    cdef const int* rows = s.layout.rows + p.rows + p.width
    cdef const double* lower = s.values + p.values
    cdef double* own = s.dense[worker.number]
    memcpy(own, s.x + p.first, p.width * sizeof(double))
    for k in range(cut_rows(p.below, cut) - 1, -1, -1):
        if not fetch(s, rows, cut[k], cut[k + 1], own + p.width, worker):
            return
        kernels.add_dots(cut[k + 1] - cut[k], p.width, -1, lower + p.width + cut[k], height,
                         own + p.width + cut[k], own)
    if fetch(s, rows, 0, cut[0], own + p.width, worker):
        kernels.backward(p.width + cut[0], p.width, lower, height, own)
        memcpy(s.x + p.first, own, p.width * sizeof(double))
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
            forward(self.layout, self.layout.branch, self.values, v, self.dense[0], NULL)
            backward(self.layout, self.layout.branch, self.values, v, self.dense[0], NULL)
            return 0
        cdef int k, threads = thread_count(), size = self.layout.size
        self.v = v
        fraction(<Task>forward_branch, <void*>self, self.layout.branches, threads)
        take_in(self, self.trunk.first_column, size)
        for k in range(size, self.trunk.copy_start[self.layout.branches]):
            self.x[self.trunk.original[k - size]] += self.x[k]
        self.trunk.reset()
        fraction(<Task>forward_stage, <void*>self, self.trunk.panels, threads)
        self.trunk.reset()
        fraction(<Task>backward_stage, <void*>self, self.trunk.panels, threads)
        return fraction(<Task>backward_branch, <void*>self, self.layout.branches, threads)

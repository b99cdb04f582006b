"""Where each entry of the factor is stored, and where each update goes.

All the searching is done here, once, so that a factorization only follows lists.
"""

cimport cython

from extrapipm.core.interrupts cimport check_interrupts
from extrapipm.linalg.kernels.blocks cimport PANEL
from extrapipm.linalg.ordering.graph cimport Graph
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.factorization.supernodes cimport Partition, Supernode

from extrapipm.linalg.capacity import ALWAYS_FITS, require_memory

cdef enum:
    NONE = -1
    COLUMNS_BETWEEN_LOOKS = 16384  # for an interrupt
    TALL_PANEL = 2000  # rows, from which each panel is worth a look

cdef struct Source:  # a scalar column or a panel, part of the way through its updates
    int row, end  # what remains of its rows
    int next  # waiting for the same target
    Py_ssize_t update


cdef inline int panel_width(Supernode* s) noexcept nogil:
    """Even widths, in whole vectors."""
    cdef int pieces = (s.width + PANEL - 1) // PANEL
    return ((s.width + pieces - 1) // pieces + 7) // 8 * 8


@cython.final
cdef class Builder:
    """Scalar columns and then panels are numbered together here, as units."""

    cdef Layout layout
    cdef Partition partition
    cdef Graph graph
    cdef Source* source
    cdef int* unit  # of each column
    cdef int* row_end  # of each supernode
    cdef int* waiting  # the first source that updates each unit
    cdef int* place  # of each column, among the rows of the present target
    cdef int* diagonal  # of each node, its place in H.data, or NONE
    cdef Py_ssize_t row_count

    cdef void measure(self) noexcept nogil:
        cdef int k, done, width
        cdef Supernode* s
        for k in range(self.partition.count):
            s = self.partition.supernode + k
            self.row_count += s.width + s.below
            if s.flat or k < self.layout.scalars:
                self.layout.values += s.width * (s.below + <Py_ssize_t>1)
                self.layout.panels += s.flat
                continue
            done = 0
            while done < s.width:
                width = min(panel_width(s), s.width - done)
                self.layout.values += <Py_ssize_t>width * (s.width - done + s.below)
                self.layout.panels += 1
                done += width

    cdef void cut_panels(self) noexcept nogil:
        cdef int k, j, done, rows = 0, values, count = 0
        cdef Branch* branch = self.layout.branch
        cdef Supernode* s
        cdef Panel* p
        for k in range(self.layout.scalars):
            self.layout.rows[rows] = self.unit[k] = k
            self.row_end[k] = rows + 1
            rows += self.partition.supernode[k].below + 1
            self.layout.start[k + 1] = rows
            branch[self.partition.supernode[k].branch + 1].scalars += 1
        values = rows
        for k in range(self.layout.scalars, self.partition.count):
            s, done = self.partition.supernode + k, 0
            self.layout.tallest = max(self.layout.tallest, s.width + s.below)
            while done < s.width:
                p = self.layout.panel + count
                p.width = min(panel_width(s), s.width - done)
                p.below, p.top = s.below + s.width - done - p.width, 1 if s.flat else p.width
                p.first, p.values, p.rows = s.first + done, values, rows + done
                for j in range(p.width):
                    self.layout.rows[p.rows + j] = p.first + j
                    self.unit[p.first + j] = self.layout.scalars + count
                values += p.width * (p.top + p.below)
                done += p.width
                count += 1
                if s.branch < self.layout.branches:
                    branch[s.branch + 1].panels += 1
            self.row_end[k] = rows + s.width
            rows += s.width + s.below
        p = self.layout.panel + count
        p.first, p.values, p.rows = self.layout.size, values, rows
        for k in range(self.layout.branches):
            branch[k + 1].scalars += branch[k].scalars
            branch[k + 1].panels += branch[k].panels

    cdef int list_rows(self) except -1 nogil:
        """Row i is in each supernode on the paths from its neighbours up to its own."""
        cdef int i, q, s, own, node
        cdef int* rows = self.layout.rows
        cdef int* end = self.row_end
        cdef const int* owner = self.partition.owner
        for i in range(self.layout.size):
            if (i + 1) % COLUMNS_BETWEEN_LOOKS == 0:
                check_interrupts()
            node, own = self.partition.node[i], owner[i]
            for q in range(self.graph.start[node], self.graph.start[node + 1]):
                s = owner[self.partition.column[self.graph.neighbour[q]]]
                while s < own and rows[end[s] - 1] != i:
                    rows[end[s]] = i
                    end[s] += 1
                    s = self.partition.supernode[s].parent
        return 0

    cdef Py_ssize_t count_updates(self) noexcept nogil:
        cdef int k, q, length, target
        cdef Py_ssize_t total = 0
        cdef Source* source
        cdef Panel* p
        for k in range(self.layout.scalars):
            source = self.source + k
            source.row, source.end = self.layout.start[k] + 1, self.layout.start[k + 1]
            source.update, length = total, source.end - source.row
            total += length * (length + 1) // 2
        for k in range(self.layout.branches):
            q = self.layout.branch[k].scalars
            self.layout.branch[k].updates = self.source[q].update if q < self.layout.scalars else 0
        for k in range(self.layout.panels):
            source, p = self.source + self.layout.scalars + k, self.layout.panel + k
            source.row, source.end = p.rows + p.width, p.rows + p.width + p.below
            source.update = p.updates = total
            target = NONE
            for q in range(source.row, source.end):
                if self.unit[self.layout.rows[q]] != target:
                    target = self.unit[self.layout.rows[q]]
                    total += 2 + source.end - q
        return total

    cdef inline void wait(self, int k) noexcept nogil:
        cdef Source* source = self.source + k
        cdef int target
        if source.row < source.end:
            target = self.unit[self.layout.rows[source.row]]
            source.next, self.waiting[target] = self.waiting[target], k

    cdef inline void receive(self, int target, Panel* p) noexcept nogil:
        """Record where the sources that wait for this unit update it."""
        cdef int q, base, following, k = self.waiting[target], stop = p.first + p.width
        cdef const int* rows = self.layout.rows
        cdef const int* place = self.place
        cdef int* update
        cdef Source* source
        while k != NONE:
            source = self.source + k
            update, following = self.layout.updates + source.update, source.next
            if k < self.layout.scalars:
                while source.row < source.end and rows[source.row] < stop:
                    base = p.values + place[rows[source.row]] * (p.top + p.below)
                    for q in range(source.row, source.end):
                        update[0] = base + place[rows[q]]
                        update += 1
                    source.row += 1
            else:
                update[0], update[1] = target - self.layout.scalars, 0
                for q in range(source.end - source.row):
                    update[1] += rows[source.row + q] < stop
                    update[2 + q] = place[rows[source.row + q]]
                q = update[1]
                update += 2 + source.end - source.row
                source.row += q
            source.update = update - self.layout.updates
            self.wait(k)
            k = following

    cdef inline void place_entries(self, Panel* p) noexcept nogil:
        cdef int i, j, q, node, base, count = self.layout.entry_start[p.first]
        cdef Entry* entry = self.layout.entry
        for j in range(p.width):
            node, base = self.partition.node[p.first + j], p.values + j * (p.top + p.below)
            self.layout.diagonal_place[p.first + j] = i = base + min(j, p.top - 1)
            if self.diagonal[node] != NONE:
                entry[count] = Entry(self.diagonal[node], i)
                count += 1
            for q in range(self.graph.start[node], self.graph.start[node + 1]):
                i = self.partition.column[self.graph.neighbour[q]]
                if i > p.first + j:
                    entry[count] = Entry(self.graph.entry[q], base + self.place[i])
                    count += 1
            self.layout.entry_start[p.first + j + 1] = count

    cdef int route(self) except -1 nogil:
        cdef int k, q, scalars = self.layout.scalars, units = scalars + self.layout.panels
        cdef Panel column
        cdef Panel* p = &column
        column.width = column.top = 1
        for k in range(units):
            self.waiting[k] = NONE
        for k in range(units):
            if (k + 1) % COLUMNS_BETWEEN_LOOKS == 0 or p.below > TALL_PANEL:
                check_interrupts()
            if k < scalars:
                p.first, p.rows, p.values = k, self.layout.start[k], self.layout.start[k]
                p.below = self.layout.start[k + 1] - p.rows - 1
            else:
                p = self.layout.panel + k - scalars
            for q in range(p.width + p.below):
                self.place[self.layout.rows[p.rows + q]] = q + p.top - p.width
            self.place_entries(p)
            self.receive(k, p)
            self.wait(k)
        return 0

    cdef void find_diagonal(self, Matrix H) noexcept nogil:
        cdef int i, k
        for i in range(self.layout.size):
            self.diagonal[i] = NONE
        for i in range(H.rows):
            for k in range(H.start[i], H.start[i + 1]):
                if H.column[k] == i:
                    self.diagonal[i] = k

    cdef void finish(self, int variables) noexcept nogil:
        cdef int k
        for k in range(self.layout.size):
            self.layout.node[k] = self.partition.node[k]
            self.layout.sign[k] = 1 if self.partition.node[k] < variables else -1
        if is_whole(self.layout):  # its solves then need no permutation
            for k in range(self.row_count):
                self.layout.rows[k] = self.partition.node[self.layout.rows[k]]


@cython.final
cdef class Layout:
    def __init__(self, Partition partition not None, Matrix H not None, Matrix A not None):
        cdef Builder builder = Builder.__new__(Builder)
        cdef Arena scratch = Arena()
        cdef Py_ssize_t updates, always_fits = ALWAYS_FITS
        builder.layout, builder.partition, builder.graph = self, partition, partition.tree.graph
        self.size, self.scalars, self.arena = builder.graph.size, partition.scalars, Arena()
        self.branches = partition.branches
        builder.measure()
        require_memory(max(self.values, builder.row_count))
        with nogil:
            self.panel = <Panel*>self.arena.take(self.panels + 1, sizeof(Panel))
            self.branch = <Branch*>self.arena.take(self.branches + 1, sizeof(Branch))
            self.start = self.arena.ints(self.scalars + 1)
            self.rows = self.arena.ints(builder.row_count)
            self.entry = <Entry*>self.arena.take(
                builder.graph.start[self.size] // 2 + H.rows, sizeof(Entry))
            self.entry_start = self.arena.ints(self.size + 1)
            self.diagonal_place, self.node = self.arena.ints(self.size), self.arena.ints(self.size)
            self.sign = <signed char*>self.arena.take(self.size, 1)
            builder.source = <Source*>scratch.take(self.scalars + self.panels, sizeof(Source))
            builder.unit = scratch.ints(self.size)
            builder.place, builder.diagonal = scratch.ints(self.size), scratch.ints(self.size)
            builder.row_end = builder.waiting = scratch.ints(self.size)
            builder.cut_panels()
            builder.list_rows()
            updates = builder.count_updates()
            if 8 * self.values + 4 * updates > always_fits:
                with gil:
                    require_memory(self.values, 4 * updates)
            self.updates = self.arena.ints(updates)
            builder.find_diagonal(H)
            builder.route()
            builder.finish(H.rows)

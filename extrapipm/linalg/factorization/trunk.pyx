"""What each panel of the trunk must fetch, since no branch may write there.

A panel of the trunk is one task. It takes its updates in a fixed order, and waits only for the one
that it needs next. So the panels of a large supernode overlap, as in a pipeline.
"""

from extrapipm.linalg.factorization.layout cimport Panel

from extrapipm.linalg.capacity import require_memory

cdef enum:
    RECENT = 8192  # places whose slots are remembered; a forgotten one only gets a second slot


cdef class Trunk:
    def __init__(self, Layout layout not None):
        cdef int j, k
        cdef Panel* p
        self.layout, self.arena = layout, Arena()
        self.first_panel = layout.branch[layout.branches].panels
        self.first_column = layout.panel[self.first_panel].first
        self.panels = layout.panels - self.first_panel
        self.stage = <Stage*>self.arena.take(self.panels + 1, sizeof(Stage))
        self.stage_of = self.arena.ints(layout.size - self.first_column)
        for k in range(self.panels):
            p = layout.panel + self.first_panel + k
            self.stage[k + 1].products = self.stage[k].products + p.width + p.below
            for j in range(p.first, p.first + p.width):
                self.stage_of[j - self.first_column] = k
        self.divert_scalars()
        with nogil:
            self.list_updates()
            self.divert_rows()

    cdef int list_updates(self) except -1 nogil:
        cdef int k, row, target, is_filling
        cdef int* next = self.arena.ints(self.panels)
        cdef const int* updates = self.layout.updates
        cdef Py_ssize_t at
        cdef Panel* p
        for is_filling in range(2):
            for k in range(self.layout.panels):
                p = self.layout.panel + k
                row, at = 0, p.updates
                while row < p.below:
                    if (target := updates[at] - self.first_panel) >= 0:
                        if is_filling:
                            self.update[next[target]] = Update(k, row, at)
                        else:
                            p.in_trunk += updates[at + 1]
                            self.stage[target].trunk_updates += k < self.first_panel
                        next[target] += 1
                    row, at = row + updates[at + 1], at + 2 + p.below - row
            if not is_filling:
                for k in range(self.panels):
                    self.stage[k + 1].updates = self.stage[k].updates + next[k]
                    self.stage[k].trunk_updates += self.stage[k].updates
                    next[k] = self.stage[k].updates
                self.update = <Update*>self.arena.take(self.stage[self.panels].updates, sizeof(Update))
        return 0

    cdef int divert_scalars(self) except -1:
        """Send the scalar columns' updates of the trunk to slots that their branch owns."""
        cdef Layout layout = self.layout
        cdef Arena scratch = Arena()
        cdef int b, j, k, q, own, slot, target, count = 0
        cdef Py_ssize_t most = 0
        cdef int* update = layout.updates
        for j in range(layout.scalars):
            for k in range(layout.start[j] + 1, layout.start[j + 1]):
                most += (layout.start[j + 1] - k) * (layout.rows[k] >= self.first_column)
        require_memory(layout.values + most)
        cdef int* recent = scratch.ints(RECENT)
        cdef int* place = scratch.ints(most)
        cdef int* stage = scratch.ints(most)
        self.slot_start = self.arena.ints(layout.branches + 1)
        self.slot_start[0] = layout.values
        for b in range(layout.branches):
            own = count
            for j in range(layout.branch[b].scalars, layout.branch[b + 1].scalars):
                for k in range(layout.start[j] + 1, layout.start[j + 1]):
                    if layout.rows[k] >= self.first_column:
                        target = self.stage_of[layout.rows[k] - self.first_column]
                        for q in range(layout.start[j + 1] - k):
                            slot = recent[update[q] % RECENT]
                            if not own <= slot < count or place[slot] != update[q]:
                                slot = recent[update[q] % RECENT] = count
                                place[slot], stage[slot], count = update[q], target, count + 1
                                self.stage[target].deposits += 1
                            update[q] = layout.values + slot
                    update += layout.start[j + 1] - k
            self.slot_start[b + 1] = layout.values + count
        for k in range(self.panels):
            self.stage[k + 1].deposits += self.stage[k].deposits
        self.deposit = <Deposit*>self.arena.take(count, sizeof(Deposit))
        for slot in range(count - 1, -1, -1):
            self.stage[stage[slot]].deposits -= 1
            self.deposit[self.stage[stage[slot]].deposits] = Deposit(layout.values + slot, place[slot])
        return 0

    cdef int divert_rows(self) except -1 nogil:
        """Make the branches' rows in the trunk name their copies, which follow the vector."""
        cdef int b, k, part, column, size = self.layout.size, count = size
        cdef int columns = size - self.first_column, branches = self.layout.branches
        cdef int* rows = self.layout.rows
        cdef int* copy = self.arena.ints(columns)
        cdef int[2] first, end
        self.original = self.arena.ints(<Py_ssize_t>columns * branches)
        self.copy_start = self.arena.ints(branches + 1)
        for b in range(branches):
            self.copy_start[b] = count
            first[0] = self.layout.start[self.layout.branch[b].scalars]
            end[0] = self.layout.start[self.layout.branch[b + 1].scalars]
            first[1] = self.layout.panel[self.layout.branch[b].panels].rows
            end[1] = self.layout.panel[self.layout.branch[b + 1].panels].rows
            for part in range(2):
                for k in range(first[part], end[part]):
                    if (column := rows[k] - self.first_column) >= 0:
                        if copy[column] < self.copy_start[b]:
                            copy[column], self.original[count - size] = count, rows[k]
                            count += 1
                        rows[k] = copy[column]
        self.copy_start[branches] = count
        return 0

    cdef void reset(self) noexcept nogil:
        cdef int k
        for k in range(self.panels):
            self.stage[k].progress = 0

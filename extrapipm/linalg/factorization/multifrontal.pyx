"""Sparse L D L' of an indefinite matrix: Duff and Reid's multifrontal method, with delayed pivots."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

from extrapipm.core.cost cimport operations
from extrapipm.linalg.factorization.assembly cimport AssemblyTree, Branch
from extrapipm.linalg.factorization.front cimport Front, eliminate, front_work
from extrapipm.linalg.factorization.indefinite cimport IndefiniteSolver
from extrapipm.linalg.kernels.blocks cimport kernels
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.ordering.tree cimport Tree

from extrapipm.linalg.capacity import require_memory

cdef enum:
    SCALING_PASSES = 2
    SHORT = 12  # rows, up to which scalar loops beat the vector kernels
    FEW_ENTRIES = 40  # the same for the columns of L that one front yields

cdef struct Block:  # the columns of L from one front
    int width, size

cdef struct Stack:  # memory whose need only the values tell
    char* data
    Py_ssize_t used, capacity


cdef int enlarge(Stack* stack, Py_ssize_t capacity) except -1 nogil:
    with gil:
        require_memory(capacity / 8, held_bytes=stack.used)
        data = <char*>realloc(stack.data, capacity)
        if data == NULL:
            raise MemoryError(f"cannot allocate {capacity / 2.0**30:.3g} GiB for delayed pivots")
    stack.data, stack.capacity = data, capacity
    return 0


cdef inline char* reserve(Stack* stack, Py_ssize_t size) except NULL nogil:
    """Room for `size` bytes on top. Pointers into the stack do not survive this."""
    if stack.used + size >= stack.capacity:
        enlarge(stack, (stack.used + size) * 5 // 4 + 64)
    return stack.data + stack.used


cdef inline char* push(Stack* stack, Py_ssize_t size) except NULL nogil:
    cdef char* top = reserve(stack, size)
    stack.used += size
    return top


cdef inline char* pop(Stack* stack, Py_ssize_t size) noexcept nogil:
    stack.used -= size
    return stack.data + stack.used


@cython.final
cdef class MultifrontalSolver(IndefiniteSolver):
    """Rows and columns are numbered as in the assembly tree. `delays` counts the times that the
    last factorization passed a column on to a parent.
    """

    cdef AssemblyTree tree
    cdef readonly Py_ssize_t delays
    cdef double* entry  # in the tree's order
    cdef double* hessian_diagonal
    cdef double* pivot  # the diagonal of K
    cdef double* scale  # the factors are those of S K S, with this diagonal S
    cdef double* open_fronts
    cdef int* waiting  # the delayed columns that each front's children have left
    cdef Block* block
    cdef int blocks
    cdef Stack lower, lower_rows, delayed, delayed_nodes, work

    def __init__(self, Matrix H not None, Matrix A not None, Tree elimination not None):
        IndefiniteSolver.__init__(self, H, A)
        self.tree = tree = AssemblyTree(elimination)
        self.entry = self.arena.doubles(tree.start[tree.size])
        self.hessian_diagonal = self.arena.doubles(tree.size)
        self.pivot, self.open_fronts = self.arena.doubles(tree.size), self.arena.doubles(tree.capacity)
        self.scale, self.waiting = self.arena.doubles(tree.size), self.arena.ints(tree.count)
        self.block = <Block*>self.arena.take(tree.count, sizeof(Block))
        reserve(&self.lower, tree.entries * sizeof(double))
        reserve(&self.lower_rows, tree.row_count * sizeof(int))
        self.factor_entries = elimination.entries
        self.factor_cost = operations(
            3.0 * tree.start[tree.size] + 2.0 * tree.entries, 8.0 * tree.entries,
            elimination.operations, 30.0 * tree.size)
        self.solve_cost = operations(2.0 * tree.row_count, 2.0 * tree.entries, 0, 3.0 * tree.size)
        self.read_values()

    def __dealloc__(self):
        free(self.lower.data)
        free(self.lower_rows.data)
        free(self.delayed.data)
        free(self.delayed_nodes.data)
        free(self.work.data)

    cdef int read_values(self) except -1 nogil:
        cdef int i, k, source, split = self.H.size
        for k in range(self.tree.start[self.tree.size]):
            source = self.tree.entry_source[k]
            self.entry[k] = self.H.value[source] if source < split else self.A.value[source - split]
        memset(self.x, 0, self.tree.size * sizeof(double))
        for i in range(self.n):
            for k in range(self.H.start[i], self.H.start[i + 1]):
                if self.H.column[k] == i:
                    self.x[i] = self.H.value[k]
        for i in range(self.tree.size):
            self.hessian_diagonal[i] = self.x[self.tree.node[i]]
        return 0

    cdef bint equilibrate(self) noexcept nogil:
        """Ruiz's scaling, which makes a threshold mean the same in every row. False if K is not
        finite.
        """
        cdef int i, j, k, _, size = self.tree.size
        cdef const int* start = self.tree.start
        cdef const int* row = self.tree.entry_row
        cdef const double* entry = self.entry
        cdef double* scale = self.scale
        cdef double* largest = self.x
        cdef double own, value, total = 0
        for j in range(size):
            self.pivot[j] = self.hessian_diagonal[j] + self.shift[self.tree.node[j]]
            scale[j], largest[j] = 1, 0
        for _ in range(SCALING_PASSES):
            for j in range(size):
                own = fabs(self.pivot[j]) * scale[j] * scale[j]
                total, own = total + own, max(own, largest[j])
                for k in range(start[j], start[j + 1]):
                    i = row[k]
                    value = fabs(entry[k]) * scale[i] * scale[j]
                    own, largest[i], total = max(own, value), max(largest[i], value), total + value
                largest[j] = own
            for j in range(size):
                scale[j], largest[j] = scale[j] / sqrt(largest[j] if largest[j] else 1), 0
        return total < INFINITY

    cdef inline void open_front(self, Branch* b) noexcept nogil:
        cdef int j, k
        cdef double* column = self.open_fronts + b.offset
        cdef const double* scale = self.scale
        cdef const int* start = self.tree.start
        cdef const int* row = self.tree.entry_row
        cdef const int* place = self.tree.entry_place
        memset(column, 0, <Py_ssize_t>b.size * b.size * sizeof(double))
        for j in range(b.first, b.first + b.width):
            column[j - b.first] = self.pivot[j] * scale[j] * scale[j]
            for k in range(start[j], start[j + 1]):
                column[place[k]] = self.entry[k] * scale[j] * scale[row[k]]
            column += b.size

    cdef void take_delayed(self, Front* f, Branch* b) noexcept nogil:
        """Fill `f` with the delayed columns first, and then the open front of `b`."""
        cdef Py_ssize_t i, j, count, below, at = 0, extra = f.size - b.size
        cdef const int* header
        cdef const int* place
        cdef const double* source = self.open_fronts + b.offset
        cdef double* column
        memset(f.a, 0, extra * f.size * sizeof(double))
        for j in range(b.size):
            column = f.a + (extra + j) * f.size + extra
            for i in range(j, b.size):
                column[i] = source[j * b.size + i]
        while at < extra:
            header = <int*>pop(&self.delayed_nodes, 3 * sizeof(int))
            count, below, place = header[0], header[1], self.tree.place + header[2]
            memcpy(f.node + at, pop(&self.delayed_nodes, count * sizeof(int)), count * sizeof(int))
            source = <double*>pop(&self.delayed, count * (count + below) * sizeof(double))
            for j in range(count):
                column = f.a + (at + j) * f.size
                for i in range(j, count):
                    column[at + i] = source[i]
                for i in range(below):
                    column[extra + place[i]] = source[count + i]
                source += count + below
            at += count

    cdef int delay(self, Front* f, Branch* b) except -1 nogil:
        cdef Py_ssize_t j, count = f.candidates - f.done, height = f.size - f.done
        cdef double* values = <double*>push(&self.delayed, count * height * sizeof(double))
        cdef int* nodes = <int*>push(&self.delayed_nodes, (count + 3) * sizeof(int))
        for j in range(count):
            nodes[j] = f.node[f.done + j]
            memcpy(values + j * height, f.a + (f.done + j) * f.size + f.done,
                   height * sizeof(double))
        nodes[count], nodes[count + 1], nodes[count + 2] = count, height - count, b.rows
        self.waiting[b.parent] += count
        self.delays += count
        return 0

    cdef inline void add_to_parent(self, Front* f, Branch* b) noexcept nogil:
        cdef int i, j, below = b.size - b.width
        cdef Branch* parent = self.tree.branch + b.parent
        cdef const int* place = self.tree.place + b.rows
        cdef const double* source = f.a + <Py_ssize_t>f.candidates * (f.size + 1)
        cdef double* target = self.open_fronts + parent.offset
        cdef double* column
        if b.is_first_child:
            self.open_front(parent)
        if below > SHORT:
            kernels.scatter(below, below, source, f.size, place, target, parent.size)
            return
        for j in range(below):
            column = target + <Py_ssize_t>place[j] * parent.size
            for i in range(j, below):
                column[place[i]] += source[i]
            source += f.size

    cdef inline int factor_front(self, Branch* b, int extra) except -1 nogil:
        cdef int j
        cdef Front f = Front(self.open_fronts + b.offset, b.size + extra, b.width + extra, 0, NULL)
        cdef Py_ssize_t square = <Py_ssize_t>f.size * f.size if extra else 0
        cdef double* work = <double*>reserve(
            &self.work, (square + front_work(f.size)) * sizeof(double))
        f.node = <int*>reserve(&self.lower_rows, f.size * sizeof(int))
        for j in range(b.width):
            f.node[extra + j] = b.first + j
        for j in range(b.size - b.width):
            f.node[f.candidates + j] = self.tree.row[b.rows + j]
        if b.is_leaf:
            self.open_front(b)
        if extra:
            f.a = work
            self.take_delayed(&f, b)
        eliminate(&f, &self.pivots, work + square)
        if f.done < f.candidates:
            self.delay(&f, b)
        if f.done:
            square = <Py_ssize_t>f.done * f.size * sizeof(double)
            memcpy(push(&self.lower, square), f.a, square)
            self.lower_rows.used += f.size * sizeof(int)
            self.block[self.blocks] = Block(f.done, f.size)
            self.blocks += 1
        if b.parent >= 0:
            self.add_to_parent(&f, b)
        return 0

    cdef int decompose(self) except -1 nogil:
        cdef int k
        self.lower.used = self.lower_rows.used = self.delayed.used = self.delayed_nodes.used = 0
        self.blocks = self.delays = self.pivots.count = self.pivots.negative = self.pivots.zero = 0
        self.negative, self.zero = 0, 1
        if not self.equilibrate():
            return 0
        memset(self.waiting, 0, self.tree.count * sizeof(int))
        for k in range(self.tree.count):
            self.factor_front(self.tree.branch + k, self.waiting[k])
        self.negative, self.zero = self.pivots.negative, self.pivots.zero
        return 0

    cdef void forward(self, double* v, double* dense) noexcept nogil:
        cdef int i, j, k, width, size
        cdef double value
        cdef const double* lower = <double*>self.lower.data
        cdef const int* rows = <int*>self.lower_rows.data
        for k in range(self.blocks):
            width, size = self.block[k].width, self.block[k].size
            if width * <Py_ssize_t>size <= FEW_ENTRIES:
                for j in range(width):
                    value = v[rows[j]]
                    for i in range(j + 1, size):
                        v[rows[i]] -= lower[j * size + i] * value
            else:
                for i in range(size):
                    dense[i] = v[rows[i]]
                kernels.forward(size, width, lower, size, dense)
                for i in range(size):
                    v[rows[i]] = dense[i]
            lower, rows = lower + <Py_ssize_t>width * size, rows + size

    cdef void backward(self, double* v, double* dense) noexcept nogil:
        cdef int i, j, k, width, size
        cdef double value
        cdef const double* lower = <double*>(self.lower.data + self.lower.used)
        cdef const int* rows = <int*>(self.lower_rows.data + self.lower_rows.used)
        for k in range(self.blocks - 1, -1, -1):
            width, size = self.block[k].width, self.block[k].size
            lower, rows = lower - <Py_ssize_t>width * size, rows - size
            if width * <Py_ssize_t>size <= FEW_ENTRIES:
                for j in range(width - 1, -1, -1):
                    value = v[rows[j]]
                    for i in range(size - 1, j, -1):
                        value -= lower[j * size + i] * v[rows[i]]
                    v[rows[j]] = value
            else:
                for i in range(size):
                    dense[i] = v[rows[i]]
                kernels.backward(size, width, lower, size, dense)
                for i in range(width):
                    v[rows[i]] = dense[i]

    cdef int substitute(self, double* v) except -1 nogil:
        cdef int j, size = self.tree.size
        cdef const int* node = self.tree.node
        if self.pivots.count < size:
            return 0
        for j in range(size):
            self.x[j] = v[node[j]] * self.scale[j]
        self.forward(self.x, self.y)
        self.divide(self.x, self.y)
        self.backward(self.y, self.x)
        for j in range(size):
            v[node[j]] = self.y[j] * self.scale[j]
        return 0

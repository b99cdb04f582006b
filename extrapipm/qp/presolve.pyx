"""A smaller program with the same solutions, and the way back from it.

Each round works on the matrices that the last one left, so no rule has to change a matrix in place.
"""

cimport cython
from libc.math cimport INFINITY, fabs, fma
from libc.stdlib cimport qsort
from libc.string cimport memcmp, memcpy

from extrapipm.core.gil cimport reacquire, release_if_long
from extrapipm.core.precision cimport ROUNDING
from extrapipm.core.vectors cimport clear, copy
from extrapipm.linalg.matrix cimport dense_matrix, sparse_matrix
from extrapipm.linalg.memory cimport doubles, new_array
from extrapipm.qp.columns cimport (
    merge_duplicate_columns, shear_columns, solve_separable, substitute_doubletons, sweep_columns)
from extrapipm.qp.postsolve cimport DIRECTION, DOUBLETON, FARKAS, POINT, SHEARED, SUMMAND, Reduction
from extrapipm.qp.rows cimport Row, row_of

import numpy as np

# Longer chains of reductions are left to the solver, so that the work is linear.
cdef int SWEEPS = 8, ROUNDS = 6


cdef Matrix submatrix(Matrix M, const int* rows, int count, int first, const int* place, int columns):
    """A copy of the rows `rows[i] - first`. Column j goes to place[j], unless that is negative."""
    cdef int i, j, k
    cdef Py_ssize_t at = 0
    cdef const double* source
    cdef Matrix S
    if M.dense:
        S = dense_matrix(count, columns)
        for i in range(count):
            source = M.value + <Py_ssize_t>(rows[i] - first) * M.columns
            if columns == M.columns:
                memcpy(S.value + <Py_ssize_t>i * columns, source, columns * sizeof(double))
                continue
            for j in range(M.columns):
                if place[j] >= 0:
                    S.value[at] = source[j]
                    at += 1
        return S
    for i in range(count):
        at += M.start[rows[i] - first + 1] - M.start[rows[i] - first]
    S, at = sparse_matrix(count, columns, at), 0
    for i in range(count):
        for k in range(M.start[rows[i] - first], M.start[rows[i] - first + 1]):
            if place[M.column[k]] >= 0:
                S.column[at], S.value[at] = place[M.column[k]], M.value[k]
                at += 1
        S.start[i + 1] = at
    S.size = at
    return S


cdef int* places(Round state) except NULL:
    cdef int j
    cdef int* place = state.arena.ints(state.program.n)
    for j in range(state.program.n):
        place[j] = -1
    for j in range(state.n):
        place[state.kept[j]] = j
    return place


cdef int ascending(const void* a, const void* b) noexcept nogil:
    return (<const int*>a)[0] - (<const int*>b)[0]


cdef Matrix substituted(Round state, const int* place, Reduction** change):
    """The kept rows, where each variable with a `change` adds its multiple to another column."""
    cdef int i, j, k, count, at = 0
    cdef Matrix A = state.program.A
    cdef Matrix S = dense_matrix(state.m, state.n) if A.dense else sparse_matrix(state.m, state.n, A.size)
    cdef double* total = state.arena.doubles(state.n)
    cdef int* seen_in = state.arena.ints(state.n)
    cdef int* columns = state.arena.ints(state.n)
    cdef double added
    cdef bint has_grown
    cdef Row row
    for i in range(state.m):
        row, count, has_grown = row_of(A, state.kept[state.n + i] - A.columns, state.program.counting), 0, False
        for k in range(row.count):
            if (j := place[row.column[k]]) >= 0:
                total[j], seen_in[j], columns[count], count = row.value[k], i + 1, j, count + 1
        for k in range(row.count):
            if change[row.column[k]] and row.value[k] != 0:
                j, added = place[change[row.column[k]].other], change[row.column[k]].ratio
                if seen_in[j] != i + 1:
                    total[j], seen_in[j], columns[count], count, has_grown = 0, i + 1, j, count + 1, True
                total[j] = fma(added, row.value[k], total[j])
                total[j] *= fabs(total[j]) > ROUNDING / 4 * fabs(added * row.value[k])
        if A.dense:
            copy(state.n, total, S.value + <Py_ssize_t>i * state.n)
            continue
        if has_grown:
            qsort(columns, count, sizeof(int), ascending)
        for k in range(count):
            if total[columns[k]] != 0:
                S.column[at], S.value[at], at = columns[k], total[columns[k]], at + 1
        S.size = S.start[i + 1] = at
    return S


cdef void gather_cost(Round state, double* cost) noexcept nogil:
    cdef int j
    cdef double* gradient = state.program.Aty
    copy(state.program.n, state.cost, gradient)
    if state.fixed_count:
        state.program.H.add_symmetric_product(1, state.fixed_value, gradient)
    for j in range(state.n):
        cost[j] = gradient[state.kept[j]]


cdef Program left_by(Round state):
    cdef int i, j, n = state.program.n
    cdef double added
    cdef const int* place = places(state)
    cdef Reduction** change = <Reduction**>state.arena.take(n, sizeof(Reduction*))
    for i in range(state.height):
        if state.stack[i].rule == DOUBLETON or state.stack[i].rule == SHEARED:
            change[state.stack[i].removed] = state.stack + i
    cdef Program left = Program.__new__(Program)
    left.allocate(submatrix(state.program.H, state.kept, state.n, 0, place, state.n), substituted(state, place, change))
    gather_cost(state, left.cost)
    cdef double* shift = state.program.Hx
    cdef double* offset = state.program.value
    for j in range(n):
        shift[j] = change[j].shift if change[j] else 0
        if change[j]:
            i, added = place[change[j].other], change[j].ratio * state.cost[j]
            left.cost[i] = (left.cost[i] + added) * (fabs(left.cost[i] + added) > ROUNDING * fabs(added))
    clear(n + state.program.m, offset)
    state.program.A.add_product(1, shift, offset + n)
    for i in range(state.n + state.m):
        j = state.kept[i]
        left.low[i], left.high[i] = less(state.low[j], offset[j]), less(state.high[j], offset[j])
    return left


cdef inline double less(double limit, double offset) noexcept nogil:
    return 0 if fabs(limit - offset) <= ROUNDING / 4 * fabs(offset) else limit - offset


cdef void sweep(Round state) noexcept nogil:
    cdef int before, _
    for _ in range(SWEEPS):
        before = state.changes if state.is_thorough else state.fixed_count
        state.sweep_rows()
        if state.is_thorough:
            sweep_columns(state)
        if before == (state.changes if state.is_thorough else state.fixed_count):
            return


cdef void apply_rules(Round state, bint may_substitute) noexcept nogil:
    state.begin()
    sweep(state)
    if state.is_thorough:
        merge_duplicate_columns(state)
        sweep(state)
    state.subtract_fixed()
    state.merge_parallel_rows()
    solve_separable(state)
    if may_substitute and state.columns is not None:
        shear_columns(state)
        if state.is_thorough and not state.substitutions:
            substitute_doubletons(state)
    state.list_kept()


cdef void expand_from(Round state, const double* kept_x, const double* kept_multiplier, Mode mode,
                      const double* gradient, double* x, double* multiplier) noexcept nogil:
    """`gradient` is for the user's variables."""
    cdef int j
    cdef double* own = NULL
    if state.earlier is None:
        state.expand(kept_x, kept_multiplier, mode, gradient, x, multiplier)
        return
    if gradient:
        own = state.point + 2 * state.program.n + state.program.m
        for j in range(state.program.n):
            own[j] = gradient[user_index(state.earlier, j)]
    state.expand(kept_x, kept_multiplier, mode, own, state.point, state.point + state.program.n)
    expand_from(state.earlier, state.point, state.point + state.program.n, mode, gradient, x, multiplier)


cdef int user_index(Round state, int kept) noexcept nogil:
    return state.kept[kept] if state.earlier is None else user_index(state.earlier, state.kept[kept])


cdef void restrict_through(Round state, double* x, double* multiplier) noexcept nogil:
    if state.earlier is not None:
        restrict_through(state.earlier, x, multiplier)
    state.restrict(x, multiplier)


cdef tuple expanded_from(Round state, Program whole, x, multipliers, Mode mode, gradient):
    """None stands for the user's own program."""
    if state is None:
        return x, multipliers
    cdef double* x_out
    cdef double* multipliers_out
    arrays = new_array(whole.n, &x_out), new_array(whole.n + whole.m, &multipliers_out)
    expand_from(state, doubles(x, state.n), doubles(multipliers, state.n + state.m), mode,
                NULL if gradient is None else doubles(gradient, whole.n), x_out, multipliers_out)
    return arrays


@cython.final
@cython.no_gc
cdef class Presolve:
    """A variable that is `protected` keeps its value, and is removed only if its limits fix it. Unless
    presolve is `thorough`, what it keeps hardly depends on the limits and costs, as suits a series.

    `conflict` is the most by which two limits were found to cross, in the units of one of them,
    and `conflict_size` the size of the numbers behind it. Crossed limits are kept as an equality.
    """

    def __cinit__(self, Program program not None, protected=None, bint thorough=True):
        cdef int j, number
        cdef void* thread
        cdef bytes mask = None if protected is None else np.asarray(protected, bool).reshape(program.n).tobytes()
        cdef char* is_protected = NULL if mask is None else <char*>mask
        cdef Round state
        self.program = program
        for number in range(ROUNDS):
            state = Round.__new__(Round)
            state.prepare(program, is_protected, thorough)
            state.earlier, self.last = self.last, state
            thread = release_if_long(program.A.size + program.n + program.m)
            apply_rules(state, number + 1 < ROUNDS)
            reacquire(thread)
            self.is_thorough |= state.is_thorough and state.height > 0
            if number:
                state.point = state.arena.doubles(3 * <Py_ssize_t>program.n + program.m)
            if state.conflict.amount / (1 + state.conflict.size) > self.conflict / (1 + self.conflict_size):
                self.conflict, self.conflict_size, self.conflicting = state.conflict.amount, state.conflict.size, state
            state.columns = None
            if not state.substitutions:
                break
            program = left_by(state)
            if is_protected:
                is_protected = <char*>state.arena.take(state.n, 1)
                for j in range(state.n):
                    is_protected[j] = state.is_protected[state.kept[j]]
        self.n, self.m, self.has_runaway = state.n, state.m, state.runaway >= 0
        for j in range(self.program.n + self.program.m if self.conflict else 0):
            for limit in (fabs(self.program.low[j]), fabs(self.program.high[j])):
                if limit < INFINITY and self.conflict <= ROUNDING * min(limit, 1):
                    self.conflict = 0  # a zero with a rounding error

    cdef tuple kept_matrices(self):
        cdef Round last = self.last
        cdef const int* place = places(last)
        return (submatrix(last.program.H, last.kept, self.n, 0, place, self.n),
                submatrix(last.program.A, last.kept + self.n, self.m, last.program.n, place, self.n))

    cdef void kept_cost(self, double* cost) noexcept nogil:
        gather_cost(self.last, cost)

    cdef bint keeps_the_same(self, Presolve other) noexcept nogil:
        """Whether both keep the same variables and rows of their last programs."""
        return (self.n == other.n and self.m == other.m and self.last.program.n == other.last.program.n
                and memcmp(self.last.kept, other.last.kept, (self.n + self.m) * sizeof(int)) == 0)

    cdef void expand(self, const double* kept_x, const double* kept_multiplier, Mode mode, const double* gradient,
                     double* x, double* multiplier) noexcept nogil:
        expand_from(self.last, kept_x, kept_multiplier, mode, gradient, x, multiplier)

    cdef void restrict(self, const double* x, const double* multiplier, double* kept_x,
                       double* kept_multiplier) noexcept nogil:
        """This uses the program's products."""
        copy(self.program.n, x, self.program.Aty)
        copy(self.program.n + self.program.m, multiplier, self.program.value)
        restrict_through(self.last, self.program.Aty, self.program.value)
        copy(self.n, self.program.Aty, kept_x)
        copy(self.n + self.m, self.program.value, kept_multiplier)

    @property
    def reduced(self):
        """A new program of what is kept."""
        return left_by(self.last)

    @property
    def variables(self):
        """The user's index of each kept variable."""
        return np.array([user_index(self.last, j) for j in range(self.n)], dtype=np.intp)

    def expanded(self, x, multipliers, gradient=None):
        """The user's x and multipliers. `gradient` is what the protected variables add to H x + f."""
        return expanded_from(self.last, self.program, x, multipliers, POINT, gradient)

    def expanded_direction(self, direction):
        return expanded_from(self.last, self.program, direction, np.zeros(self.n + self.m), DIRECTION, None)[0]

    def expanded_units(self, units):
        """The sizes of the user's variables, from those of the kept ones. A fixed one has none."""
        cdef Round state = self.last
        cdef double* out
        while state is not None:
            kept, units = units, new_array(state.program.n, &out)
            state.expand_units(doubles(kept, state.n), out)
            state = state.earlier
        return units

    def restricted(self, x, multipliers):
        """The inverse of `expanded`, for a warm start."""
        cdef double* x_out
        cdef double* multipliers_out
        arrays = new_array(self.n, &x_out), new_array(self.n + self.m, &multipliers_out)
        self.restrict(doubles(x, self.program.n), doubles(multipliers, self.program.n + self.program.m), x_out,
                      multipliers_out)
        return arrays

    def conflict_ray(self):
        """Multipliers that set the two limits of the conflict against each other."""
        cdef Round state = self.conflicting
        if state is None:
            raise ValueError("presolve has found no conflict")
        cdef int n = state.program.n, total = n + state.program.m
        ray, side = np.zeros(total), state.conflict.side
        for sign in [side] if side else [1, -1]:
            part, gradient = np.zeros(total), np.zeros(n)
            part[state.conflict.index] = sign
            state.recover_multipliers(state.conflict.height, SUMMAND, doubles(gradient, n), doubles(part, total))
            ray += part
        ray[np.isinf(np.where(ray > 0, state.program.lower, state.program.upper))] = 0
        return expanded_from(state.earlier, self.program, np.zeros(n), ray, FARKAS, None)[1]

    def runaway_ray(self):
        """A direction in which nothing keeps the objective from falling."""
        cdef Round state = self.last
        if not self.has_runaway:
            raise ValueError("presolve has found no ray")
        return self.expanded_direction(state.runaway_sign * (self.variables == user_index_of(state, state.runaway)))


cdef int user_index_of(Round state, int j) noexcept nogil:
    return j if state.earlier is None else user_index(state.earlier, j)

"""The rules of presolve for columns. All but `solve_separable` need a column without curvature."""

from libc.math cimport INFINITY, copysign, fabs
from libc.string cimport memset

from extrapipm.core.precision cimport ROUNDING
from extrapipm.qp.postsolve cimport DOUBLETON, DUPLICATE, SHEARED, SLACK, Reduction
from extrapipm.qp.round cimport Activity
from extrapipm.qp.rows cimport Row, diagonal_entry, row_of

cdef enum:  # what `is_stale` says of a variable during substitutions
    HOST = 1  # others are written in it
    SETTLED = 2  # it was removed or changed before

cdef double GROWTH = 1e3  # the most by which a substitution may multiply an error
cdef double WORTHWHILE = 0.03  # of the rows: fewer doubletons do not pay for another round
cdef double NEARLY_PARALLEL = 1e-4  # the normal equations of such columns have lost eight digits


cdef inline double difference(double a, double b) noexcept nogil:
    return 0 if fabs(a - b) <= ROUNDING * fabs(a) else a - b


cdef void sweep_columns(Round state) noexcept nogil:
    """Fix dominated columns, which no row keeps from their best bound, and remove singletons."""
    cdef int i, j, k, count, last = 0, n = state.program.n
    cdef bint may_fall, may_rise, has_low, has_high
    cdef double cost
    cdef Row column
    for j in range(n):
        if state.gone[j] or not (state.is_stale[j] and state.is_linear[j]):
            continue
        state.is_stale[j] = False
        column, count, may_fall, may_rise, cost = row_of(state.columns, j, NULL), 0, True, True, state.cost[j]
        for k in range(column.count):
            i = n + column.column[k]
            if not state.gone[i]:
                has_low, has_high = state.low[i] > -INFINITY, state.high[i] < INFINITY
                may_fall &= not (has_low if column.value[k] > 0 else has_high)
                may_rise &= not (has_high if column.value[k] > 0 else has_low)
                count, last = count + 1, k
                if count > 1 and not (may_fall or may_rise):
                    break
        if count == 0:
            continue
        if may_fall and cost >= 0 and state.low[j] > -INFINITY:
            state.fix(j, state.low[j], 1)
        elif may_rise and cost <= 0 and state.high[j] < INFINITY:
            state.fix(j, state.high[j], -1)
        elif count == 1:
            remove_singleton(state, j, n + column.column[last], column.value[last])


cdef void remove_singleton(Round state, int j, int i, double entry) noexcept nogil:
    """Without a cost, it is a slack that widens its row. With one, and bounds that the row implies,
    it sets the row's multiplier.
    """
    cdef int k
    cdef double one = entry * state.low[j], two = entry * state.high[j], multiplier = state.cost[j] / entry
    cdef double low = state.low[i], high = state.high[i]
    cdef Activity others
    cdef Row row = row_of(state.program.A, i - state.program.n, state.program.counting)
    if multiplier:
        low = high = low if multiplier > 0 else high
        if not (fabs(low) < INFINITY and fabs(multiplier) < INFINITY) or row.count > state.effort:
            return
        state.effort -= row.count
        others = state.activity(i, j)
        if not (low - max(one, two) <= others.least and others.most <= high - min(one, two)):
            return
        for k in range(row.count):
            state.cost[row.column[k]] = difference(state.cost[row.column[k]], multiplier * row.value[k])
    elif row.count > state.effort:  # postsolve sums the row for each
        return
    else:
        state.effort -= row.count
    cdef Reduction* step = state.push(SLACK, j, i, entry)
    step.low, step.high, step.shift = low, high, multiplier
    state.low[i], state.high[i] = low - max(one, two), high - min(one, two)
    state.remove(j)
    state.touch(i)
    state.gone[i] = multiplier != 0


cdef bint fix_if_dominated(Round state, int k, int j, double ratio) noexcept nogil:
    """Column k is `ratio` times column j. If j can take over from k for less, k goes to a bound."""
    cdef double dearer = difference(state.cost[k], ratio * state.cost[j])
    cdef double bound = state.low[k] if dearer > 0 else state.high[k]
    cdef double reach = state.high[j] if dearer * ratio > 0 else state.low[j]
    if not (dearer and fabs(reach) == INFINITY and fabs(bound) < INFINITY):
        return False
    state.fix(k, bound, copysign(1, dearer))
    return True


cdef void merge_duplicate_columns(Round state) noexcept nogil:
    cdef int j, k, n = state.program.n
    cdef int* host = state.kept
    cdef double* ratio = state.program.Hx
    cdef double one, two
    cdef Reduction* step
    for k in range(n if state.find_parallel(state.columns, 0, n, host, ratio) else 0):
        if (j := host[k]) < 0 or state.gone[j] or not 1 / GROWTH < fabs(ratio[k]) < GROWTH:
            continue
        if difference(state.cost[k], ratio[k] * state.cost[j]) == 0:
            step = state.push(DUPLICATE, k, j, ratio[k])
            step.low, step.high = state.low[j], state.high[j]
            one, two = ratio[k] * state.low[k], ratio[k] * state.high[k]
            state.low[j] += min(one, two)
            state.high[j] += max(one, two)
            state.is_stale[j] = True
            state.remove(k)
        elif not fix_if_dominated(state, k, j, ratio[k]):
            fix_if_dominated(state, j, k, 1 / ratio[k])


cdef void solve_separable(Round state) noexcept nogil:
    """Fix each variable that has no row and no entry of H in common with another, at its minimum.

    However large it is, or however heavy its cost, it then changes nothing for the others.
    """
    cdef int i, j, k, n = state.program.n, candidates = 0
    cdef int* is_alone = state.kept
    cdef double curvature, cost, best
    cdef Row row
    for j in range(n):
        row, k = row_of(state.program.H, j, state.program.counting), 0
        while k < row.count and (row.value[k] == 0 or row.column[k] == j):
            k += 1
        is_alone[j] = k == row.count and not (state.gone[j] or state.is_protected[j])
        candidates += is_alone[j]
    for i in range(state.program.m):
        if candidates and not state.gone[n + i]:
            row = row_of(state.program.A, i, state.program.counting)
            for k in range(row.count):
                if is_alone[row.column[k]] and row.value[k] != 0:
                    is_alone[row.column[k]], candidates = False, candidates - 1
    for j in range(n if candidates else 0):
        if is_alone[j] and (curvature := diagonal_entry(state.program.H, j)) >= 0:
            cost = state.cost[j]
            best = 0 if cost == 0 else -cost / curvature if curvature else copysign(INFINITY, -cost)
            if fabs(best := max(state.low[j], min(best, state.high[j]))) < INFINITY:
                state.fix(j, best, 1 if best == state.low[j] else -1)
                state.height -= state.low[j] < best < state.high[j]  # it has no multiplier to recover
            elif not curvature:
                state.runaway, state.runaway_sign = j, copysign(1, best)


cdef bint find_pair(Round state, int i, int* variables, double* entries) noexcept nogil:
    """Whether the row is an equation in two variables, of which the first can be substituted."""
    cdef int k, count = 0
    cdef Row row = row_of(state.program.A, i - state.program.n, state.program.counting)
    if state.gone[i] or state.low[i] != state.high[i]:
        return False
    for k in range(row.count):
        if row.value[k] != 0 and state.is_stale[row.column[k]] != SETTLED:
            if count == 2 or state.gone[row.column[k]]:
                return False
            variables[count], entries[count], count = row.column[k], row.value[k], count + 1
    if count < 2 or not 1 / GROWTH < fabs(entries[0] / entries[1]) < GROWTH:
        return False
    cdef bint first = state.is_linear[variables[0]] and state.is_stale[variables[0]] != HOST
    cdef bint second = state.is_linear[variables[1]] and state.is_stale[variables[1]] != HOST
    cdef const int* start = state.columns.start
    cdef bint is_shorter = start[variables[1] + 1] - start[variables[1]] < start[variables[0] + 1] - start[variables[0]]
    if second and (is_shorter or not first):
        variables[0], variables[1], entries[0], entries[1] = variables[1], variables[0], entries[1], entries[0]
    return first or second


cdef void substitute_doubletons(Round state) noexcept nogil:
    """No variable that others are written in is itself substituted: chains take further rounds."""
    cdef int i, count = 0, rows = 0, n = state.program.n
    cdef int[2] variables
    cdef double[2] entries
    cdef Reduction* step
    for i in range(n):
        state.is_stale[i] = SETTLED * state.gone[i]
    for i in range(n, n + state.program.m):
        count, rows = count + find_pair(state, i, variables, entries), rows + (not state.gone[i])
    state.is_thorough = False  # so that nothing is marked as stale
    for i in range(n, n + state.program.m if count > WORTHWHILE * rows else n):
        if find_pair(state, i, variables, entries):
            step = state.push(DOUBLETON, variables[0], variables[1], -entries[1] / entries[0])
            step.row, step.shift, step.low = i, state.low[i] / entries[0], entries[0]
            state.tighten(variables[1], variables[0], step.ratio, step.shift, fabs(step.shift))
            state.gone[i], state.is_stale[variables[1]] = True, HOST
            state.substitutions += 1
    state.is_thorough = True


cdef double near_multiple(Round state, int j, int k, double ratio) noexcept nogil:
    """How far column j is from `ratio` times column k, relatively, in the rows of k."""
    cdef int p, q = 0
    cdef double distance = 0
    cdef Row free = row_of(state.columns, k, NULL), other = row_of(state.columns, j, NULL)
    for p in range(free.count):
        if state.gone[state.program.n + free.column[p]]:
            continue
        while q < other.count and other.column[q] < free.column[p]:
            q += 1
        state.effort -= 1
        if q == other.count or other.column[q] != free.column[p] or distance > NEARLY_PARALLEL:
            distance = INFINITY
            break
        distance = max(distance, fabs(other.value[q] / (ratio * free.value[p]) - 1))
    state.effort -= q
    return distance


cdef void shear_columns(Round state) noexcept nogil:
    """Take a multiple of a free column from one that nearly equals it, as timestamps nearly equal the
    ones of an intercept. That moves the data's origin, which no scaling can do.
    """
    cdef int i, j, k, p, n = state.program.n
    cdef double ratio
    cdef char* is_used = state.is_stale
    cdef Row column, row
    memset(is_used, 0, n)
    for k in range(n):
        if state.gone[k] or is_used[k] or not state.is_linear[k] or min(-state.low[k], state.high[k]) < INFINITY:
            continue
        column, p = row_of(state.columns, k, NULL), 0
        while p < column.count and state.gone[n + column.column[p]]:
            p += 1
        if p + 1 >= column.count:
            continue
        row = row_of(state.program.A, column.column[p], state.program.counting)
        state.effort -= row.count
        for i in range(row.count if state.effort > 0 else 0):
            j, ratio = row.column[i], row.value[i] / column.value[p]
            if j == k or fabs(ratio) < 1 or state.gone[j] or is_used[j] == SETTLED or state.effort <= 0:
                continue
            if ROUNDING < near_multiple(state, j, k, ratio) <= NEARLY_PARALLEL:
                state.push(SHEARED, k, j, -ratio)
                is_used[k], is_used[j] = SETTLED, HOST
                state.substitutions += 1
                break

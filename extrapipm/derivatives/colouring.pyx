"""Groups of columns that one evaluation can serve, after Curtis, Powell and Reid."""

from extrapipm.linalg.memory cimport Arena, ints

import numpy as np


def group_columns(pattern, is_read=None):
    """A group for each column, or -1 if it needs none, chosen greedily from the longest column.

    An entry that `is_read` shares its group with no other entry of its row. The others may share
    one, which is how symmetry saves groups and why a dense row that is not read costs nothing.
    """
    cdef int m, n, size = pattern.size, i, j, k, at, turn, end, group
    m, n = pattern.shape
    read = np.ones(size, np.int32) if is_read is None else is_read.astype(np.int32)
    lengths = np.bincount(pattern.columns, minlength=n)
    order = np.argsort(-lengths, kind="stable").astype(np.int32)
    starts = np.append(0, np.cumsum(lengths)).astype(np.int32)
    by_column = np.argsort(pattern.columns, kind="stable").astype(np.int32)
    groups = np.full(n, -1, np.int32)
    cdef const int* row_start = ints(pattern.indptr, m + 1)
    cdef const int* row = ints(pattern.rows, size)
    cdef const int* wanted = ints(read, size)
    cdef const int* sequence = ints(order, n)
    cdef const int* start = ints(starts, n + 1)
    cdef const int* entry = ints(by_column, size)
    cdef int* out = ints(groups, n)
    cdef Arena arena = Arena()
    # Each row lists the groups of its entries so far: read ones from the left, others from the right.
    cdef int* taken = arena.ints(size)
    cdef int* left = arena.ints(m)
    cdef int* right = arena.ints(m)
    cdef int* barred = arena.ints(n + 1)  # the last turn in which a group was ruled out
    cdef int* run = arena.ints(m)  # groups below this are all among the row's read ones
    cdef bint is_needed
    with nogil:
        for turn in range(1, n + 1):
            j, is_needed, group = sequence[turn - 1], False, 0
            for at in range(start[j], start[j + 1]):
                is_needed |= wanted[entry[at]]
            if not is_needed:
                continue
            for at in range(start[j], start[j + 1]):
                i = row[entry[at]]
                group, end = max(group, run[i]), row_start[i + 1]
                for k in range(row_start[i] + run[i], row_start[i] + left[i]):
                    barred[taken[k]] = turn
                for k in range(end - right[i] if wanted[entry[at]] else end, end):
                    barred[taken[k]] = turn
            while barred[group] == turn:
                group += 1
            out[j] = group
            for at in range(start[j], start[j + 1]):
                i = row[entry[at]]
                if wanted[entry[at]]:
                    taken[row_start[i] + left[i]] = group
                    run[i] += run[i] == left[i] == group
                    left[i] += 1
                else:
                    right[i] += 1
                    taken[row_start[i + 1] - right[i]] = group
    return groups

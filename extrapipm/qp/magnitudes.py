"""A guess at the size of each variable, where rows chain them together.

The states of an unstable plant grow by a factor at every step, although no entry of the data is
large. Equilibration cannot see that, but running through the rows does.
"""

import numpy as np
from scipy.sparse import csr_array

from extrapipm.arrays import Array
from extrapipm.qp.scaling import Scaled

GROWTH = 1e3  # beyond the sizes that the data suggest, from which other units are worth a run
LARGEST = 1e100
INSIDE = 0.7  # where in its box a variable is put, so that a symmetric one does not give zero


def propagated_units(program: Scaled) -> Array | None:
    """Units for the kept variables, in the user's terms. None if they would be no larger."""
    rows = csr_array(program.A.unwrap())
    variables = range(program.n)
    sizes = np.maximum(*(substitute(program, rows, way) for way in (variables, variables[::-1])))
    if not sizes.max(initial=0) > GROWTH * program.primal_size:
        return None
    return program.units * np.maximum(sizes, program.primal_size)


def substitute(program: Scaled, rows: csr_array, order: range) -> Array:
    """Hold each row at a limit, and solve it for the last variable in it that is still unknown.

    Those with two bounds are known from the start. When no row has just one unknown, the next
    variable in `order` is given a typical value. Return the size of the terms behind each value.
    """
    n, lower, upper, columns = program.n, program.lower, program.upper, rows.tocsc()
    is_known = np.isfinite(upper[:n] - lower[:n])
    typical = np.clip(program.primal_size, lower[:n], upper[:n])
    x = np.where(is_known, lower[:n] + INSIDE * (upper[:n] - lower[:n]), 0.0)
    limits = np.where(np.abs(lower[n:]) < np.abs(upper[n:]), lower[n:], upper[n:])
    unknowns = (rows != 0).astype(int) @ (~is_known).astype(int)
    ready, sizes = np.flatnonzero(unknowns == 1).tolist(), np.zeros(n)

    def settle(j: int, value: float) -> None:
        x[j], is_known[j] = max(-LARGEST, min(value, LARGEST)), True
        touched = columns.indices[columns.indptr[j] : columns.indptr[j + 1]]
        unknowns[touched] -= 1
        ready.extend(touched[unknowns[touched] == 1].tolist())

    for first in order:
        while ready:
            if unknowns[i := ready.pop()] == 1:
                span = slice(rows.indptr[i], rows.indptr[i + 1])
                entries, places = rows.data[span], rows.indices[span]
                k, terms = is_known[places].argmin(), entries * x[places]
                sizes[places[k]] = (np.abs(terms).sum() + abs(limits[i])) / abs(entries[k])
                settle(places[k], (limits[i] - terms.sum()) / entries[k])
        if not is_known[first]:
            settle(first, typical[first])
    return np.minimum(sizes, LARGEST)

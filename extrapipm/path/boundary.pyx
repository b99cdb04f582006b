"""How far a line or a Taylor arc can go before a slack or a multiplier comes too near zero."""

from extrapipm.linalg.memory cimport doubles
from extrapipm.path.limits cimport Limits
from extrapipm.path.series cimport Series

cdef enum:
    BISECTIONS = 60


cdef double line_limit(int count, const double* v, const double* d) noexcept nogil:
    cdef int k
    cdef double step = 1e300
    for k in range(count):
        if v[k] + step * d[k] < 0:  # rarely true, so few divisions
            step = -v[k] / d[k]
    return step


def line_reach(Limits limits not None, w, direction):
    """The steps along `direction` at which the first slack, and the first multiplier, is zero."""
    cdef int pairs = limits.pairs, at = limits.n + limits.m
    cdef const double* s = doubles(w, limits.size) + at
    cdef const double* ds = doubles(direction, limits.size) + at
    cdef double primal, dual
    with nogil:
        primal, dual = line_limit(pairs, s, ds), line_limit(pairs, s + pairs, ds + pairs)
    return primal, dual


def mean_product(Limits limits not None, w, direction, double primal, double dual):
    """The mean of s z after the steps `primal` in s and `dual` in z."""
    cdef int k, pairs = limits.pairs, at = limits.n + limits.m
    cdef const double* s = doubles(w, limits.size) + at
    cdef const double* ds = doubles(direction, limits.size) + at
    cdef double total = 0
    with nogil:
        for k in range(pairs):
            total += (s[k] + primal * ds[k]) * (s[pairs + k] + dual * ds[pairs + k])
    return total / pairs if pairs else 0.0


cdef inline bint holds(double** term, int order, int k, double theta, double keep) noexcept nogil:
    cdef int q
    cdef double change = 0
    for q in range(order, 0, -1):
        change = theta * (change + term[q][k])
    return term[0][k] + change > keep * term[0][k]


cdef double arc_limit(double** term, int order, int first, int last, double keep) noexcept nogil:
    cdef int k, _
    cdef double theta = 1, low, middle
    cdef bint shortened = True
    while shortened and theta > 0:  # an entry that held at one theta may fail at a smaller one
        shortened = False
        for k in range(first, last):
            if holds(term, order, k, theta, keep):
                continue
            low = 0
            for _ in range(BISECTIONS):
                middle = (low + theta) / 2
                if holds(term, order, k, middle, keep):
                    low = middle
                else:
                    theta = middle
            theta, shortened = low, order > 1
            if theta == 0:
                break
    return theta


def taylor_reach(Series series not None, int order, double keep):
    """A long theta <= 1 at which the Taylor arc of `order` leaves more than the share `keep` of
    every slack and multiplier; then the same for the slacks alone.
    """
    cdef int pairs = series.limits.pairs, at = series.limits.n + series.limits.m
    if not 1 <= order <= series.order:
        raise ValueError(f"the series has no term {order}")
    return (arc_limit(series.term, order, at, at + 2 * pairs, keep),
            arc_limit(series.term, order, at, at + pairs, keep))

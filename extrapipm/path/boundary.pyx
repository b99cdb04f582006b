"""`core.step` for the interpreted nonlinear loop."""

from extrapipm.core.step cimport Lengths, arc_to_boundary, line_to_boundary, product_after
from extrapipm.linalg.memory cimport doubles
from extrapipm.path.limits cimport Limits
from extrapipm.path.series cimport Series


def line_reach(Limits limits not None, w, direction):
    cdef Lengths step = line_to_boundary(limits, doubles(w, limits.size), doubles(direction, limits.size))
    return step.primal, step.dual


def mean_product(Limits limits not None, w, direction, double primal, double dual):
    return product_after(limits, doubles(w, limits.size), doubles(direction, limits.size), Lengths(primal, dual))


def taylor_reach(Series series not None, int order, double keep):
    if not 1 <= order <= series.order:
        raise ValueError(f"the series has no term {order}")
    return arc_to_boundary(series, order, keep), None

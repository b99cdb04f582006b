"""The tolerances of a run."""

from extrapipm.options import STALL_TOLERANCE


cdef Tolerance read_tolerance(object options) except *:
    cdef Tolerance tolerance
    atol = options.atol
    tolerance.is_default, tolerance.acceptable = atol is None, 1
    if tolerance.is_default:
        tolerance.atol = tolerance.rtol = options.target
        tolerance.acceptable = max(1.0, <double>STALL_TOLERANCE / tolerance.rtol)
    else:
        tolerance.atol, tolerance.rtol = atol, options.rtol
    return tolerance

cdef extern from * nogil:
    """
    #define EXTRAPIPM_EPSILON 2.220446049250313e-16
    #define EXTRAPIPM_ROUNDING 2e-15
    """
    const double EPSILON "EXTRAPIPM_EPSILON"
    const double ROUNDING "EXTRAPIPM_ROUNDING"  # the error of a sum, beside the magnitudes of its terms

from extrapipm.nlp.system cimport System

cdef struct Plan:
    int order
    bint uses_taylor, is_automatic
    int chord_steps  # after Newton's step on the active limits, at most
    int samples  # of the residual, in one step at most
    double sample_theta  # the shortest step after which one is taken
    bint uses_model  # whether steps solve the whole quadratic model
    double near  # the residual below which steps try the active limits alone

cdef Plan make_plan(object options, System system) except *

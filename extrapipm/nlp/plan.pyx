"""How much work a step does between two evaluations, from the options and the cost model."""

from extrapipm.core.cost cimport best_order
from extrapipm.core.step cimport PAPER_ORDER
from extrapipm.nlp.scaled cimport ScaledProblem

cdef double CHEAP = 3e5
cdef double MODEL_COST = 3e6
cdef int SAMPLES = 2  # more save few iterations, and cost more gradients than Newton's method needs
cdef double CHEAP_NEAR = 0.1, COSTLY_NEAR = 1e-4  # the residual below which the active limits are guessed
cdef int BIG = 2


cdef Plan make_plan(object options, System system) except *:
    cdef ScaledProblem scaled = system.scaled
    cdef bint is_adaptive = options.strategy == "adaptive", is_exact = system.curvature.is_exact
    cdef bint is_automatic = is_adaptive and options.order is None
    cdef bint is_small_estimate = not is_exact and system.curvature.is_dense
    cdef double cost = system.kkt.factor_cost
    cdef Plan plan
    cdef int k
    plan.order = options.order or PAPER_ORDER
    if is_automatic:
        plan.order = 8 if cost <= CHEAP else 4 if cost >= 10 * system.kkt.solve_cost else BIG
    plan.samples = SAMPLES if is_automatic else plan.order - 1
    # With an estimated Hessian the remainder is mostly the estimate's error, which the next
    # update removes at the same price. With higher derivatives the terms already hold it.
    if not is_exact or scaled.problem.taylor is not None:
        plan.samples = 0
    plan.near = CHEAP_NEAR if cost <= CHEAP and (is_exact or is_small_estimate) else COSTLY_NEAR
    if not (is_adaptive and options.polish and scaled.limits.pairs):
        plan.near = 0
    plan.uses_model = is_adaptive and is_small_estimate and cost <= MODEL_COST
    # Steps to the model's solution would crawl along a curved row that they may not cross.
    for k in range(scaled.limits.bounds, scaled.limits.pairs):
        plan.uses_model &= not scaled.is_kept[k] or scaled.is_linear[scaled.limits.index[k] - scaled.n]
    return plan

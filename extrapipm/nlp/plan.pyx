"""How much work a step does between two evaluations, from the options and the cost model."""

from extrapipm.core.cost cimport best_order, evaluation
from extrapipm.path.step cimport PAPER_ORDER
from extrapipm.nlp.scaled cimport ScaledProblem

cdef int HIGHEST_ORDER = 8  # later terms correct only the products, and the rest of F then decides
# The factorizations that a call of the user's functions is worth: a dearer one is not repeated
# to save a sample, or to save a gradient.
cdef double CHEAP = 4, AFFORDABLE = 40
# For cheap factorizations, and for the others:
cdef int CHEAP_SAMPLES = 2, COSTLY_SAMPLES = 1
cdef double CHEAP_THETA = 0.5, COSTLY_THETA = 0.9  # the shortest step after which one is taken
cdef double CHEAP_NEAR = 0.1, COSTLY_NEAR = 1e-6  # the residual below which the active limits are guessed


cdef Plan make_plan(object options, System system) except *:
    cdef ScaledProblem scaled = system.scaled
    cdef bint is_adaptive = options.strategy == "adaptive", is_exact = system.curvature.is_exact
    cdef bint is_automatic = is_adaptive and options.order is None
    cdef double factor = system.kkt.factor_cost, entries = system.kkt.H.size + system.kkt.A.size
    cdef bint is_cheap = factor <= CHEAP * evaluation(0)
    cdef Plan plan
    cdef int k
    plan.order = options.order or PAPER_ORDER
    if is_automatic:  # a solve is followed by its residual, which costs as much again
        plan.order = min(HIGHEST_ORDER, best_order(
            factor, 2 * system.kkt.solve_cost, scaled.limits.size, scaled.limits.pairs, evaluation(entries)))
    plan.samples = (CHEAP_SAMPLES if is_cheap else COSTLY_SAMPLES) if is_automatic else plan.order - 1
    plan.sample_theta = CHEAP_THETA if is_cheap else COSTLY_THETA
    plan.chord_steps = min(plan.samples, 1 if scaled.problem.taylor is None else CHEAP_SAMPLES) if is_exact else 0
    # With an estimated Hessian the remainder is mostly the estimate's error, which the next
    # update removes at the same price. With higher derivatives the terms already hold it.
    plan.is_automatic, plan.uses_taylor = is_automatic, scaled.problem.taylor is not None
    if is_automatic and plan.uses_taylor:  # samples gain nearly as much, so dear terms do not pay
        plan.uses_taylor = plan.order * scaled.problem.taylor_cost <= factor + evaluation(entries)
    if not is_exact or plan.uses_taylor and not is_automatic:
        plan.samples = 0
    plan.near = CHEAP_NEAR if is_cheap and not system.has_low_rank else COSTLY_NEAR
    if not (is_adaptive and options.polish and scaled.limits.pairs):
        plan.near = 0
    plan.uses_model = is_adaptive and not (is_exact or system.has_low_rank) and factor <= AFFORDABLE * evaluation(0)
    # Steps to the model's solution would crawl along a curved row that they may not cross.
    for k in range(scaled.limits.bounds, scaled.limits.pairs):
        plan.uses_model &= not scaled.is_kept[k] or scaled.is_linear[scaled.limits.index[k] - scaled.n]
    return plan

"""How much work a step does between two evaluations, from the options and operation counts."""

from typing import NamedTuple

from extrapipm.nlp.curvature import Curvature
from extrapipm.nlp.system import System
from extrapipm.options import Options
from extrapipm.path.barrier import PAPER_ORDER

CHEAP = 3e5  # nanoseconds for a factorization that is no dearer than the loop's own work
MODEL_COST = 3e6  # and for one that is worth repeating to save a gradient
CHEAP_ORDER = 8
LEAST_ORDER = 2  # which samples need
TERMS_PAY = 10.0  # solves in the cost of a factorization, from which higher terms save time
SAMPLES = 2  # more save few iterations, and cost more gradients than Newton's method needs
CHEAP_NEAR = 0.1  # the residual below which the active limits are guessed
COSTLY_NEAR = 1e-4


class Plan(NamedTuple):
    order: int
    samples: int  # of the residual, in one step at most
    uses_model: bool  # whether steps solve the whole quadratic model
    near: float  # the residual below which steps try the active limits alone


def _automatic_order(system: System) -> int:
    kkt = system.kkt
    if kkt.factor_cost <= CHEAP:
        return CHEAP_ORDER
    return PAPER_ORDER if kkt.factor_cost >= TERMS_PAY * kkt.solve_cost else LEAST_ORDER


def make_plan(options: Options, system: System, curvature: Curvature) -> Plan:
    is_adaptive, cost = options.strategy == "adaptive", system.kkt.factor_cost
    is_automatic = is_adaptive and options.order is None
    order = _automatic_order(system) if is_automatic else options.order or PAPER_ORDER
    samples = SAMPLES if is_automatic else order - 1
    # With an estimated Hessian the remainder is mostly the estimate's error, which the next
    # update removes at the same price. With higher derivatives the terms already hold it.
    if not curvature.is_exact or system.scaled.problem.taylor is not None:
        samples = 0
    is_small_estimate = not curvature.is_exact and curvature.is_dense
    near = (
        CHEAP_NEAR if cost <= CHEAP and (curvature.is_exact or is_small_estimate) else COSTLY_NEAR
    )
    if not (is_adaptive and options.polish and system.scaled.limits.pairs):
        near = 0.0
    # Steps to the model's solution would crawl along a curved row that they may not cross.
    problem = system.scaled.problem
    is_fenced = (problem.keep_feasible & ~problem.linear).any()
    uses_model = is_adaptive and is_small_estimate and cost <= MODEL_COST and not is_fenced
    return Plan(order, samples, uses_model, near)

"""The ways to take a step from one factorization."""

from math import inf, sqrt
from typing import Protocol

import numpy as np

from extrapipm.options import Options
from extrapipm.path.arc_table import THETAS, arc_table
from extrapipm.path.arcs import Arcs
from extrapipm.path.barrier import PAPER_ORDER, mehrotra_target, monotone_target, probe
from extrapipm.path.boundary import line_reach, taylor_reach
from extrapipm.path.order import RESTARTS_FROM, choose_order
from extrapipm.qp.iterate import Iterate
from extrapipm.qp.workspace import Workspace

Move = tuple[float, int, float, str]  # the target mu, the order, theta and the kind of a step

OUTGROWN = 0.8  # the residuals' share of the gap, over the products', from which mu is raised
GREATEST_RISE = 1e3
GREATEST_FALL = 1e-10  # of mu, or of one slack or multiplier, in a step: digits must be left
CENTRALITY = 0.02  # no product may fall below this share of the mean
TO_BOUNDARY = 0.995  # the share of the longest step that Mehrotra's method takes
LONG_LINE = 0.3  # with two terms, arcs that beat so long a line do not pay for their search
MISLED = 0.02  # a corrected step this short is replaced by Newton's
STRONG_CENTRING = 0.3  # a target above this share of mu must act from the first term on
ARMIJO = 1e-9
BACKTRACKS = 40
STUCK = 0.99
MONOTONE_KEEP = 0.05  # the least share left of a slack or multiplier, while mu stays

# Nanoseconds: the Python around an iteration, then passes over the entries of a point.
ITERATION_COST, TERM_COST, PRODUCT_COST = 6000, 60, 15
ITERATION_PER_ENTRY, TERM_PER_ENTRY, PRODUCT_PER_PAIR = 3.5, 1.2, 0.25


class Strategy(Protocol):
    def step(self, point: Iterate, trial: Iterate, floor: float) -> Move:
        """From the factors at `point`, write and measure `trial`. mu stays above `floor`."""


def affine_target(work: Workspace, point: Iterate, floor: float, power: int = 3) -> float:
    """Start the series towards mu = 0, and from that probe take Mehrotra's target.

    Residuals and mu can fall together only if the start was as large as the solution. If it was
    not, the residuals come to outweigh the products in the duality gap, and steps shrink to
    nothing. Raising mu restores the balance, as the scalar tau does in a homogeneous model.
    """
    limits, mu = work.limits, point.mu
    target = mehrotra_target(mu, probe(work.series, point.w, point.residual), power)
    if (outgrown := point.unpaid / (OUTGROWN * mu * limits.pairs)) > 1:
        target *= min(GREATEST_RISE, outgrown * outgrown)
    return max(min(floor, mu), GREATEST_FALL * mu, target)


def along_line(work: Workspace, point: Iterate, trial: Iterate, shortest: float) -> float:
    """Step along the sum of the terms, and return how far: zero, if short of `shortest`."""
    direction = work.series.sum_of_terms()
    primal, dual = line_reach(work.limits, point.w, direction)
    primal, dual = min(1.0, TO_BOUNDARY * primal), min(1.0, TO_BOUNDARY * dual)
    if not (theta := min(primal, dual)) >= shortest:
        return 0.0
    if work.program.H.size:  # it ties the dual residual to x, so both must go equally far
        primal = dual = theta
    trial.advance(point, direction, primal, dual)
    return theta


def along_newton(work: Workspace, point: Iterate, trial: Iterate, target: float) -> Move:
    """The step of last resort, which stays well clear of the boundary."""
    work.series.start(point.w, point.residual, target)
    theta = min(1.0, 0.9 * min(line_reach(work.limits, point.w, work.series[1])))
    trial.advance(point, work.series[1], theta, theta)
    return target, 1, theta, "newton"


class Adaptive:
    """The best of several arcs through one series."""

    def __init__(self, work: Workspace, order: int | None) -> None:
        kkt, size = work.kkt, work.limits.size
        self.work = work
        self.order = order or choose_order(
            kkt.factor_cost + ITERATION_COST + ITERATION_PER_ENTRY * size,
            kkt.solve_cost + TERM_COST + TERM_PER_ENTRY * size,
            PRODUCT_COST + PRODUCT_PER_PAIR * work.limits.pairs,
        )
        weights, orders, self.kinds = arc_table(self.order)
        self.arcs = Arcs(work.series, THETAS, weights, orders)

    def step(self, point: Iterate, trial: Iterate, floor: float) -> Move:
        series, arcs, order, mu = self.work.series, self.arcs, self.order, point.mu
        # A long series goes much further than the probe, and can aim lower.
        target = affine_target(self.work, point, floor, 4 if order >= RESTARTS_FROM else 3)
        if 1 < order < RESTARTS_FROM and target < STRONG_CENTRING * mu:
            series.extend(order - 1, target)  # the probe serves as term 1
            if order == 2 and (theta := along_line(self.work, point, trial, LONG_LINE)):
                return target, 2, theta, "line"
        else:
            series.start(point.w, point.residual, target)
            series.extend(order - 1)
        centrality = min(CENTRALITY, 0.5 * point.least_product / mu)
        if arcs.search(trial.w, centrality, GREATEST_FALL, max(mu, 2 * target)):
            trial.measure()
            return target, arcs.order, arcs.theta, self.kinds[arcs.winner]
        return along_newton(self.work, point, trial, max(target, mu))


class Mehrotra:
    """The predictor-corrector method: a line through the sum of the first two terms."""

    def __init__(self, work: Workspace) -> None:
        self.work = work

    def step(self, point: Iterate, trial: Iterate, floor: float) -> Move:
        work = self.work
        target = affine_target(work, point, floor)
        work.series.extend(1, target)
        if theta := along_line(work, point, trial, MISLED):
            return target, 2, theta, "mehrotra"
        return along_newton(work, point, trial, target)


class Monotone:
    """The paper's Algorithm 1, with the inner method of its experiments."""

    def __init__(self, work: Workspace, options: Options) -> None:
        self.work, self.order = work, options.order or PAPER_ORDER
        self.kappa = options.kappa or self.order + 1
        self.mu = options.initial_barrier_parameter or inf
        self.is_stuck = False  # rounding keeps the residuals above mu

    def merit(self, point: Iterate) -> float:
        """The 2-norm of F_mu."""
        linear = self.work.limits.size - self.work.limits.pairs
        rest, products = point.residual[:linear], point.residual[linear:] - self.mu
        return sqrt(np.einsum("i,i", rest, rest) + np.einsum("i,i", products, products))

    def step(self, point: Iterate, trial: Iterate, floor: float) -> Move:
        series, order = self.work.series, self.order
        if self.mu == inf:
            self.mu = point.mu
        is_centred = point.greatest_product <= 2 * self.mu
        if point.distance(self.mu) <= self.mu or (is_centred and self.is_stuck):
            self.mu = max(monotone_target(self.mu, self.kappa), min(floor, self.mu / 4))
        mu, merit = self.mu, self.merit(point)
        series.start(point.w, point.residual, mu)
        series.extend(order - 1)
        # The paper goes right up to the boundary. A margin that shrinks with mu keeps its rate.
        keep = max(MONOTONE_KEEP * min(1.0, mu / point.mu), GREATEST_FALL)
        alpha = min(1.0, (1 - keep) * min(line_reach(self.work.limits, point.w, series[1])))
        for _ in range(BACKTRACKS):
            trial.advance(point, series[1], alpha, alpha)
            if (reached := self.merit(trial)) <= (1 - ARMIJO * alpha) * merit:
                break
            alpha /= 2
        self.is_stuck = reached > STUCK * merit
        if order > 1:
            theta = taylor_reach(series, order, keep)[0]
            trial.w[:] = series.point(theta)
            trial.measure()
            if trial.least_product > 0 and self.merit(trial) <= reached:
                return mu, order, theta, "taylor"
            trial.advance(point, series[1], alpha, alpha)
        return mu, 1, alpha, "newton"


class Newton:
    """Without inequalities the conditions are linear, and further solves only refine."""

    def __init__(self, work: Workspace) -> None:
        self.series = work.series

    def step(self, point: Iterate, trial: Iterate, floor: float) -> Move:
        for _ in range(4):
            before = point.distance(0.0)
            self.series.start(point.w, point.residual, 0.0)
            trial.advance(point, self.series[1], 1.0, 1.0)
            if not 1e-15 * min(trial.sizes()) < trial.distance(0.0) < 0.1 * before:
                break
            point = trial
        return 0.0, 1, 1.0, "newton"


def choose_strategy(work: Workspace, options: Options) -> Strategy:
    if not work.limits.pairs:
        return Newton(work)
    if options.strategy == "adaptive":
        return Adaptive(work, options.order)
    return Mehrotra(work) if options.strategy == "mehrotra" else Monotone(work, options)

"""The ways to take a step from one factorization."""

from math import inf, sqrt
from typing import Protocol

import numpy as np

from extrapipm.options import Options
from extrapipm.path.arcs import Arcs
from extrapipm.path.barrier import PAPER_ORDER, mehrotra_target, monotone_target
from extrapipm.path.boundary import line_reach, mean_product, taylor_reach
from extrapipm.qp.iterate import Iterate
from extrapipm.qp.tune import T
from extrapipm.qp.workspace import Workspace

Move = tuple[float, int, float, str]  # the target mu, the order, theta and the kind of a step

THETAS = np.concatenate(
    ([1], 1 - np.geomspace(1e-8, 0.08, 20), np.arange(0.9, 0.11, -0.025), np.geomspace(0.1, 1e-3, 9))
)
ARMIJO = 1e-9
BACKTRACKS = 40


class Strategy(Protocol):
    def step(self, point: Iterate, trial: Iterate, floor: float) -> Move:
        """Write the next point into `trial`, aiming at a mu no lower than `floor`.

        The system is factored at `point`. Unless the strategy is `Monotone`, the series holds
        Newton's step towards mu = 0.
        """


def affine_target(work: Workspace, point: Iterate, floor: float) -> float:
    """Mehrotra's target, raised where the point has outgrown its start.

    Residuals and mu fall together only if the start was as large as the solution. If it was not,
    the residuals come to outweigh the products in the duality gap, and steps shrink to nothing.
    A larger mu restores the balance, as the scalar tau does in a homogeneous model.
    """
    limits, affine, mu = work.limits, work.series[1], point.mu
    primal, dual = line_reach(limits, point.w, affine)
    reached = mean_product(limits, point.w, affine, min(primal, 1.0), min(dual, 1.0))
    target = mehrotra_target(mu, reached)
    if (outgrown := point.unpaid / (T.rc * mu * limits.pairs)) > 1:
        target *= min(T.gmax, outgrown * outgrown)
    return max(target, min(floor, mu), 1e-10 * mu)


class Newton:
    """Without inequalities the conditions are linear, and further solves only refine."""

    def __init__(self, work: Workspace) -> None:
        self.series = work.series

    def step(self, point: Iterate, trial: Iterate, floor: float) -> Move:
        trial.advance(point, self.series[1], 1.0, 1.0)
        before = point.distance(0.0)
        for _ in range(3):
            if not 1e-15 * max(trial.x_size, trial.multiplier_size) < trial.distance(0.0) < 0.1 * before:
                break
            before = trial.distance(0.0)
            self.series.start(trial.w, trial.residual, 0.0)
            trial.advance(trial, self.series[1], 1.0, 1.0)
        return 0.0, 1, 1.0, "newton"


class Mehrotra:
    def __init__(self, work: Workspace) -> None:
        self.work = work
        self.is_linear = not work.program.H.size or T.sep

    def step(self, point: Iterate, trial: Iterate, floor: float) -> Move:
        work = self.work
        target = affine_target(work, point, floor)
        work.series.extend(1, target)
        direction = work.series[1] + work.series[2]
        primal, dual = line_reach(work.limits, point.w, direction)
        primal, dual = min(1.0, T.tau * primal), min(1.0, T.tau * dual)
        if not self.is_linear:
            primal = dual = min(primal, dual)
        trial.advance(point, direction, primal, dual)
        return target, 2, min(primal, dual), "mehrotra"


class Adaptive:
    def __init__(self, work: Workspace, order: int | None) -> None:
        self.work, self.order = work, order or choose_order(work)
        self.arcs = Arcs(work.series, THETAS)

    def step(self, point: Iterate, trial: Iterate, floor: float) -> Move:
        series, arcs, order, mu = self.work.series, self.arcs, self.order, point.mu
        target = affine_target(self.work, point, floor)
        if 1 < order < T.probe and target < T.ps * mu:
            series.extend(order - 1, target)
        else:
            series.start(point.w, point.residual, target)
            series.extend(order - 1)
        centrality = min(T.gam, 0.5 * point.least_product / mu)
        if arcs.search(trial.w, centrality, T.keep, max(mu, T.rf * target)):
            trial.measure()
            return target, arcs.order, arcs.theta, arcs.kind
        target = max(target, mu)
        series.start(point.w, point.residual, target)
        theta = min(1.0, 0.9 * min(line_reach(self.work.limits, point.w, series[1])))
        trial.advance(point, series[1], theta, theta)
        return target, 1, theta, "centring"


def choose_order(work: Workspace) -> int:
    size = work.limits.size
    ratio = (work.kkt.factor_cost + T.F0) / (work.kkt.solve_cost + size)
    return 3 if ratio < 3 else 4 if ratio < 10 else 6 if ratio < 20 else 8 if ratio < 40 else 12


class Monotone:
    """The paper's Algorithm 1, with the inner method of its experiments."""

    def __init__(self, work: Workspace, options: Options) -> None:
        self.work, self.order = work, options.order or PAPER_ORDER
        self.kappa = options.kappa or self.order + 1
        self.mu = options.initial_barrier_parameter or inf

    def merit(self, point: Iterate) -> float:
        """The 2-norm of F_mu."""
        linear = self.work.limits.size - self.work.limits.pairs
        rest, products = point.residual[:linear], point.residual[linear:] - self.mu
        return sqrt(np.einsum("i,i", rest, rest) + np.einsum("i,i", products, products))

    def step(self, point: Iterate, trial: Iterate, floor: float) -> Move:
        series, order = self.work.series, self.order
        if self.mu == inf:
            self.mu = point.mu
        if point.distance(self.mu) <= self.mu:
            self.mu = max(monotone_target(self.mu, self.kappa), min(floor, self.mu / 4))
        mu, merit = self.mu, self.merit(point)
        series.start(point.w, point.residual, mu)
        series.extend(order - 1)
        keep = T.mk * min(1.0, mu / point.mu) ** T.m0
        keep = max(keep, 1e-15)
        alpha = min(1.0, (1 - keep) * min(line_reach(self.work.limits, point.w, series[1])))
        for _ in range(BACKTRACKS):
            trial.advance(point, series[1], alpha, alpha)
            if (reached := self.merit(trial)) <= (1 - ARMIJO * alpha) * merit:
                break
            alpha /= 2
        if order > 1:
            theta = taylor_reach(series, order, keep)[0]
            trial.w[:] = series.point(theta)
            trial.measure()
            if trial.least_product > 0 and self.merit(trial) <= reached:
                return mu, order, theta, "taylor"
            trial.advance(point, series[1], alpha, alpha)
        return mu, 1, alpha, "newton"


def choose_strategy(work: Workspace, options: Options) -> Strategy:
    if not work.limits.pairs:
        return Newton(work)
    if options.strategy == "adaptive":
        return Adaptive(work, options.order)
    return Mehrotra(work) if options.strategy == "mehrotra" else Monotone(work, options)

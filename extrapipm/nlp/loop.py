"""The iterates of the interior-point method, and what is done when no step is accepted."""

from collections.abc import Generator

import numpy as np

from extrapipm import status
from extrapipm.diagnostics import Step
from extrapipm.nlp.arc import Arc, Move
from extrapipm.nlp.curvature import Curvature, rank_one
from extrapipm.nlp.filter import Filter
from extrapipm.nlp.finish import ActiveSet
from extrapipm.nlp.optimality import OptimalityTest
from extrapipm.nlp.plan import make_plan
from extrapipm.nlp.restoration import Restoration
from extrapipm.nlp.saddle import escape
from extrapipm.nlp.scaled import Iterate, largest
from extrapipm.nlp.start import fit_multipliers, refit_multipliers
from extrapipm.nlp.step import Search
from extrapipm.nlp.subproblem import ModelSearch
from extrapipm.nlp.system import System
from extrapipm.nlp.targets import AdaptiveTarget, MonotoneTarget, Target, model_target
from extrapipm.options import Options

FLOOR_SHARE = 0.1  # of the gap that the test allows, which the least mu leaves
REJOIN = 1e-3  # the least s z, as a share of the residual, after a step that left the path
NEAR_GAIN = 0.1  # the share of the residual that a step on the active limits may leave
ESTIMATE_GAIN = 0.9  # the same with an estimated Hessian
SHORT = 0.05  # steps shorter than this,
IDLE = 0.9  # which leave this share of the infeasibility,
JAM = 6  # lead to restoration when there are so many in a row
LAGGING = 0.01  # after a shorter step the multipliers are fitted,
BETTER_FIT = 0.5  # and kept if they leave this share of the dual residual
WILD = 1e4  # multipliers this many times the gradient are suspect
DEGENERATE = 100.0  # and this many times, they mark the rows to relax
LINGER = 5  # feasible iterates in a row with such multipliers, after which that is done
RELAXATION = 0.5  # of the tolerance
TETHER = 1e-3  # times the mean product: keeps the barrier from driving a free direction far off
ESCAPE_GAIN = 100.0  # the least decrease worth leaving a saddle for, in tolerances of the gap

Taken = tuple[Iterate, Step]


class Loop:
    """One attempt at the problem, from `point`.

    A cautious attempt lowers mu slowly, and lets the infeasibility grow little.
    """

    def __init__(
        self,
        system: System,
        curvature: Curvature,
        test: OptimalityTest,
        options: Options,
        point: Iterate,
        is_cautious: bool = False,
    ) -> None:
        self.system, self.curvature, self.test, self.point = system, curvature, test, point
        self.scaled, self.filter = system.scaled, Filter(point, is_cautious)
        self.strategy, self.plan = options.strategy, make_plan(options, system, curvature)
        if is_cautious:
            self.plan = self.plan._replace(uses_model=False)
        first = options.initial_barrier_parameter
        self.target: Target = AdaptiveTarget(self.scaled, first, is_cautious)
        if self.strategy == "monotone":
            self.target = MonotoneTarget(self.scaled, first, options.kappa or self.plan.order + 1)
        self.mu, self.near = np.inf, self.plan.near
        self.short = 0  # steps in a row that got nowhere
        self.has_moved = self.is_restoring = False

    def iterates(self) -> Generator[Taken, None, int]:
        """Yield each iterate, and return a status when there is no next one."""
        lingering = 0
        while True:
            lingering = lingering + 1 if self._tame_multipliers() else 0
            if lingering == LINGER:
                self._relax()
            is_jammed = self.short >= JAM and self.test.errors(self.point).violation > 1
            if not is_jammed and (move := self._step()) is not None:
                is_idle = move.point.infeasibility > IDLE * self.point.infeasibility
                self.short = self.short + 1 if move.theta < SHORT and is_idle else 0
                yield self._record(move)
                if move.theta < LAGGING:
                    self._catch_up()
            elif self.test.errors(self.point).violation > 1:
                self.short = 0
                if not (yield from self._restore()):
                    return status.INFEASIBLE
            elif not self.shake():
                return status.NUMERICAL

    def _step(self) -> Move | None:
        system, curvature, point = self.system, self.curvature, self.point
        curvature.remember(point)
        weight, error = self.scaled.weight, self.scaled.error(point, 0.0)
        given = curvature.given(point, weight)
        if self.plan.uses_model and len(curvature.past) > 1:
            system.load(point, curvature.complete(given, point, weight, rank_one))
            if (move := self._active_set_step(error) or self._model_step(error)) is not None:
                return move
        system.load(point, curvature.complete(given, point, weight))
        return self._active_set_step(error) or self._model_step(error) or self._path_step(error)

    def _path_step(self, error: float) -> Move | None:
        """One factorization, and a step along the series towards the next mu."""
        scaled, system, point, plan = self.scaled, self.system, self.point, self.plan
        if point.is_on_limits or (plan.uses_model and scaled.limits.pairs):
            product = max(self._floor(), REJOIN * min(1.0, error))
            point = scaled.with_multipliers(point, scaled.recentred(point.w, product))
        extra = np.zeros(scaled.n + scaled.m)
        if self.strategy != "monotone":
            extra[: scaled.n] = TETHER * point.mean_product() / (1 + np.abs(point.x)) ** 2
        if not system.factor_convex(point.w, extra=extra):
            return None
        system.demand(error)
        self.mu = self.target.choose(system, point, self._floor())
        search = Search(Arc(system, point, self.mu, plan.order), self.filter)
        if self.strategy == "monotone":
            move = search.monotone(plan.samples)
        elif self.strategy == "mehrotra":
            move = search.mehrotra()
        else:
            move = search.adaptive(plan.samples, self.test)
        if move is None:
            return search.force()
        self.filter.leave(move.theta)
        return move

    def _model_step(self, error: float) -> Move | None:
        if not self.plan.uses_model:
            return None
        self.mu = model_target(self.mu, error, self._floor()) if self.scaled.limits.pairs else 0.0
        move = ModelSearch(self.system, self.point, self.mu, self.plan.order).run(self.filter)
        if move is not None:
            self.filter.leave(move.theta)
        return move

    def _active_set_step(self, error: float) -> Move | None:
        """Near a solution, a step on the active limits alone converges fastest."""
        if not error < self.near:
            return None
        point = ActiveSet(self.system, self.test, self.point).step(min(self.plan.samples, 1))
        wanted = error * (NEAR_GAIN if self.curvature.is_exact else ESTIMATE_GAIN)
        if (
            point is not None
            and not point.is_far_above(self.point)
            and (self.scaled.error(point, 0.0) <= wanted or self.test.passes(point))
        ):
            self.near = error
            return Move(point, 1, 1.0, "active set")
        self.near = NEAR_GAIN * error
        return None

    def _floor(self) -> float:
        """The least mu that is worth aiming for."""
        pairs = self.scaled.limits.pairs
        return FLOOR_SHARE * self.test.gap_tolerance(self.point) / pairs if pairs else 0.0

    def _record(self, move: Move, mu: float | None = None) -> Taken:
        point = self.point = move.point
        self.has_moved = True
        if point.is_on_limits:
            mu = 0.0
        norms = self.system.series.norms() if mu is None else []
        mu = self.mu if mu is None else mu
        return point, (mu, self.scaled.error(point, mu), move.order, move.theta, move.kind, norms)

    def _gradient_size(self) -> float:
        return max(1.0, self.scaled.weight * largest(self.point.gradient))

    def _tame_multipliers(self) -> bool:
        """Refit multipliers that swell the Hessian, whose steps would swell them further.

        Say whether they are huge at a feasible point, as where the rows are degenerate.
        """
        point = self.point
        size = largest(point.y)
        if (
            size <= WILD
            or self.scaled.keeps_rows
            or size <= (limit := WILD * self._gradient_size())
        ):
            return False
        if self.scaled.is_curved and largest(point.residual[: self.scaled.n]) > limit:
            self.point = refit_multipliers(self.system, self.curvature, point)
            return False
        return self.test.errors(point).violation <= 1

    def _catch_up(self) -> None:
        """The equalities' multipliers move with the step, so after a short one a fit may win."""
        scaled, point = self.scaled, self.point
        fitted = scaled.with_multipliers(point, point.w.copy())
        fit_multipliers(self.system, self.curvature, fitted)
        if largest(fitted.residual[: scaled.n]) < BETTER_FIT * largest(point.residual[: scaled.n]):
            self.point = fitted

    def _relax(self) -> bool:
        """Ease the rows with huge multipliers, once, and say whether there were any.

        Where no finite multipliers exist, they do exist within the tolerance.
        """
        scaled, point, problem = self.scaled, self.point, self.scaled.problem
        chosen = (np.abs(point.y) > DEGENERATE * self._gradient_size()) & ~problem.keep_feasible
        if scaled.offset.any() or not chosen.any() or self.test.errors(point).violation > 1:
            return False
        scaled.offset = (
            -RELAXATION * self.test.row_atol * scaled.row_scale * np.sign(point.y) * chosen
        )
        self.point = scaled.with_multipliers(point, scaled.recentred(point.w, self._floor()))
        self.filter.clear()
        return bool(scaled.offset.any())

    def _restore(self) -> Generator[Taken, None, bool]:
        """Lower the violation, and say whether the loop can go on."""
        self.filter.bar(self.point)
        phase, self.is_restoring = Restoration(self.system, self.curvature, self.point), True
        for move in phase.moves():
            yield self._record(move, phase.mu)
            if phase.has_gained(move.point) and self.filter.admits(move.point):
                break
        else:
            if self.test.errors(self.point).violation > 1 and not self.sharpen():
                return False
            self.filter.clear()
        self.mu, self.is_restoring = max(self.filter.mu, self._floor()), False
        self.point = refit_multipliers(self.system, self.curvature, self.point, self.mu)
        return True

    def sharpen(self) -> bool:
        """Turn to better differences, if there are any."""
        if not self.scaled.problem.sharpen():
            return False
        self.curvature.remember(self.point)
        point = self.scaled.with_multipliers(self.point, self.point.w.copy())
        point.is_on_limits = self.point.is_on_limits
        if self.scaled.differentiate(point):
            self.point = point
        self.near = self.plan.near
        return True

    def shake(self) -> bool:
        """Drop what may be holding the run back, and say whether there was anything."""
        if self.test.errors(self.point).violation > 1:
            self.short = JAM
            return True
        return self.sharpen() or self._relax() or self.filter.clear() or self.curvature.forget()

    def leave_saddle(self) -> Taken | None:
        """The next iterate, if the present one is stationary but the Hessian shows a way down."""
        scaled, system, point = self.scaled, self.system, self.point
        # The barrier's terms can hide negative curvature, so only factors without them vouch.
        is_bare = self.has_moved and (point.is_on_limits or not scaled.limits.pairs)
        if not self.curvature.is_exact or (is_bare and not system.shift):
            return None
        system.load(point, self.curvature.at(point, scaled.weight))
        gain = ESCAPE_GAIN * self.test.gap_tolerance(point)
        if (move := escape(system, point, scaled.recentred(point.w, self._floor()), gain)) is None:
            return None
        mu = FLOOR_SHARE * abs(point.f - move.point.f) / max(1, scaled.limits.pairs)
        moved = scaled.with_multipliers(move.point, scaled.recentred(move.point.w, mu))
        self.filter.clear()
        return self._record(move._replace(point=moved), mu)

    def polish(self, point: Iterate) -> Iterate | None:
        """`point` with its active limits met exactly, if a step to them can be made."""
        hessian = None if self.has_moved else self.curvature.at(point, self.scaled.weight)
        self.system.load(point, hessian)
        return ActiveSet(self.system, self.test, point).step(samples=0)

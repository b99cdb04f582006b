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
from extrapipm.nlp.restoration import Restoration
from extrapipm.nlp.saddle import escape
from extrapipm.nlp.scaled import Iterate, largest
from extrapipm.nlp.start import refit_multipliers
from extrapipm.nlp.step import Search
from extrapipm.nlp.subproblem import model_move
from extrapipm.nlp.system import System
from extrapipm.nlp.targets import AdaptiveTarget, MonotoneTarget, Target, model_target
from extrapipm.options import Options
from extrapipm.path.barrier import PAPER_ORDER

SAMPLES = 2  # the most in an adaptive step of automatic order
FLOOR_SHARE = 0.1  # of the gap that the test allows, which the least mu leaves
MODEL_COST = 2e6  # nanoseconds for a factorization, up to which several serve one evaluation
NEAR = 1e-4  # the residual below which the active limits are guessed
NEAR_GAIN = 0.1  # the share of the residual that such a step may leave
WILD = 1e4  # multipliers and a dual residual this many times the gradient are fitted afresh
ESCAPE_GAIN = 100.0  # the least decrease worth leaving a saddle for, in tolerances of the gap
QNEAR = 1e-5


class Loop:
    """One attempt at the problem, from `point`.

    A cautious attempt lowers mu slowly and lets the infeasibility grow little.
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
        self.strategy, self.order = options.strategy, options.order or PAPER_ORDER
        is_adaptive = self.strategy == "adaptive"
        self.samples = self.order - 1
        if not curvature.is_exact or self.scaled.problem.taylor is not None:
            self.samples = 0
        elif is_adaptive and options.order is None:
            self.samples = SAMPLES
        self.uses_model = is_adaptive and not curvature.is_exact and curvature.is_dense
        self.uses_model &= system.kkt.factor_cost <= MODEL_COST and not is_cautious
        first = options.initial_barrier_parameter
        self.target: Target = AdaptiveTarget(self.scaled, first, is_cautious)
        if self.strategy == "monotone":
            self.target = MonotoneTarget(self.scaled, first, options.kappa or self.order + 1)
        self.mu = np.inf if first is None else first
        self.near = 0.0  # the residual below which the next guess of the active limits is made
        if is_adaptive and options.polish and self.scaled.limits.pairs:
            self.near = NEAR if curvature.is_exact else QNEAR
        self.is_restoring = False
        self.damping = 0.0

    def iterates(self) -> Generator[tuple[Iterate, Step], None, int]:
        """Yield each iterate, and return a status when there is no next one."""
        short = 0
        while True:
            if self._has_wild_multipliers():
                self.point = refit_multipliers(self.system, self.curvature, self.point)
            is_jammed = short >= JAM and self.test.errors(self.point).violation > 100
            if not is_jammed and (move := self._step()) is not None:
                short = (
                    short + 1
                    if move.theta < SHORT
                    and move.point.infeasibility > 0.9 * self.point.infeasibility
                    else 0
                )
                yield self._record(move)
            elif self.test.errors(self.point).violation > 1:
                short = 0
                if not (yield from self._restore()):
                    return status.INFEASIBLE
            elif not self.shake():
                return status.NUMERICAL

    def _step(self) -> Move | None:
        system, curvature, point, weight = (
            self.system,
            self.curvature,
            self.point,
            self.scaled.weight,
        )
        curvature.remember(point)
        given = curvature.given(point, weight)
        if self.uses_model and len(curvature.past) > 1:
            system.load(point, curvature.complete(given, point, weight, rank_one))
            if (move := self._finish() or self._model_step()) is not None:
                return move
        system.load(point, curvature.complete(given, point, weight))
        return self._finish() or self._model_step() or self._newton_step()

    def _floor(self) -> float:
        pairs = self.scaled.limits.pairs
        return FLOOR_SHARE * self.test.gap_tolerance(self.point) / pairs if pairs else 0.0

    def _newton_step(self) -> Move | None:
        scaled, system, point = self.scaled, self.system, self.point
        if point.is_on_limits or (self.uses_model and scaled.limits.pairs):
            product = max(self._floor(), RECENTRE * min(1.0, scaled.error(point, 0.0)))
            point = scaled.with_multipliers(point, scaled.recentred(point.w, product))
        if not system.factor_convex(point.w, self.damping):
            return None
        self.mu = self.target.choose(system, point, self._floor())
        search = Search(Arc(system, point, self.mu, self.order), self.filter)
        if self.strategy == "monotone":
            move = search.monotone(self.samples)
        elif self.strategy == "mehrotra":
            move = search.mehrotra()
        else:
            move = search.adaptive(self.samples, self.test)
        if move is None:
            return search.force()
        if LM:
            dx = search.arc.newton[: scaled.n]
            if search.share < LM:
                curv = abs(dx @ system.hessian_product(dx)) / (dx @ dx + 1e-300)
                self.damping = max(self.damping * 4, curv / search.share * LMF, 1e-10)
            elif search.share == 1:
                self.damping = self.damping / 10 if self.damping > 1e-10 else 0.0
        self.filter.leave(move.theta)
        system.review_lift(point, move.point, move.theta)
        return move

    def _model_step(self) -> Move | None:
        if not self.uses_model:
            return None
        error = self.scaled.error(self.point, 0.0)
        self.mu = model_target(self.mu, error, self._floor()) if self.scaled.limits.pairs else 0.0
        move = model_move(self.system, self.filter, self.point, self.mu, self.order)
        if move is not None:
            self.filter.leave(move.theta)
        return move

    def _finish(self) -> Move | None:
        """Near a solution, a step on the active limits alone converges fastest."""
        error = self.scaled.error(self.point, 0.0)
        if not error < self.near:
            return None
        point = ActiveSet(self.system, self.test, self.point).step(min(self.samples, 1))
        gain = NEAR_GAIN if self.curvature.is_exact else QGAIN
        if point is not None and (
            self.test.passes(point) or self.scaled.error(point, 0.0) <= gain * error
        ):
            self.near, self.mu = error, 0.0
            return Move(point, 1, 1.0, "active set")
        self.near = NEAR_GAIN * min(error, self.near)
        return None

    def _record(self, move: Move) -> tuple[Iterate, Step]:
        self.point, mu = move.point, self.mu
        norms = [] if move.kind in ("active set", "curvature") else self.system.series.norms()
        error = self.scaled.error(move.point, mu)
        return move.point, (mu, error, move.order, move.theta, move.kind, norms)

    def _has_wild_multipliers(self) -> bool:
        """Such multipliers swell the Hessian, whose steps then swell them further."""
        scaled, point = self.scaled, self.point
        limit = WILD * max(1.0, scaled.weight * largest(point.gradient))
        return (
            scaled.is_curved and min(largest(point.y), largest(point.residual[: scaled.n])) > limit
        )

    def _restore(self) -> Generator[tuple[Iterate, Step], None, bool]:
        """Lower the violation, and say whether the loop can go on."""
        self.filter.aim(self.point, self.filter.mu, 0.0)
        self.filter.leave(0.0)
        phase = Restoration(self.system, self.curvature, self.point)
        for move in phase.moves():
            self.mu, self.is_restoring = phase.mu, True
            yield self._record(move)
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
        return True

    def shake(self) -> bool:
        """Drop what may be holding the run back, and say whether there was anything."""
        return self.sharpen() or self.filter.clear() or self.curvature.forget()

    def leave_saddle(self) -> tuple[Iterate, Step] | None:
        """The next iterate, if the present one is stationary but the Hessian shows a way down."""
        scaled, system, point = self.scaled, self.system, self.point
        if not self.curvature.is_exact or (system.is_convex and self.mu < np.inf):
            return None
        system.load(point, self.curvature.at(point, scaled.weight))
        gain = ESCAPE_GAIN * self.test.gap_tolerance(point)
        move = escape(system, point, scaled.recentred(point.w, self._floor()), gain)
        if move is None:
            return None
        self.mu = FLOOR_SHARE * abs(point.f - move.point.f) / max(1, scaled.limits.pairs)
        moved = scaled.with_multipliers(move.point, scaled.recentred(move.point.w, self.mu))
        return self._record(move._replace(point=moved))

    def polish(self, point: Iterate) -> Iterate | None:
        """`point` with its active limits met exactly, if a step to them can be made."""
        if self.mu == np.inf:
            self.system.load(point, self.curvature.at(point, self.scaled.weight))
        else:
            self.system.load(point)
        return ActiveSet(self.system, self.test, point).step(samples=0)


RECENTRE = 1e-3
QGAIN = 0.9
JAM = 1000
SHORT = 0.01
LM = 0
LMF = 0.3

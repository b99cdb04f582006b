"""The iterates of the interior-point method."""

from collections.abc import Generator

import numpy as np

from extrapipm import status
from extrapipm.diagnostics import Step
from extrapipm.nlp.curvature import Curvature, Hessian
from extrapipm.nlp.filter import Filter
from extrapipm.nlp.finish import active_set_step
from extrapipm.nlp.optimality import OptimalityTest
from extrapipm.nlp.restoration import Restoration
from extrapipm.nlp.scaled import Iterate, ScaledProblem
from extrapipm.nlp.start import fit_multipliers, scatter
from extrapipm.nlp.step import Move, Stepper
from extrapipm.nlp.system import System
from extrapipm.nlp.targets import AdaptiveTarget
from extrapipm.options import Options

ORDER = 4
SAMPLES = 2
FLOOR_SHARE = 0.1  # of the gap that the test allows, which the least mu leaves
FINISH = 1e-4


class Loop:
    def __init__(
        self, scaled: ScaledProblem, point: Iterate, options: Options, is_warm: bool
    ) -> None:
        self.scaled, self.point = scaled, point
        self.test = OptimalityTest(scaled, options)
        self.curvature = Curvature(scaled)
        self.curvature.remember(point)
        self.system = System(scaled, options.linear_solver, point, self._pattern(point))
        if not is_warm:
            fit_multipliers(self.system, self.curvature, point)
        self.filter = Filter(point)
        order = options.order or ORDER
        samples = min(SAMPLES, order - 1) if self.curvature.is_exact else 0
        self.stepper = Stepper(self.system, self.filter, order, samples)
        self.stepper.is_solved = lambda point: max(self.test.errors(point)) <= 1
        self.target = AdaptiveTarget(scaled, options.initial_barrier_parameter)

    def _pattern(self, point: Iterate) -> Hessian:
        if self.curvature.is_dense:
            return Hessian(self.curvature.blank())
        w = point.w.copy()
        w[self.scaled.n :] = 2 + scatter(w.size - self.scaled.n)
        return self.curvature.at(self.scaled.with_multipliers(point, w), self.scaled.weight)

    def _record(self, move: Move, mu: float) -> tuple[Iterate, Step]:
        self.point = move.point
        error = self.scaled.error(move.point, mu)
        return move.point, (mu, error, move.order, move.theta, move.kind, self.stepper.norms)

    def polish(self, point: Iterate) -> Iterate | None:
        return None

    def iterates(self) -> Generator[tuple[Iterate, Step], None, int]:
        scaled, system, stepper = self.scaled, self.system, self.stepper
        finish = FINISH
        while True:
            point = self.point
            self.curvature.remember(point)
            system.load(point, self.curvature.at(point, scaled.weight))
            error = scaled.error(point, 0.0)
            if scaled.limits.pairs and error < finish:
                finish = error / 10
                if (last := active_set_step(system, self.test, point)) is not None:
                    yield self._record(Move(last, 1, 1.0, "active set"), 0.0)
            move = None
            if system.factor_convex(point.w):
                floor = FLOOR_SHARE * self.test.gap_tolerance(point) / max(1, scaled.limits.pairs)
                stepper.aim(point, self.target.choose(system.series, point, floor))
                move = stepper.advance() or stepper.force()
            if move is not None:
                yield self._record(move, stepper.mu)
            elif scaled.problem.sharpen():
                scaled.differentiate(point)
            elif self.test.errors(point).violation > 1:
                self.filter.leave(0.0)
                phase = Restoration(system, self.curvature, point).run(point, self.filter)
                try:
                    while True:
                        yield self._record(next(phase), stepper.mu)
                except StopIteration as end:
                    point, restored = end.value
                if not restored and self.test.errors(point).violation > 1:
                    return status.INFEASIBLE
                self.filter.entries *= restored
                self.point = point = scaled.with_multipliers(point, point.w.copy())
                point.z[:] = np.minimum(stepper.mu / point.s, 1e3)
                point.y[:] = 0
                scaled.refresh(point)
                fit_multipliers(system, self.curvature, point)
            elif self.filter.entries:
                self.filter.entries.clear()
            elif not self.curvature.forget():
                return status.NUMERICAL

"""Levenberg and Marquardt's method, as a trust region whose steps bend with the residuals."""

import math
from functools import partial

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.core.interrupts import OutOfTime
from extrapipm.core.precision import EPSILON
from extrapipm.derivatives.gauss_newton import column_norms
from extrapipm.derivatives.region import generic
from extrapipm.diagnostics import Step
from extrapipm.fit.arc import Arc, Trial
from extrapipm.fit.model import Model, Modeller, Point
from extrapipm.fit.subproblem import LinearFit
from extrapipm.inputs.losses import SumOfSquares
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import Proposal, State, Stop, Watcher

POOR, GOOD = 0.25, 0.75  # ratios of the decrease to the predicted one
EXACT = 0.05  # a relative error of a full step's prediction that leaves its arc nothing to gain
REWEIGHTING = 5.0  # the factor on `least_weight`, after a step that was too short or too long
NEGLIGIBLE = 1e-12  # a step, over the way from the start
CLEAR = 100  # a margin over rounding, or over the terms that a model leaves out
MOST_GROWTH = 30  # of the radius, in one step
MOST_CURVED = 3  # steps that the curvature of rows may spoil, before the general loop takes over
NEARBY = 1e-2  # of a variable's size
NOISE_MARGIN = 10  # standard deviations of the cost


class TrustRegion:
    """An `Attempt` for a fit whose active constraints are linear. Its iterates satisfy them."""

    model: Model
    multipliers: Array  # of the variables, then of the rows
    nfactor = nsolve = 0
    radius: float | None = None  # None until a search starts afresh
    damping = 0.0
    least_weight = 1.0  # see `SumOfSquares.reweighted`
    decrease = math.inf  # that the model last predicted
    noise = 0.0
    gradient_errors: Array | None = None  # of the first differences, as better ones showed them

    def __init__(
        self,
        program: NonlinearProgram,
        loss: SumOfSquares,
        solver: LinearFit,
        watch: Watcher | None,
    ) -> None:
        self.program, self.watch = program, watch
        self.modeller = Modeller(program, loss, solver)
        self.aim = max(program.setting.options.tolerances())
        self.steps: list[Step] = []
        self.costs: list[float] = []  # at each point that has had a model

    @property
    def nit(self) -> int:
        return len(self.steps)

    def iterate(self, maxiter: int, deadline: float) -> Proposal | None:
        last = self.nit + maxiter
        if not (self.costs or self.start()):
            return None
        try:
            while self.nit < last:
                is_afresh = self.radius is None
                if self.take_step() or (self.is_converged() and self.leave_saddle()):
                    if self.watch is not None and self.watch(self.state(), self.steps[-1]):
                        return self.proposal(Stop.WATCHER)
                    continue
                if self.modeller.curved_rows_met > MOST_CURVED:
                    return self.proposal(Stop.STALLED)
                is_converged = self.is_converged()
                if is_converged and self.trusts_derivatives():
                    return self.proposal(Stop.CONVERGED)
                if not self.improve_derivatives() and (is_afresh or is_converged):
                    return self.proposal(Stop.CONVERGED if is_converged else Stop.STALLED)
                self.radius = None
            self.damping = 0.0
            self.predict(self.model.subproblem.minimize(0.0))
            is_over = self.is_converged() and self.trusts_derivatives() and not self.idle().any()
            return self.proposal(Stop.CONVERGED if is_over else Stop.BUDGET)
        except OutOfTime:
            return self.proposal(Stop.BUDGET)

    def start(self) -> bool:
        """A start that violates the rows gives way to a short step that satisfies them."""
        point = self.modeller.evaluate(self.program.x0)
        if not self.move_to(point):
            return False
        self.multipliers = np.zeros(self.model.limit_scale.size)
        if not np.count_nonzero(self.program.violations(point.rows)):
            return True
        p = self.model.subproblem.minimize(1.0)
        return bool(np.isfinite(p).all()) and self.move_to(self.modeller.step(self.model, p))

    def move_to(self, point: Point) -> bool:
        """Make the model there, and say whether that was possible."""
        side = self.model.subproblem.side if self.costs else None
        if (model := self.modeller.model(point, side, self.least_weight)) is None:
            return False
        if self.costs:
            self.count_work()
        self.model = model
        self.costs.append(point.cost)
        noise = self.program.noise() if self.program.derivative_error else None
        self.noise = 0.0 if noise is None else noise[0]
        return True

    def count_work(self) -> None:
        system = self.model.subproblem.system
        self.nfactor, self.nsolve = self.nfactor + system.nfactor, self.nsolve + system.nsolve
        system.nfactor = system.nsolve = 0

    def improve_derivatives(self) -> bool:
        program, before = self.program, self.model
        is_improved = program.refine_differences() or program.tune_differences()
        if not (is_improved and self.move_to(before.point)):
            return False
        if self.gradient_errors is None:
            self.gradient_errors = np.abs(self.model.gradient - before.gradient)
        return True

    def take_step(self) -> bool:
        """Move to a lower point. If there is none, `decrease` is what the model still predicts."""
        model, subproblem, cost = self.model, self.model.subproblem, self.model.point.cost
        if (radius := self.radius) is None:
            radius = max(float(np.linalg.norm(model.scale * model.point.x)), model.norm) or 1.0
            self.damping = 0.0
        has_failed, resolution = False, self.resolution()
        while radius > EPSILON**2 * model.norm:
            self.program.setting.check_time()
            before = self.decrease
            p, self.damping = subproblem.step(radius, self.damping)
            self.predict(p)
            if not self.damping and self.has_reached_root(p):
                self.decrease = 0.0
            if not self.damping and self.is_converged():
                return False
            if not self.decrease > 0:
                break
            if self.damping and not has_failed and self.decrease < CLEAR * resolution:
                radius *= MOST_GROWTH  # a step too short to be judged would fail by chance
                continue
            is_resolved = self.decrease > resolution
            trial, radius = self.try_step(p, radius, is_resolved)
            # Newton's steps may go on converging where the cost is too coarse to show it.
            is_converging = not (is_resolved or self.damping) and self.decrease < before / 4
            is_slight = self.decrease <= self.tolerance()
            least = -resolution if is_converging else is_slight * GOOD * self.decrease
            if cost + self.excess() - trial.point.cost > least:
                if self.advance(trial, p, radius):
                    return True
                radius = min(radius, math.sqrt(p @ p)) / 4
            if self.modeller.curved_rows_met > MOST_CURVED:
                self.decrease = math.inf
                return False
            if is_slight or not is_resolved:
                break
            has_failed = True
        # The damping at which steps still fail measures the curvature that the model lacks, as at a
        # minimum where J is singular. More than the columns' own excuses nothing.
        self.damping = min(self.damping, 1.0)
        self.predict(subproblem.minimize(self.damping))
        return False

    def try_step(self, p: Array, radius: float, is_resolved: bool) -> tuple[Trial, float]:
        """The better of the step and its arc, and the next radius."""
        model, evaluate = self.model, partial(self.modeller.step, self.model)
        cost, length, factor = model.point.cost + self.excess(), math.sqrt(p @ p), 0.25
        trial = Trial(end := evaluate(p), self.decrease)
        ratio, growth = (cost - end.cost) / trial.predicted, 2.0
        if is_resolved and end.cost < math.inf:
            if ratio > 1 or ratio < POOR:
                change = 1 / REWEIGHTING if ratio > 1 else REWEIGHTING
                self.least_weight = min(1.0, max(EPSILON, self.least_weight * change))
            if not self.damping and abs(1 - ratio) * self.decrease < EXACT * min(
                self.decrease, end.cost
            ):
                return trial, max(radius, growth * length)
            arc = Arc(model, p, self.damping, end)
            factor = max(0.1, min(factor, arc.reach))
            linear = min(arc.reach, 1 / (abs(1 - ratio) + EPSILON)) / CLEAR
            growth = max(growth, min(linear, MOST_GROWTH))
            if (bent := arc.search(end, evaluate)) and (bent.point.cost < end.cost or ratio < 0):
                trial, ratio = bent, (cost - bent.point.cost) / bent.predicted
                length, factor = length * bent.t, 0.5 / max(bent.t, 1.0)
                radius = length if bent.t < 1 and ratio > GOOD else radius
        if 0 < ratio < POOR:
            actual, modelled = map(np.linalg.norm, (model.change(trial.point), model.J @ p))
            if actual < POOR * trial.t * modelled:
                return trial, radius  # flatter than the model, which a shorter step does not cure
        if not ratio >= POOR:
            return trial, factor * min(length, radius)
        return trial, max(radius, growth * length) if ratio > GOOD else radius

    def advance(self, trial: Trial, p: Array, radius: float | None) -> bool:
        norm = self.model.norm
        if not self.move_to(trial.point):
            return False
        # The radius is in the residuals' units, and one from far larger residuals is too bold.
        fall = min(1.0, self.model.norm / norm) if norm and self.model.norm else 1.0
        self.radius = radius and radius * fall**0.5
        kind = "geodesic" if trial.terms else "damped" if self.damping else "newton"
        terms = trial.terms or (math.sqrt(p @ p),)
        self.steps.append((0.0, self.optimality(), len(terms), trial.t, kind, terms))
        return True

    def predict(self, p: Array) -> None:
        if self.modeller.has_limits:
            self.multipliers = self.model.subproblem.multipliers * self.model.limit_scale
        self.decrease = self.model.subproblem.decrease(p) + self.excess()

    def excess(self) -> float:
        """What the cost gains from rows that rounding has violated."""
        if not (rows := self.model.point.rows).size:
            return 0.0
        return float(np.abs(self.multipliers[-rows.size :]) @ self.program.violations(rows))

    def tolerance(self, relative: float | None = None) -> float:
        """A decrease that is not worth a step. The error in x goes with its square root."""
        relative = self.aim**1.5 if relative is None else relative
        return relative * self.model.point.cost + self.model.floor + self.noise

    def resolution(self) -> float:
        """A decrease that the rounding of the cost may hide."""
        return self.tolerance(4 * EPSILON) + self.model.rounding

    def is_converged(self) -> bool:
        """Well within the aim, steps are of no use if they may follow errors of differences."""
        decrease = self.decrease
        if decrease <= self.tolerance():
            return True
        return decrease <= self.tolerance(self.aim / 100) and decrease <= self.hidden_decrease()

    def has_reached_root(self, p: Array) -> bool:
        """Towards a multiple root at x = 0, the steps would go on until they underflow."""
        costs, x = self.costs, self.model.point.x
        if not (len(costs) > 1 and math.sqrt(EPSILON) * costs[-2] < costs[-1] < EPSILON * costs[0]):
            return False
        least = NEGLIGIBLE * np.abs(x - self.program.variables.x0) + EPSILON * np.abs(x)
        return bool((np.abs(p) <= least * self.model.scale).all())

    def trusts_derivatives(self) -> bool:
        """Not if their errors may matter, or may be why steps fail that promise much."""
        allowed, subproblem = self.tolerance(self.aim), self.model.subproblem
        if not self.program.derivative_error:
            return True
        if self.damping and (
            self.model.is_augmented or not subproblem.decrease(subproblem.minimize(0.0)) <= allowed
        ):
            return False
        return self.hidden_decrease() <= allowed

    def idle(self) -> Mask:
        """The variables that have no slope, in a fit that is not exact."""
        return (column_norms(self.model.J) == 0) & (self.model.point.cost > self.model.floor)

    def leave_saddle(self) -> bool:
        """Idle variables may act together or by their squares, as in a * b from zeros."""
        model, x = self.model, self.model.point.x
        if not np.count_nonzero(is_idle := self.idle()):
            return False
        is_idle &= column_norms(model.A) == 0
        p = NEARBY * self.program.setting.region.size(x) * generic(x.size) * model.scale * is_idle
        signs = (-1.0) ** np.cumsum(is_idle)
        for step in (p, -p, p * signs, -p * signs)[: 2 * np.count_nonzero(is_idle)]:
            point = self.modeller.step(model, step)
            if point.cost < model.point.cost - self.tolerance(self.aim):
                return self.advance(Trial(point, 0.0), step, None)
        return False

    def hidden_decrease(self) -> float:
        """What the errors of differences may hide, if they are independent between residuals."""
        model = self.model
        if not (self.program.derivative_error and model.norm):
            return 0.0
        errors = self.program.gradient_error(1.0, self.multipliers[model.scale.size :])
        errors *= model.norm / np.abs(model.b).sum()
        if self.gradient_errors is not None:
            errors = np.minimum(errors, self.gradient_errors)
        hidden = model.subproblem.system.decrease_from(errors / model.scale, self.damping)
        return min(hidden, model.point.cost)

    def optimality(self) -> float:
        gradient, n = self.model.gradient, self.model.scale.size
        if self.modeller.has_limits:
            gradient = gradient + self.multipliers[:n] + self.multipliers[n:] @ self.model.A
        return float(np.abs(gradient).max())

    def state(self) -> State:
        (x, cost, rows, _), gradient, A = self.model[:3]
        v, z = self.multipliers[x.size :], self.multipliers[: x.size]
        violation = float(self.program.violations(rows).max(initial=0.0))
        return State(x, cost, rows, gradient, A, v, z, violation, self.optimality())

    def proposal(self, stop: Stop) -> Proposal:
        error = math.inf
        if stop in (Stop.CONVERGED, Stop.STALLED) and self.decrease < math.inf:
            error = max(self.decrease, 0.0) + self.hidden_decrease()
        self.count_work()
        resolution = self.resolution() + NOISE_MARGIN * self.noise
        return Proposal(self.state(), stop, error=error, resolution=resolution)

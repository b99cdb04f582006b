"""The attempt that takes over from the smooth loop at a kink."""

import math
import time

import numpy as np

from extrapipm.arrays import Array
from extrapipm.core.interrupts import OutOfTime
from extrapipm.diagnostics import Step
from extrapipm.nlp.problem import DIVERGENCE, Proposal, State, Stop, Watcher
from extrapipm.nonsmooth.bundle import Bundle
from extrapipm.nonsmooth.optimality import Evidence, OptimalityTest
from extrapipm.nonsmooth.oracle import Oracle, Sampled
from extrapipm.nonsmooth.progress import Progress
from extrapipm.options import Options


class BundleMethod:
    """Implements `Attempt`, from `start`. `state` is where the smooth loop ended."""

    bundle: Bundle | None = None
    best: Evidence | None = None

    def __init__(
        self, problem: Sampled, options: Options, watch: Watcher | None, state: State, start: Array
    ) -> None:
        self.watch, self.state, self.start = watch, state, start
        self.steps: list[Step] = []
        self.oracle = Oracle(problem, state)
        self.test = OptimalityTest(self.oracle, options)

    @property
    def nit(self) -> int:
        return len(self.steps)

    @property
    def nfactor(self) -> int:
        return 0 if self.bundle is None else self.bundle.nfactor

    @property
    def nsolve(self) -> int:
        return 0 if self.bundle is None else self.bundle.nsolve

    def iterate(self, maxiter: int, deadline: float) -> Proposal:
        try:
            centre = self.oracle.evaluate(self.start)
            if (sample := self.oracle.first_sample(centre)) is None:
                return Proposal(self.state, Stop.STALLED, error=math.inf)
            self.bundle = Bundle(self.oracle, self.test, centre, sample)
            stop = self.descend(self.bundle, maxiter, deadline)
        except OutOfTime:
            stop = Stop.BUDGET
        if (best := self.best) is None or stop not in (Stop.CONVERGED, Stop.STALLED):
            return Proposal(self.state, stop, error=math.inf)
        return Proposal(best.state, stop, error=best.error, resolution=self.test.resolution(best))

    def descend(self, bundle: Bundle, maxiter: int, deadline: float) -> Stop:
        """An iteration moves the centre. The null steps before it are part of it."""
        far = DIVERGENCE * max(1.0, np.abs(bundle.centre.x).max())
        progress = Progress(bundle)
        theta: float | None = 0.0
        while theta is not None and (candidate := bundle.propose()) is not None:
            evidence = candidate.evidence
            self.state = evidence.state
            if theta and self.record(evidence, theta):
                return Stop.WATCHER
            progress.note(evidence)
            self.best = progress.best
            if evidence.is_nearby and evidence.worst <= 1:
                return Stop.CONVERGED
            if bundle.has_least_violation(candidate):
                return Stop.LEAST_VIOLATION
            if np.abs(self.state.x).max() > far and evidence.violation <= 1:
                return Stop.RAN_AWAY
            if self.nit >= maxiter or time.perf_counter() > deadline:
                return Stop.BUDGET
            if progress.has_stalled:
                break
            if progress.lacks_only_feasibility(evidence) and bundle.restore(candidate):
                theta = 1.0
            elif progress.lacks_only_nearness(evidence) and bundle.draw_in(candidate):
                theta = 0.0
            else:
                theta = bundle.step(candidate)
        return Stop.STALLED

    def record(self, evidence: Evidence, theta: float) -> bool:
        """Add the step that led here, and say whether the watcher asks to stop."""
        state = evidence.state
        residual = max(state.optimality, state.violation, evidence.gap)
        self.steps.append((0.0, residual, 1, theta, "bundle", []))
        return self.watch is not None and self.watch(state, self.steps[-1])

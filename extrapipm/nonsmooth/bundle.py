"""A proximal bundle method with a variable metric, on an exact penalty function.

The merit of a point is f plus `penalty` times the largest scaled violation. Steps and slopes in the
subproblem are in units of the oracle's sizes.
"""

from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.nonsmooth import metric
from extrapipm.nonsmooth.cuts import Cuts
from extrapipm.nonsmooth.optimality import SLOPE_FACTOR, Evidence, OptimalityTest
from extrapipm.nonsmooth.oracle import Oracle, Point, Sample
from extrapipm.nonsmooth.subproblem import Model, Solution, solve_model
from extrapipm.options import STALL_TOLERANCE

FIRST_LENGTH, LEAST_LENGTH, MOST_LENGTH = 0.1, 1e-12, 1e3
SERIOUS, GOOD, BAD, WILD = 0.1, 0.5, -1.0, -1e3  # shares of the predicted decrease
LENGTHEN, SHORTEN, REACH_OUT, BACKTRACK = 1.5, 0.95, 4.0, 0.3
LEAST_THETA = 1e-12
LOCALITY = 1e-4  # times its function's scale and its distance squared: the least drop of a cut
TIGHTEN = 2.0
OFFSET_FRACTION = 0.02  # of the predicted decrease, which the offset of a sample may cost
MOST_OFFSET = 1e-4
SURPRISE = 0.01  # of that decrease: a row that costs so much more than predicted gets a cut
PENALTY_GROWTH, PENALTY_EXCESS, LEAST_PENALTY, MOST_PENALTY = 3.0, 10.0, 1e-2, 1e8
RAISES, SOLVES = 2, 12  # in one candidate
STUCK = 0.999  # of the violation: a model that leaves this much sees no way to lower it
CLEARLY = 100.0  # tolerances: a smaller violation is no ground to call a problem infeasible
CLOSE = 3.0  # times the aim: a smaller decrease may leave the point optimal
USED = 1e-9  # the least weight of a cut that counts
INWARD = (1e-9, 1e-5, 1e-3, 1e-2, 1e-1)  # of a step: margins tried from a row that must hold


class Candidate(NamedTuple):
    solution: Solution
    decrease: float  # of the merit, as the model predicts
    left: float  # the violation that it predicts
    evidence: Evidence
    proof: Solution  # whose weights the evidence comes from


class Bundle:
    """`centre` is the best point so far, and `sample` holds the gradients at or beside it."""

    def __init__(self, oracle: Oracle, test: OptimalityTest, centre: Point, sample: Sample) -> None:
        self.oracle, self.test, self.centre, self.sample = oracle, test, centre, sample
        self.cuts = Cuts(centre.x.size, centre.levels.size)
        self.cuts.recentre(sample, oracle.size)
        norms = np.linalg.norm(sample.slopes * oracle.size, axis=1)
        self.terms = self.first_terms = self.penalty = float(norms[0]) or 1.0
        self.scale = np.append(1.0, 1 / np.where(norms[1:] > 0, norms[1:], 1.0))
        self.length = FIRST_LENGTH
        self.metric = np.eye(centre.x.size) * (self.terms / self.length)
        self.v = np.zeros(centre.constr.size)
        self.null_steps = self.nfactor = self.nsolve = 0
        self.resolution = 0.0  # a decrease that differences have proved too coarse to predict
        self.drawn_in_at = -1  # the count of null steps when a cut was last drawn in

    def violation(self, point: Point) -> float:
        return float((self.scale * point.levels)[1:].max(initial=0.0))

    def merit(self, point: Point) -> float:
        return point.levels[0] + self.penalty * self.violation(point)

    @property
    def is_penalty_spent(self) -> bool:
        return self.penalty >= MOST_PENALTY * max(self.first_terms, self.test.steepest)

    @property
    def needs_more_penalty(self) -> bool:
        return 2 * self.multiplier_sum() > self.penalty and not self.is_penalty_spent

    def model(self) -> Model:
        """Each cut, lowered by Kiwiel's measure of locality so that a far one cannot mislead."""
        oracle, cuts, centre, owner = self.oracle, self.cuts, self.centre, self.cuts.owner
        size, scale, is_objective = oracle.size, self.scale[owner], owner == 0
        slope = scale[:, None] * cuts.slope * size
        height = np.where(is_objective, 0.0, scale * centre.levels[owner])
        extent = np.where(is_objective, self.test.scale(centre.levels[0], self.terms), 1.0)
        least = LOCALITY * extent * cuts.distances(centre.x, size) ** 2
        height -= np.maximum(scale * cuts.drops(centre, size), least)
        lower, upper = (oracle.problem.lb - centre.x) / size, (oracle.problem.ub - centre.x) / size
        return Model(height, slope, is_objective, oracle.is_kept[owner], lower, upper)

    def solve(self, model: Model, plain: Array | None = None) -> Solution | None:
        solution = solve_model(
            model, self.metric if plain is None else plain, self.penalty, self.length
        )
        if solution is not None:
            self.nfactor += solution.nfactor
            self.nsolve += solution.nsolve
        return solution

    def solve_one_sided(self, model: Model) -> Solution | None:
        """Leave out the far side of an equality with kinks, as long as the near side binds.

        Cuts on both sides would hold the step on every kink that they span.
        """
        oracle, owner = self.oracle, self.cuts.owner
        is_split = ((oracle.weights(self.v) > 0) & (np.bincount(owner) > 1))[1:]
        is_split &= (oracle.problem.low == oracle.problem.high)[oracle.row]
        if is_split.any():
            is_far = np.append(False, np.isin(oracle.row, oracle.row[is_split]) & ~is_split)
            height = np.where(is_far[owner], -np.inf, model.height)
            if (solution := self.solve(model._replace(height=height))) is not None:
                totals = np.bincount(owner, solution.weights, self.scale.size)[1:]
                if (totals[is_split] > USED * self.penalty).all():
                    return solution
        return self.solve(model)

    def propose(self) -> Candidate | None:
        """Solve the subproblem, with a penalty that is exact and a step worth evaluating."""
        model, raises, candidate = self.model(), RAISES, None
        for _ in range(SOLVES):
            if (solution := self.solve_one_sided(model)) is None:
                break
            candidate = self.assess(solution)
            evidence, length = candidate.evidence, float(np.linalg.norm(solution.step))
            self.terms, self.v = evidence.terms, evidence.state.v
            if raises and self.needs_more_penalty:
                self.penalty, raises = PENALTY_GROWTH * self.penalty, raises - 1
                candidate = candidate._replace(
                    decrease=self.decrease(solution.model, solution.step)
                )
                if raises and PENALTY_GROWTH * self.multiplier_sum() > STUCK * self.penalty:
                    continue
            if length > MOST_LENGTH:
                self.metric *= REACH_OUT * length / MOST_LENGTH
            elif evidence.stationarity > 1 and candidate.decrease < self.aim(evidence) / 2:
                # A small decrease proves nothing while the proximal term is what limits it.
                self.metric /= REACH_OUT
            elif candidate.decrease <= 0 and MOST_LENGTH * max(length, LEAST_LENGTH) < self.length:
                self.length = max(length, LEAST_LENGTH)  # the subproblem was badly scaled
            else:
                break
        return candidate and self.with_least_combination(candidate)

    def aim(self, evidence: Evidence) -> float:
        """The least decrease that is worth a step."""
        return max(evidence.allowed, min(self.resolution, evidence.blur))

    def with_least_combination(self, candidate: Candidate) -> Candidate:
        """The metric biases the weights, so near the end those that suit the test are tried too."""
        evidence, aim = candidate.evidence, self.aim(candidate.evidence)
        if evidence.stationarity <= 1 or candidate.decrease > CLOSE * aim:
            return candidate
        plain = np.eye(self.centre.x.size) * (SLOPE_FACTOR**2 * aim / 2)
        if (least := self.solve(candidate.solution.model, plain)) is None:
            return candidate
        other = self.assess(least).evidence
        return (
            candidate._replace(evidence=other, proof=least)
            if other.worst < evidence.worst
            else candidate
        )

    def assess(self, solution: Solution) -> Candidate:
        weights, z = solution.weights * self.scale[self.cuts.owner], solution.z / self.oracle.size
        evidence = self.test.weigh(self.centre, self.sample.slopes, self.cuts, weights, z)
        model, step = solution.model, solution.step
        return Candidate(
            solution, self.decrease(model, step), model.at(step)[1], evidence, solution
        )

    def decrease(self, model: Model, step: Array) -> float:
        change, left = model.at(step)
        return self.penalty * (self.violation(self.centre) - left) - change

    def multiplier_sum(self) -> float:
        """The sum of the scaled rows' multipliers, which an exact penalty must exceed."""
        return float(self.oracle.weights(self.v)[1:] @ (1 / self.scale[1:]))

    def has_least_violation(self, candidate: Candidate) -> bool:
        """Whether the violation has a local minimum here, which no penalty gets x out of."""
        solution, violation = candidate.solution, self.violation(self.centre)
        slope = np.linalg.norm(solution.weights @ solution.model.slope + solution.z)
        return bool(
            self.is_penalty_spent
            and candidate.evidence.violation > CLEARLY
            and candidate.left >= STUCK * violation
            and slope <= STALL_TOLERANCE * self.penalty
        )

    def gain(self, trial: Point, candidate: Candidate) -> float:
        if not trial.is_defined:
            return -np.inf
        return (self.merit(self.centre) - self.merit(trial)) / candidate.decrease

    def move(self, step: Array) -> Point:
        return self.oracle.evaluate(self.centre.x + self.oracle.size * step)

    def search(self, candidate: Candidate) -> tuple[Point, float]:
        """The point at which to take the next cuts, and its share of the step."""
        step, theta = candidate.solution.step, 1.0
        trial = self.move(step)
        if not trial.is_defined and candidate.solution.model.is_hard.any():
            trial, step = self.keep_inside(candidate) or (trial, step)
        if trial.is_defined and self.gain(trial, candidate) < SERIOUS:
            trial = self.correct(candidate, trial) or trial
        while self.gain(trial, candidate) < WILD * theta and theta > LEAST_THETA:
            if trial.is_defined and theta < BACKTRACK**3:
                break
            theta *= BACKTRACK
            trial = self.move(theta * step)
        return trial, theta

    def keep_inside(self, candidate: Candidate) -> tuple[Point, Array] | None:
        """Turn the step inwards from the rows that must hold, until it meets them."""
        model = candidate.solution.model
        for fraction in INWARD:
            margin = model.is_hard * (fraction * self.length + LEAST_LENGTH)
            if (inward := self.solve(model._replace(height=model.height + margin))) is None:
                break
            if (trial := self.move(inward.step)).is_defined:
                return trial, inward.step
        return None

    def correct(self, candidate: Candidate, trial: Point) -> Point | None:
        """A second-order correction, if only the rows' curvature spoilt the step."""
        model, step, owner = candidate.solution.model, candidate.solution.step, self.cuts.owner
        hoped = self.merit(self.centre) - trial.levels[0] - self.penalty * candidate.left
        if hoped < SERIOUS * candidate.decrease:
            return None
        planes = np.full(self.scale.size, -np.inf)
        np.maximum.at(planes, owner, model.height + model.slope @ step)
        mismatch = np.where(np.isfinite(planes), self.scale * trial.levels - planes, 0.0)
        mismatch[0] = 0.0
        again = self.solve(model._replace(height=model.height + mismatch[owner]))
        if again is None or np.linalg.norm(again.step - step) > self.length:
            return None
        corrected = self.move(again.step)
        return corrected if self.gain(corrected, candidate) >= SERIOUS else None

    def offset(self, decrease: float) -> float:
        change = self.centre.x.size**0.5 * (self.terms + self.multiplier_sum() or self.first_terms)
        return min(OFFSET_FRACTION * decrease / change, OFFSET_FRACTION * self.length, MOST_OFFSET)

    def step(self, candidate: Candidate) -> float | None:
        """Take new cuts. Return the share of the step that the centre moved, or None on failure."""
        if not candidate.decrease > 0:
            # The next candidate raises the penalty, if that is what leaves x infeasible.
            is_short = candidate.evidence.violation > 1 and candidate.left > 0
            return 0.0 if is_short and not self.is_penalty_spent else None
        self.length = max(float(np.linalg.norm(candidate.solution.step)), LEAST_LENGTH)
        trial, theta = self.search(candidate)
        if not trial.is_defined:
            return None
        if (sample := self.oracle.sample(trial, self.offset(theta * candidate.decrease))) is None:
            return None
        gain = self.gain(trial, candidate)
        self.reshape(candidate, sample, gain, theta)
        self.cuts.note_concavity(sample, self.oracle)
        self.cuts.age(self.are_used(candidate))
        if gain >= SERIOUS * theta:
            self.recentre(trial, sample)
            return theta
        self.null_steps += 1
        surprise = SURPRISE * candidate.decrease / self.penalty
        chosen = self.scale * trial.levels > candidate.left + surprise
        chosen[0] = True
        self.cuts.add(sample, chosen)
        if self.decrease(self.model(), candidate.solution.step) > GOOD * candidate.decrease:
            # The new cuts would allow the same step again. Either they were sampled too far beside
            # it, and only a longer one can be resolved, or they were lowered for being far away.
            if candidate.decrease < candidate.evidence.blur:
                self.resolution = TIGHTEN * max(self.resolution, candidate.decrease)
            else:
                self.metric *= TIGHTEN
        return 0.0

    def are_used(self, candidate: Candidate) -> Mask:
        least = USED * np.where(candidate.solution.model.is_objective, 1.0, self.penalty)
        return np.maximum(candidate.solution.weights, candidate.proof.weights) > least

    def reshape(self, candidate: Candidate, sample: Sample, gain: float, theta: float) -> None:
        oracle, size = self.oracle, self.oracle.size
        # A long run of null steps ends only if the metric does not shrink during it.
        if self.null_steps <= self.cuts.capacity:
            s = (sample.point.x - self.sample.point.x) / size
            y = oracle.weights(self.v) @ (sample.slopes - self.sample.slopes) * size
            self.metric = metric.updated(self.metric, s, y)
        self.metric /= theta**0.5 * (LENGTHEN if gain > GOOD else SHORTEN if gain < BAD else 1.0)

    def recentre(self, centre: Point, sample: Sample) -> None:
        self.centre, self.sample, self.null_steps = centre, sample, 0
        self.drawn_in_at, self.resolution = -1, 0.0
        old = self.oracle.size
        self.oracle.resize(sample)
        growth = self.oracle.size / old
        self.metric *= np.outer(growth, growth)
        self.cuts.recentre(sample, self.oracle.size)
        if self.penalty > max(PENALTY_EXCESS * self.multiplier_sum(), LEAST_PENALTY * self.terms):
            self.penalty /= 2

    def restore(self, candidate: Candidate) -> bool:
        """Take the shortest step that meets the rows, and say whether it halved the violation.

        A violation can be too large for the test, yet cost too little merit to steer a usual step.
        """
        violation, length = self.violation(self.centre), self.length
        self.length = max(violation, LEAST_LENGTH)
        stiff = np.eye(self.centre.x.size) * (self.penalty / (PENALTY_EXCESS * self.length))
        solution, self.length = self.solve(candidate.solution.model, stiff), length
        if solution is None or not (trial := self.move(solution.step)).is_defined:
            return False
        rise = self.merit(trial) - self.merit(self.centre)
        if self.violation(trial) > violation / 2 or rise > candidate.evidence.allowed:
            return False
        if (sample := self.oracle.sample(trial, self.offset(candidate.evidence.allowed))) is None:
            return False
        self.recentre(trial, sample)
        return True

    def draw_in(self, candidate: Candidate) -> bool:
        """Replace the cut that most widens the test's radius by one nearer, on the way to it.

        If the function is convex, that is on the same piece. If not, the old cut proved nothing.
        """
        cuts, oracle, x = self.cuts, self.oracle, self.centre.x
        if 0 <= self.drawn_in_at < self.null_steps:  # a step has failed since the last time
            self.test.widen()
        self.drawn_in_at = self.null_steps
        distance = cuts.distances(x, oracle.size)
        model, weights = candidate.proof.model, candidate.proof.weights
        changes = np.linalg.norm(model.slope, axis=1)
        spread = weights * np.where(model.is_objective, self.terms, changes)
        far = int(np.argmax(spread * distance**2))
        inside = self.test.radius / 3
        point = oracle.evaluate(x + (cuts.site[far] - x) * min(0.5, inside / distance[far]))
        is_same = (cuts.site == cuts.site[far]).all(axis=1) & ~cuts.is_central
        chosen = np.isin(np.arange(self.scale.size), cuts.owner[is_same])
        cuts.keep(~is_same)
        offset = self.offset(candidate.evidence.allowed)
        if point.is_defined and (sample := oracle.sample(point, offset)) is not None:
            cuts.note_concavity(sample, oracle)
            cuts.add(sample, chosen)
        return bool(is_same.any())

"""The Gauss-Newton model of a fit at one point, in scaled variables."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from extrapipm.arrays import Array
from extrapipm.core.precision import ROUNDING
from extrapipm.derivatives.gauss_newton import (
    Secant,
    column_norms,
    remembered_norms,
    scale_columns,
    scale_rows,
)
from extrapipm.fit.kernels import rounding_errors
from extrapipm.fit.subproblem import LinearFit, Subproblem
from extrapipm.fit.systems import DenseSystem, SparseFactors, SparseSystem, System
from extrapipm.inputs.assembly import dense
from extrapipm.inputs.losses import SumOfSquares
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import AnyMatrix

FEW_COLUMNS = 40  # a sparse Jacobian with no more is faster as a dense one
LINEAR = 1e-6  # the relative error of a row's linear model, that differences explain
LEAST_PIVOT = 1e-6  # below which the rounding of J'J would stand in for its curvature
PLAIN, LOST = 1e-2, 1e-8  # effects on the residuals of a change of a variable by its own size


class Point(NamedTuple):
    x: Array
    cost: float  # infinite where it is undefined
    rows: Array
    residual: Array


class Model(NamedTuple):
    """The cost at x + p / scale is about cost + |J p + b|^2 / 2 - |b|^2 / 2."""

    point: Point
    gradient: Array
    A: AnyMatrix  # the rows of the constraints, unscaled
    scale: Array
    limit_scale: Array  # of the variables, then of the rows
    weights: Array | None  # of the residuals, under a robust loss
    J: AnyMatrix
    b: Array
    norm: float  # of b
    floor: float  # the cost that the digits of x leave of an exact fit
    rounding: float  # and the error that they may leave in any other
    subproblem: Subproblem
    is_augmented: bool  # whether the subproblem adds an estimate of the residuals' own curvature

    def change(self, other: Point) -> Array:
        """Of b, from here to there."""
        change = other.residual - self.point.residual
        return change if self.weights is None else change * self.weights


class Modeller:
    """Makes the model at each iterate, with what it has learnt at the earlier ones."""

    norms: Array | None = None
    last: Point | None = None
    curved_rows_met = 0
    effect = 0.0  # of all the variables, at the last iterate

    def __init__(self, program: NonlinearProgram, loss: SumOfSquares, solver: LinearFit) -> None:
        self.program, self.loss, self.solver = program, loss, solver
        variables, (low, high) = program.variables, program.row_limits
        self.lower, self.upper = (
            np.concatenate((variables.lb, low)),
            np.concatenate((variables.ub, high)),
        )
        self.has_limits = bool(np.count_nonzero(np.isfinite(self.lower) | np.isfinite(self.upper)))
        self.start = np.abs(program.x0)
        self.unsized = np.where(self.start > 0, 0.0, math.inf)
        self.secant, self.factors = Secant(), SparseFactors(program.setting.options.linear_solver)

    def step(self, model: Model, p: Array) -> Point:
        """Evaluate the point that a step leads to. One that reaches a bound lands exactly on it.

        The cost counts as undefined where a row is violated by its curvature.
        """
        x, n = model.point.x + p / model.scale, p.size
        if (limits := model.subproblem.limits) is not None:
            lb, ub = self.lower[:n], self.upper[:n]
            x = np.where((p <= limits[0][:n]) | (x < lb), lb, x)
            x = np.where((p >= limits[1][:n]) | (x > ub), ub, x)
        point = self.evaluate(x)
        if self.program.nonlinear:
            allowed = LINEAR * (abs(model.A) @ np.abs(x - model.point.x))
            allowed += ROUNDING * (abs(model.A) @ np.abs(x) + np.abs(point.rows))
            if not (self.program.linear | (self.program.violations(point.rows) <= allowed)).all():
                self.curved_rows_met += 1
                return point._replace(cost=math.inf)
        return point

    def evaluate(self, x: Array) -> Point:
        cost, rows = self.program.values(x)
        return Point(x, cost if cost < math.inf else math.inf, rows, self.loss.residual(x))

    def model(self, point: Point, side: Array | None, least_weight: float) -> Model | None:
        """`side` is a guess at the active limits.

        None if the derivatives are not finite, or if one step has led to a plateau.
        """
        x, loss = point.x, self.loss
        if point.cost == math.inf:
            return None
        loss.recall(x, point.residual)
        gradient, A = self.program.derivatives(x)
        plain = loss.jacobian(x)
        if x.size <= FEW_COLUMNS:
            plain = dense(plain)
        slopes, weights = loss.reweighted(point.residual, least_weight)
        J, b = plain, slopes
        if weights is not None:
            J, b = scale_rows(J, weights), slopes / np.where(weights > 0, weights, math.inf)
        norms = column_norms(J)
        sizes = rounding_errors(abs(J) @ (magnitude := np.abs(x)), b)
        norm, size = sizes[0], np.maximum(magnitude, self.start)
        effect = float(norms @ size) / norm if norm else math.inf
        if not math.isfinite(gradient @ gradient + norms @ norms + (A.sum() if A.size else 0)):
            return None
        if effect < LOST and self.effect > PLAIN and size.all() and point is not self.last:
            return None
        self.last, self.effect, scale = (
            point,
            effect,
            self.scale(norms, norm / (size + self.unsized)),
        )
        scaled, rows, limit_scale = scale_columns(J, 1 / scale), A, scale
        if point.rows.size:
            rows = scale_columns(A, 1 / scale)
            lengths = column_norms(rows.T)
            limit_scale = np.append(scale, 1 / np.where(lengths > 0, lengths, 1.0))
            rows = scale_rows(rows, limit_scale[x.size :])
        system: System
        if isinstance(scaled, np.ndarray):
            S = self.secant.update(x, plain, J, point.cost, slopes, gradient)
            R, target = augmented(scaled, b, S, scale)
            system, is_augmented = DenseSystem(R, target, dense(rows)), R is not scaled
        else:
            system, is_augmented = SparseSystem(scaled, b, rows, self.factors), False
        limits = None
        if self.has_limits:
            values = np.concatenate((x, point.rows))
            limits = (self.lower - values) * limit_scale, (self.upper - values) * limit_scale
        side = (self.lower == self.upper) * 1.0 if side is None else side
        subproblem = Subproblem(system, limits, side, self.solver)
        return Model(
            point,
            gradient,
            A,
            scale,
            limit_scale,
            weights,
            scaled,
            b,
            *sizes,
            subproblem,
            is_augmented,
        )

    def scale(self, norms: Array, least: Array) -> Array:
        """The columns' norms, as in Moré's method, which make the step independent of the units.

        A variable with little effect would then leap to where it has none. So a change by its own
        size counts for at least as much as the whole residual. A start at zero tells no size.
        """
        self.norms = remembered_norms(norms, self.norms)
        scale = np.maximum(self.norms, least)
        return scale if np.count_nonzero(scale) == scale.size else np.where(scale > 0, scale, 1.0)


def augmented(J: Array, b: Array, S: Array | None, scale: Array) -> tuple[Array, Array]:
    """A linear fit with the same gradient and the Hessian J'J + S, if that is clearly definite."""
    if S is None:
        return J, b
    R, failure = dpotrf(J.T @ J + S / scale / scale[:, None])
    if failure or R.diagonal().min() < LEAST_PIVOT * R.diagonal().max():
        return J, b
    return R, dtrtrs(R, b @ J, trans=1)[0]

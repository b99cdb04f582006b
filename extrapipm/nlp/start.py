"""The scaling and the first iterate."""

import numpy as np

from extrapipm.arrays import Array
from extrapipm.nlp.curvature import Curvature, Hessian
from extrapipm.nlp.problem import AnyMatrix, Problem
from extrapipm.nlp.scaled import (
    SMALLEST,
    Iterate,
    ScaledProblem,
    is_finite,
    largest,
    nudged,
    scatter,
)
from extrapipm.nlp.system import System

PUSH = 1e-2  # how far inside its limits a cold start lies, relatively
RETREATS = 12  # tenfold, of a push that leaves the domain of the functions
STEEPEST = 100.0  # larger gradients are scaled down to this
FLATTEST = 1e-2  # smaller ones may be in tiny units, and are looked at again
PROBE = 0.1  # the relative distance of that second look
LEAST_SLOPE = 1e-100  # a smaller one is taken as zero
FIRST_PRODUCT = 1e3  # the cap on s z at a cold start, which keeps far limits out of the mean
GREATEST_MULTIPLIER = 1e3  # a larger least-squares estimate is not trusted
LEAST_SLACK = 1e-12  # for a start on a limit that cannot be left
REFIT_CAP = 10.0  # on refitted multipliers of limits, relative to the gradient

Evaluation = tuple[Array, float, Array, Array, AnyMatrix]


def _evaluate(problem: Problem, x: Array) -> Evaluation | None:
    fun, constr = problem.values(x)
    if not np.isfinite(fun + constr.sum()):
        return None
    if ((constr < problem.low) | (constr > problem.high))[problem.keep_feasible].any():
        return None
    gradient, jacobian = problem.derivatives(x)
    if not (is_finite(gradient) and is_finite(jacobian)):
        return None
    return x, fun, constr, gradient, jacobian


def _inside(problem: Problem, x: Array, push: float) -> Array:
    lb, ub = problem.lb, problem.ub
    floor = lb + push * np.minimum(np.maximum(1, np.abs(lb)), ub - lb)
    ceiling = ub - push * np.minimum(np.maximum(1, np.abs(ub)), ub - lb)
    return np.fmin(np.fmax(x, floor), ceiling)  # an absent bound gave NaN


def _row_norms(jacobian: AnyMatrix) -> Array:
    if isinstance(jacobian, np.ndarray):
        return np.abs(jacobian).max(axis=1, initial=0.0)
    norms, filled = np.zeros(jacobian.shape[0]), np.diff(jacobian.indptr) > 0
    norms[filled] = np.maximum.reduceat(np.abs(jacobian.data), jacobian.indptr[:-1][filled])
    return norms


def _scales(problem: Problem, first: Evaluation) -> Array:
    """The factors of the objective and of each row."""
    x, _, constr, gradient, jacobian = first
    slopes = np.append(largest(gradient), _row_norms(jacobian))
    scales = STEEPEST / np.maximum(slopes, STEEPEST)
    # A small slope means tiny units only if it stays small nearby, and the values agree.
    miss = np.abs(constr - np.clip(constr, problem.low, problem.high))
    slopes[1:] = np.maximum(slopes[1:], miss / max(1.0, largest(x)))
    flat = slopes < FLATTEST
    if (flat & np.append(True, ~problem.linear)).any():
        second = _evaluate(problem, _inside(problem, nudged(x, PROBE), PUSH))
        if second is not None:
            slopes = np.maximum(slopes, np.append(largest(second[3]), _row_norms(second[4])))
            scales[flat] = STEEPEST / np.maximum(slopes[flat], STEEPEST)
    flat = (slopes < FLATTEST) & (slopes > LEAST_SLOPE)
    scales[flat] = 1 / slopes[flat]
    return np.exp2(np.round(np.log2(scales)))  # powers of two add no rounding error


def begin(
    problem: Problem, warm: tuple[Array, Array] | None
) -> tuple[ScaledProblem, Iterate] | None:
    """Scale the problem and make its first iterate. None if it cannot be evaluated near x0."""
    tried = np.zeros(0)
    for push in [0.0] * (warm is not None) + [PUSH / 10**k for k in range(RETREATS)]:
        x = _inside(problem, problem.x0, push)
        if not np.array_equal(x, tried) and (first := _evaluate(problem, x)) is not None:
            break
        tried = x
    else:
        return None
    scales = _scales(problem, first)
    scaled = ScaledProblem(problem, float(scales[0]), scales[1:])
    point = Iterate(scaled.limits, np.zeros(scaled.limits.size))
    point.x[:], fun, constr, point.gradient, point.jacobian = first
    scaled.assign_values(point, fun, constr)
    if warm is None:
        _start_cold(scaled, point)
    else:
        multipliers = -scaled.weight * np.append(warm[1], warm[0] / scaled.row_scale)
        point.y[:], point.s[:] = multipliers[scaled.n :], point.room.clip(SMALLEST)
        point.z[:], point.is_on_limits = (scaled.sign * multipliers[scaled.index]).clip(0), True
    scaled.measure(point)
    scaled.refresh(point)
    return scaled, point


def _start_cold(scaled: ScaledProblem, point: Iterate) -> None:
    """A violated limit gets a slack as large as its violation, so that steps are not blocked."""
    least = PUSH * np.maximum(1, np.abs(scaled.limit))
    least[: scaled.bounds] = least[scaled.kept] = LEAST_SLACK
    point.s[:] = np.maximum(np.abs(point.room), least)
    point.y[:], point.z[:] = 0, np.minimum(1.0, FIRST_PRODUCT / point.s)
    point.z[scaled.kept] = 1 / point.s[scaled.kept]  # pushes a start on the limit inside


def restart(system: System, curvature: Curvature, point: Iterate) -> Iterate:
    """A cold start near an earlier iterate, off any symmetry that may have trapped the run."""
    scaled, w = system.scaled, point.w.copy()
    w[: scaled.n] = _inside(scaled.problem, nudged(point.x, PUSH), PUSH**2)
    moved = Iterate(scaled.limits, w)
    if not (scaled.evaluate(moved) and scaled.differentiate(moved)):
        moved = scaled.with_multipliers(point, point.w.copy())
    _start_cold(scaled, moved)
    scaled.measure(moved)
    scaled.refresh(moved)
    curvature.remember(moved)
    curvature.forget()
    fit_multipliers(system, curvature, moved)
    return moved


def first_hessian(curvature: Curvature, point: Iterate) -> Hessian:
    """A Hessian with the pattern of those to come, so that one analysis serves the run."""
    if curvature.is_dense:
        return curvature.blank()
    scaled, w = curvature.scaled, point.w.copy()
    w[scaled.n :] = 2 + scatter(w.size - scaled.n)
    return curvature.at(scaled.with_multipliers(point, w), scaled.weight)


def refit_multipliers(
    system: System, curvature: Curvature, point: Iterate, mu: float | None = None
) -> Iterate:
    """`point` with moderate multipliers: for its limits, central ones if mu is given."""
    scaled = system.scaled
    point = scaled.with_multipliers(point, point.w.copy())
    cap = REFIT_CAP * max(1.0, scaled.weight * largest(point.gradient))
    point.z[:] = np.minimum(point.z if mu is None else mu / point.s, cap).clip(LEAST_SLACK**2)
    scaled.refresh(point)
    fit_multipliers(system, curvature, point)
    system.forget_shift()
    return point


def fit_multipliers(system: System, curvature: Curvature, point: Iterate) -> None:
    """Set the multipliers of the equalities by least squares."""
    scaled = system.scaled
    if not (scaled.equal.size and scaled.is_curved):
        return
    point.y[scaled.equal] = 0
    scaled.refresh(point)
    system.load(point, curvature.blank())
    system.factor(np.ones(scaled.limits.size), shift=1.0)
    step = np.zeros(scaled.limits.size)
    step[: scaled.n] = -point.residual[: scaled.n]
    system.newton.solve(step)
    y = step[scaled.n + scaled.equal]
    if largest(y) <= GREATEST_MULTIPLIER:
        point.y[scaled.equal] = y
        scaled.refresh(point)

"""Problems with kinks, written as users write them, solved by extrapipm and by SLSQP.

    python benchmarks/nonsmooth.py [--seed 0] [--sizes 3,10,30] [--only lasso,cvar] [--each]

The true value comes from CVXPY, which turns each problem into a linear, quadratic or cone program.
A point is right if it is feasible to 1e-6 and its value is within 1e-4 of the true one, relatively.
It is "solved" if the solver also claims success, and "unclaimed" if not. Any other point is "wrong"
if success was claimed, and "failed" if not. Calls are those of the objective and of its gradient.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from report import Run, progress, summary, table
from scipy.optimize import minimize, rosen, rosen_der

from extrapipm import extrapipm

Array = np.ndarray
Random = np.random.Generator
Row = tuple[str, Callable[[Array], Any], Callable[[Array], Any]]  # a type, fun and jac

FEASIBLE, ACCURATE = 1e-6, 1e-4
LEAST_SCALE = 0.01  # of a true value that is near zero
BUDGET: Row = ("eq", lambda w: w.sum() - 1, np.ones_like)


@dataclass
class Case:
    fun: Callable[[Array], float]
    jac: Callable[[Array], Array]
    x0: Array
    # The convex program in a variable. For a nonconvex case, it is the piece that holds a point.
    convex: Callable[[cp.Variable, Array], tuple[Any, list[Any]]]
    rows: list[Row] = field(default_factory=list)
    bounds: tuple[float, float] | None = None

    def true_value(self, point: Array) -> float:
        x = cp.Variable(point.size)
        objective, rows = self.convex(x, point)
        if self.bounds:
            rows += [x >= self.bounds[0], x <= self.bounds[1]]
        if BUDGET in self.rows:
            rows.append(cp.sum(x) == 1)
        return float(cp.Problem(cp.Minimize(objective), rows).solve(solver="CLARABEL"))

    def violation(self, x: Array) -> float:
        misses = (np.abs(fun(x)) if kind == "eq" else -fun(x) for kind, fun, _ in self.rows)
        return max((float(np.max(miss)) for miss in misses), default=0.0)


def market(random: Random, n: int) -> tuple[Array, Array, Array]:
    """A covariance matrix, expected returns and the weights held."""
    loadings = 0.15 * random.standard_normal((n, 3))
    risk = loadings @ loadings.T + np.diag(random.uniform(0.01, 0.09, n))
    return risk, random.uniform(0.02, 0.15, n), random.dirichlet(np.full(n, 2.0))


def regression(random: Random, rows: int, n: int) -> tuple[Array, Array]:
    M = random.standard_normal((rows, n)) + 0.5 * random.standard_normal((rows, 1))
    weights = random.standard_normal(n) * (np.arange(n) % 3 == 0)
    return M, M @ weights + 0.3 * random.standard_t(3, rows)


def steepest(residual: Array, M: Array) -> Array:
    """The gradient of the largest magnitude in a residual whose Jacobian is M."""
    worst = np.argmax(np.abs(residual))
    return np.sign(residual[worst]) * M[worst]


def fees(random: Random, n: int) -> Case:
    S, gain, held = market(random, n)
    return Case(
        lambda w: 2 * w @ S @ w - gain @ w + 0.02 * np.abs(w - held).sum(),
        lambda w: 4 * S @ w - gain + 0.02 * np.sign(w - held),
        np.full(n, 1 / n),
        lambda w, _: (2 * cp.quad_form(w, S) - gain @ w + 0.02 * cp.norm1(w - held), []),
        [BUDGET],
        (0, 1),
    )


def lasso(random: Random, n: int) -> Case:
    M, y = regression(random, 3 * n + 10, n)
    weight = 0.2 * y.size
    return Case(
        lambda x: np.sum((M @ x - y) ** 2) + weight * np.abs(x).sum(),
        lambda x: 2 * M.T @ (M @ x - y) + weight * np.sign(x),
        np.zeros(n),
        lambda x, _: (cp.sum_squares(M @ x - y) + weight * cp.norm1(x), []),
    )


def deviations(random: Random, n: int) -> Case:
    M, y = regression(random, 300, n)
    return Case(
        lambda x: np.abs(M @ x - y).sum(),
        lambda x: np.sign(M @ x - y) @ M,
        np.zeros(n),
        lambda x, _: (cp.norm1(M @ x - y), []),
    )


def chebyshev(random: Random, n: int) -> Case:
    M, y = regression(random, 5 * n + 10, n)
    return Case(
        lambda x: np.abs(M @ x - y).max(),
        lambda x: steepest(M @ x - y, M),
        np.zeros(n),
        lambda x, _: (cp.norm_inf(M @ x - y), []),
        bounds=(-1, 5),
    )


def minimax(random: Random, n: int) -> Case:
    centres, weights = random.standard_normal((n + 2, n)), random.uniform(0.2, 3, (n + 2, n))

    def losses(x: Array) -> Array:
        return np.sum(weights * (x - centres) ** 2, axis=1)

    def convex(x: cp.Variable, _: Array) -> tuple[Any, list[Any]]:
        pieces = [w @ (x - c) ** 2 for w, c in zip(weights, centres, strict=True)]
        return cp.max(cp.hstack(pieces)), [cp.sum_squares(x - 1) <= n / 2]

    return Case(
        lambda x: losses(x).max(),
        lambda x: (2 * weights * (x - centres))[losses(x).argmax()],
        np.ones(n),
        convex,
        [("ineq", lambda x: n / 2 - np.sum((x - 1) ** 2), lambda x: 2 * (1 - x))],
    )


def cvar(random: Random, n: int) -> Case:
    S, gain, _ = market(random, n)
    losses, tail = -random.multivariate_normal(gain, S, 400), 20
    return Case(
        lambda w: np.sort(losses @ w)[-tail:].mean(),
        lambda w: losses[np.argsort(losses @ w)[-tail:]].mean(axis=0),
        np.full(n, 1 / n),
        lambda w, _: (cp.sum_largest(losses @ w, tail) / tail, [gain @ w >= gain.mean()]),
        [BUDGET, ("ineq", lambda w: gain @ w - gain.mean(), lambda _: gain)],
        (0, 1),
    )


def tip(random: Random, n: int) -> Case:
    M, target = random.standard_normal((2 * n, n)), random.dirichlet(np.full(n, 3.0))
    return Case(
        lambda w: np.linalg.norm(M @ (w - target)),
        lambda w: M.T @ (M @ (w - target)) / np.linalg.norm(M @ (w - target)),
        np.full(n, 1 / n),
        lambda w, _: (cp.norm(M @ (w - target)), []),
        [BUDGET],
        (0, 1),
    )


def groups(random: Random, n: int) -> Case:
    """A sum of norms, some of which end at their tips."""
    M, y = regression(random, 3 * n + 10, n)
    parts, weight = np.array_split(np.arange(n), max(2, n // 4)), 1.2 * y.size

    def jac(x: Array) -> Array:
        units = [x[part] / (np.linalg.norm(x[part]) or 1) for part in parts]
        return 2 * M.T @ (M @ x - y) + weight * np.concatenate(units)

    return Case(
        lambda x: np.sum((M @ x - y) ** 2) + weight * sum(np.linalg.norm(x[p]) for p in parts),
        jac,
        np.ones(n),
        lambda x, _: (cp.sum_squares(M @ x - y) + weight * sum(cp.norm(x[p]) for p in parts), []),
    )


def turnover(random: Random, n: int) -> Case:
    S, gain, held = market(random, n)
    return Case(
        lambda w: 2 * w @ S @ w - gain @ w,
        lambda w: 4 * S @ w - gain,
        held,
        lambda w, _: (2 * cp.quad_form(w, S) - gain @ w, [cp.norm1(w - held) <= 0.3]),
        [BUDGET, ("ineq", lambda w: 0.3 - np.abs(w - held).sum(), lambda w: np.sign(held - w))],
        (0, 1),
    )


def leverage(random: Random, n: int) -> Case:
    S, gain, _ = market(random, n)
    most = 1.5 * S.mean() + 0.3 * S.diagonal().mean()
    return Case(
        lambda w: -gain @ w,
        lambda _: -gain,
        np.full(n, 1 / n),
        lambda w, _: (-gain @ w, [cp.norm1(w) <= 1.4, cp.quad_form(w, S) <= most]),
        [
            BUDGET,
            ("ineq", lambda w: 1.4 - np.abs(w).sum(), lambda w: -np.sign(w)),
            ("ineq", lambda w: most - w @ S @ w, lambda w: -2 * S @ w),
        ],
    )


def gross(random: Random, n: int) -> Case:
    """Nonconvex: positions whose magnitudes must add up to 1. The ball has its solution."""
    S, gain, _ = market(random, n)
    gain = 10 * (gain - 0.07)
    return Case(
        lambda w: w @ S @ w / 4 - gain @ w,
        lambda w: S @ w / 2 - gain,
        np.sign(gain) / n,
        lambda w, _: (cp.quad_form(w, S) / 4 - gain @ w, [cp.norm1(w) <= 1]),
        [("eq", lambda w: np.abs(w).sum() - 1, np.sign)],
    )


def tube(random: Random, n: int) -> Case:
    """The nearest point to a target within a limit on a max-norm, from an infeasible start."""
    M, target = random.standard_normal((3 * n, n)), 2 * random.standard_normal(n)
    return Case(
        lambda x: np.sum((x - target) ** 2),
        lambda x: 2 * (x - target),
        np.ones(n),
        lambda x, _: (cp.sum_squares(x - target), [cp.norm_inf(M @ x) <= 1]),
        [("ineq", lambda x: 1 - np.abs(M @ x).max(), lambda x: -steepest(M @ x, M))],
    )


def tariff(random: Random, n: int) -> Case:
    """Plants with costs looked up in tables, which must meet a demand."""
    knots, prices = np.linspace(0, 400, 5), np.sort(random.uniform(10, 60, (n, 4)))
    costs, demand = np.c_[np.zeros(n), np.cumsum(100 * prices, axis=1)], 183.0 * n

    def convex(x: cp.Variable, _: Array) -> tuple[Any, list[Any]]:
        lines = [costs[:, k] + cp.multiply(prices[:, k], x - knots[k]) for k in range(4)]
        return cp.sum(cp.maximum(*lines)), [cp.sum(x) == demand]

    return Case(
        lambda x: sum(np.interp(load, knots, cost) for load, cost in zip(x, costs, strict=True)),
        lambda x: prices[np.arange(n), np.minimum(x // 100, 3).astype(int)],
        np.full(n, 200.0),
        convex,
        [("eq", lambda x: x.sum() - demand, np.ones_like)],
        (0, 400),
    )


def maximin(random: Random, n: int) -> Case:
    """The least of several utilities, from a start where all are equal."""
    rate = random.uniform(0.5, 3, n)
    return Case(
        lambda x: -np.min(np.log1p(rate * x)),
        lambda x: -rate / (1 + rate * x) * (np.arange(n) == np.argmin(rate * x)),
        np.zeros(n),
        lambda x, _: (-cp.min(cp.log1p(cp.multiply(rate, x))), [cp.sum(x) <= n]),
        [("ineq", lambda x: n - x.sum(), lambda x: -np.ones(n))],
        (0, 10),
    )


def cheapest(random: Random, n: int) -> Case:
    """Nonconvex: the least of three costs, each with kinks of its own."""
    centres, held = random.standard_normal((3, n)), random.standard_normal(n) / 2

    def nearest(x: Array) -> Array:
        return centres[np.sum((x - centres) ** 2, axis=1).argmin()]

    return Case(
        lambda x: np.sum((x - centres) ** 2, axis=1).min() + 1.5 * np.abs(x - held).sum(),
        lambda x: 2 * (x - nearest(x)) + 1.5 * np.sign(x - held),
        np.zeros(n),
        lambda x, at: (cp.sum_squares(x - nearest(at)) + 1.5 * cp.norm1(x - held), []),
        bounds=(-1, 1),
    )


def sphere(random: Random, n: int) -> Case:
    """Nonconvex: a sparse direction, with a norm that must equal 1. The ball has its solution."""
    pull = random.standard_normal(n)
    weight = float(np.median(np.abs(pull))) + 0.05 * np.abs(pull).min()
    return Case(
        lambda x: weight * np.abs(x).sum() - pull @ x,
        lambda x: weight * np.sign(x) - pull,
        pull / np.linalg.norm(pull),
        lambda x, _: (weight * cp.norm1(x) - pull @ x, [cp.norm(x) <= 1]),
        [("eq", lambda x: x @ x - 1, lambda x: 2 * x)],
    )


def collinear(random: Random, n: int) -> Case:
    """A lasso whose features are nearly dependent, so that its smooth part is ill-conditioned."""
    M, y = regression(random, 3 * n + 10, n)
    M = M * np.geomspace(1, 0.01, n) @ np.linalg.qr(random.standard_normal((n, n)))[0]
    weight = 0.003 * np.abs(M.T @ y).max()
    return Case(
        lambda x: np.sum((M @ x - y) ** 2) + weight * np.abs(x).sum(),
        lambda x: 2 * M.T @ (M @ x - y) + weight * np.sign(x),
        np.zeros(n),
        lambda x, _: (cp.sum_squares(M @ x - y) + weight * cp.norm1(x), []),
    )


def quantile(random: Random, n: int) -> Case:
    """A quantile regression on features in their raw units."""
    M, y = regression(random, 200, n)
    M, y = (M + 2) * np.geomspace(0.1, 1000, n), 50 * y + 300
    return Case(
        lambda x: np.maximum(0.9 * (y - M @ x), 0.1 * (M @ x - y)).mean(),
        lambda x: np.where(y > M @ x, -0.9, 0.1) @ M / y.size,
        np.zeros(n),
        lambda x, _: (cp.sum(cp.maximum(0.9 * (y - M @ x), 0.1 * (M @ x - y))) / y.size, []),
    )


def chain(random: Random, n: int) -> Case:
    """Nonconvex: Rosenbrock's valley with a fee on leaving its minimum, which stays at ones."""
    fee = random.uniform(0.1, 1, n) * (np.arange(n) % 2 == 0)
    return Case(
        lambda x: 1 + rosen(x) + fee @ np.abs(x - 1),
        lambda x: rosen_der(x) + fee * np.sign(x - 1),
        random.uniform(0, 2, n),
        lambda x, _: (1 + cp.norm1(x - 1), []),
        bounds=(0, 2),
    )


def ridge(random: Random, n: int) -> Case:
    """Nonconvex: a smooth cost, and exact penalties that hold pairs of variables on parabolas."""
    weight, half = random.uniform(2, 8, n // 2), n // 2

    def jac(x: Array) -> Array:
        side = weight * np.sign(x[:half] ** 2 - x[n - half :])
        pull = 2 * (x[: n - half] - 1) + np.pad(2 * x[:half] * side, (0, n % 2))
        return np.concatenate((pull, -side))

    return Case(
        lambda x: (
            1 + np.sum((x[: n - half] - 1) ** 2) + weight @ np.abs(x[:half] ** 2 - x[n - half :])
        ),
        jac,
        random.uniform(-1, 2, n),
        lambda x, _: (1 + cp.norm1(x - 1), []),
    )


def decay(random: Random, n: int) -> Case:
    """Nonconvex: a curve fitted by absolute errors, which ignore the few outliers."""
    M, truth = random.uniform(-1, 1, (10 * n + 30, n)) / n**0.5, random.uniform(0.5, 1.5, n)
    outliers = 0.5 * (np.arange(len(M)) % 15 == 0)
    y = np.exp(-M @ truth) + outliers
    return Case(
        lambda x: np.abs(np.exp(-M @ x) - y).sum(),
        lambda x: -(np.sign(np.exp(-M @ x) - y) * np.exp(-M @ x)) @ M,
        np.zeros(n),
        lambda x, _: (outliers.sum() + cp.norm1(x - truth), []),
    )


FAMILIES = [fees, lasso, deviations, chebyshev, minimax, cvar, tip, groups]
FAMILIES += [turnover, leverage, gross, tube, tariff, maximin, cheapest, sphere]
FAMILIES += [collinear, quantile, chain, ridge, decay]
SOLVERS = {"extrapipm": extrapipm, "slsqp": "SLSQP"}


def run(case: Case, solver: str, has_gradients: bool) -> Run:
    calls = 0

    def counted(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
        def call(x: Array) -> Any:
            nonlocal calls
            calls += 1
            return function(x)

        return call

    rows = [{"type": t, "fun": f, "jac": j if has_gradients else None} for t, f, j in case.rows]
    started = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        result = minimize(
            counted(case.fun),
            case.x0,
            jac=counted(case.jac) if has_gradients else None,
            method=SOLVERS[solver],
            bounds=case.bounds and [case.bounds] * case.x0.size,
            constraints=rows,
        )
        seconds, truth = time.process_time() - started, case.true_value(result.x)
    error = abs(case.fun(result.x) - truth) / max(abs(truth), LEAST_SCALE)
    is_right = error <= ACCURATE and case.violation(result.x) <= FEASIBLE
    verdicts = ("solved", "unclaimed") if is_right else ("wrong", "failed")
    verdict = verdicts[not result.success]
    costs = {"calls": calls, "iterations": result.nit, "seconds": seconds}
    return {"solver": solver, "verdict": verdict, "error": error, **costs}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sizes", default="3,10,30", help="numbers of variables")
    parser.add_argument("--only", default="", help="names of families")
    parser.add_argument("--each", action="store_true", help="print every run")
    args = parser.parse_args()
    chosen = [f for f in FAMILIES if not args.only or f.__name__ in args.only.split(",")]
    cases = {
        f"{family.__name__} {n}": family(np.random.default_rng([args.seed, n]), n)
        for family in chosen
        for n in map(int, args.sizes.split(","))
    }
    for has_gradients in (True, False):
        runs = [
            {"problem": name, **run(cases[name], solver, has_gradients)}
            for name in progress(list(cases))
            for solver in SOLVERS
        ]
        print("\nWith gradients\n" if has_gradients else "\nWith differences\n")
        if args.each:
            print(table(list(runs[0]), (list(each.values()) for each in runs)), end="\n\n")
        print(summary(runs, "slsqp", ("calls", "seconds")))


if __name__ == "__main__":
    main()

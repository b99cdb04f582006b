"""A model with named rows and variables, held as a graph, for Pyomo and for .nl files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult
from scipy.sparse import csr_array

from extrapipm.api.compiled import solve_graph
from extrapipm.api.method import run
from extrapipm.api.quadratic import quadprog
from extrapipm.arrays import Array, Mask
from extrapipm.graph.expressions import Builder, Graph
from extrapipm.interop._ipopt import Settings
from extrapipm.interop._names import explain_certificate, largest, runaway, stacked
from extrapipm.interop._statuses import Ending, ending_of
from extrapipm.options import parse_options

OBJECTIVE = -1  # its index for `Model.name`
Namer = Callable[[int], str]


@dataclass
class Answer:
    """In the model's own units and sense."""

    ending: Ending
    message: str
    x: Array | None = None
    fun: float | None = None
    duals: Array | None = None  # the objective's rate with each row's limit, then each bound
    is_at_lower: Mask | None = None  # for each variable, whether its dual is the lower bound's
    result: OptimizeResult | None = None  # None if the model's data decided without a solve

    @property
    def iterations(self) -> int:
        return 0 if self.result is None else self.result.nit

    def bound_suffixes(self) -> dict[str, list[float]]:
        """The duals of the bounds, whole and as Ipopt splits them."""
        assert self.duals is not None and self.is_at_lower is not None
        rates = self.duals[self.duals.size - self.is_at_lower.size :]
        return {
            "rc": rates.tolist(),
            "ipopt_zL_out": np.where(self.is_at_lower, rates, 0.0).tolist(),
            "ipopt_zU_out": np.where(self.is_at_lower, 0.0, rates).tolist(),
        }


def is_past(levels: Array, limits: Array, settings: Settings) -> Mask:
    """Whether each level is above its limit by more than the tolerance."""
    atol, rtol = parse_options(settings.options).tolerances()
    with np.errstate(invalid="ignore"):
        return levels - limits > atol + rtol * np.minimum(np.abs(levels), np.abs(limits))


def scaled_graph(builder: Builder, outputs: Sequence[int], factors: Array) -> Graph:
    pairs = zip(factors.tolist(), outputs, strict=False)
    return Graph(builder, [builder.affine(factor, node, 0) for factor, node in pairs])


class Model:
    """The graph's outputs are the objective and the rows, each times its factor.

    `factors` goes on with those of the variables, and begins with a negative one to maximize.
    `low`, `high` and `name` cover the rows and then the variables.
    """

    def __init__(
        self, graph: Graph, factors: Array, x0: Array, low: Array, high: Array, name: Namer
    ) -> None:
        self.graph, self.name, self.n, self.m = graph, name, x0.size, low.size - x0.size
        self.cost_factor, self.factors = factors[0], factors[1:]
        self.x0 = x0 * self.factors[self.m :]
        self.low, self.high = low * self.factors, high * self.factors

    @property
    def is_quadratic(self) -> bool:
        degrees = self.graph.degrees
        has_linear_rows = degrees[1:].max(initial=0) <= 1
        return has_linear_rows and degrees[0] <= 2 and self.graph.has_hessian[0]

    def solve(self, settings: Settings, duals: Array | None = None) -> Answer:
        """`duals` is a start for `Answer.duals`."""
        low, high = self.low.copy(), self.high.copy()
        constant = np.flatnonzero(self.graph.degrees[1:] == 0)
        levels = self.graph.values(self.x0)[1 + constant]
        if not np.isfinite(levels).all():
            name = self.name(constant[~np.isfinite(levels)][0])
            return Answer(Ending.INVALID_NUMBER, f"{name} has a term that is not finite.")
        misses = is_past(low[constant], levels, settings) | is_past(
            levels, high[constant], settings
        )
        for i, level in zip(constant[misses], levels[misses], strict=True):
            excess = max(low[i] - level, level - high[i]) / self.factors[i]
            message = f"{self.name(i)} has no free variable, and is violated by {excess:.2g}."
            return Answer(Ending.INFEASIBLE, message)
        low[constant], high[constant] = -np.inf, np.inf
        for k in np.flatnonzero(is_past(low, high, settings) | (low == np.inf) | (high == -np.inf)):
            message = f"The lower limit of {self.name(int(k))} is above its upper one."
            return Answer(Ending.CROSSED_LIMITS, message)
        low = np.minimum(low, high)
        if not self.n:
            point = OptimizeResult(x=self.x0, v=[np.zeros(self.m)], nit=0)
            return self.answer(point, Ending.SOLVED, "The model has no free variable.")
        if self.is_quadratic:
            return self.solve_quadratic(settings, low, high)
        return self.solve_nonlinear(settings, low, high, duals if settings.warm else None)

    def solve_quadratic(self, settings: Settings, low: Array, high: Array) -> Answer:
        origin, m, graph = np.zeros(self.n), self.m, self.graph
        if undefined := self.find_undefined(origin):
            return Answer(Ending.INVALID_NUMBER, f"{undefined} has a term that is not finite.")
        levels, slopes = graph.values(origin), csr_array(graph.jacobian(origin))
        offsets = np.r_[levels[1:], origin]
        low, high, A = low - offsets, high - offsets, slopes[1:]
        result = quadprog(
            graph.hessian(origin, np.r_[1.0, np.zeros(m)]) if graph.degrees[0] == 2 else None,
            slopes[[0]].toarray()[0],
            lb=low[m:],
            ub=high[m:],
            x0=self.x0,
            options=settings.solver_options(True),
            constraints=[LinearConstraint(A, low[:m], high[:m])] if m else [],
        )
        result.update(v=[stacked(result.lagrange)], constr=[A @ result.x, result.x])
        message = explain_certificate(result, m, self.name)
        return self.answer(result, ending_of(result, settings, low, high), message)

    def solve_nonlinear(
        self, settings: Settings, low: Array, high: Array, duals: Array | None
    ) -> Answer:
        m, options = self.m, settings.solver_options(settings.exact_hessian)
        if duals is not None:
            v = -self.cost_factor * duals / self.factors
            options["warm_start"] = {"x": self.x0, "v": np.split(v, [m])}
        method = solve_graph if settings.exact_hessian else solve_without_hessian
        result = method(self.graph, self.x0, low[m:], high[m:], low[:m], high[:m], options)
        ending = ending_of(result, settings, low, high)
        return self.answer(result, ending, self.explain(result, ending))

    def answer(self, result: OptimizeResult, ending: Ending, message: str) -> Answer:
        v = np.concatenate(result.v)
        return Answer(
            ending,
            message,
            x=result.x / self.factors[self.m :],
            fun=float(self.graph.values(result.x)[0] / self.cost_factor) + 0.0,
            duals=0.0 - v * self.factors / self.cost_factor,
            is_at_lower=v[self.m :] < 0,
            result=result,
        )

    def explain(self, result: OptimizeResult, ending: Ending) -> str:
        if ending == Ending.INFEASIBLE:
            values = np.concatenate(result.constr)
            names = largest(np.maximum(self.low - values, values - self.high), self.name)
            return f"The violation cannot be reduced from here. Most violated: {names}."
        if ending == Ending.UNBOUNDED:
            grown = np.abs(result.x) == np.abs(result.x).max()
            return runaway(grown.astype(float), lambda j: self.name(self.m + j))
        if ending == Ending.INVALID_NUMBER and (undefined := self.find_undefined(result.x)):
            return (
                f"{undefined} or its derivative is undefined. Initialize its variables "
                "inside its domain, or give them bounds."
            )
        return result.message

    def find_undefined(self, x: Array) -> str | None:
        """The name of the first output whose value or gradient is not finite."""
        with np.errstate(all="ignore"):
            sums = self.graph.values(x) + csr_array(self.graph.jacobian(x)) @ np.ones(self.n)
        undefined = np.flatnonzero(~np.isfinite(sums))
        return self.name(undefined[0] - 1) if undefined.size else None


def solve_without_hessian(
    graph: Graph, x0: Array, lb: Array, ub: Array, low: Array, high: Array, options: dict[str, Any]
) -> OptimizeResult:
    def gradient(x: Array) -> Array:
        return csr_array(graph.jacobian(x, 0, 1)).toarray()[0]

    def cost(x: Array) -> float:
        return graph.values(x)[0]

    rows = NonlinearConstraint(
        lambda x: graph.values(x)[1:], low, high, lambda x: graph.jacobian(x, 1)
    )
    bounds = Bounds(lb, ub)
    return run(cost, x0, (), gradient, None, None, bounds, rows, None, options, is_exact=True)

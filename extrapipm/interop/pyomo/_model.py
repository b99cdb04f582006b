"""A Pyomo model as a program, and its solution by `quadprog` or `minimize`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import (
    Block,
    Constraint,
    Expression,
    ExternalFunction,
    Objective,
    Param,
    RangeSet,
    Set,
    Suffix,
    Var,
    maximize,
)
from pyomo.network import Port
from pyomo.repn.util import categorize_valid_components
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, minimize

from extrapipm.api.method import extrapipm
from extrapipm.api.quadratic import quadprog
from extrapipm.arrays import Array
from extrapipm.interop import _ipopt as ipopt
from extrapipm.interop._names import explain_certificate, largest, runaway, stacked
from extrapipm.interop.pyomo._expressions import Reader, Variables, scaled
from extrapipm.interop.pyomo._graph import Form, Graph, affine_map
from extrapipm.options import parse_options

KNOWN = {
    Block,
    Constraint,
    Expression,
    ExternalFunction,
    Objective,
    Param,
    Port,
    RangeSet,
    Set,
    Var,
}


@dataclass
class Answer:
    code: int  # Ipopt's
    message: str
    x: Array | None = None
    v: Array | None = None  # for the rows and then the variables, positive at an upper limit
    result: OptimizeResult | None = None


class Model:
    """Its rows are the linear ones and then the others. Constant ones are set aside."""

    def __init__(self, block: Any) -> None:
        refuse_unknown(block)
        objectives = list(block.component_data_objects(Objective, active=True))
        if len(objectives) > 1:
            names = ", ".join(objective.name for objective in objectives[:3])
            raise ValueError(f"the model has more than one active objective: {names}")
        variables = Variables()
        cost_reader, row_reader = Reader(block, variables), Reader(block, variables)
        self.objective: Any = objectives[0] if objectives else None
        self.sign, cost = 1.0, (0.0, dict[int, float]())
        if self.objective is not None:
            self.sign = -1.0 if self.objective.sense == maximize else 1.0
            cost = scaled(self.sign, read(cost_reader, self.objective, self.objective.expr))
        kinds: tuple[list[Any], ...] = [], [], []  # constant, linear and nonlinear
        for row in block.component_data_objects(Constraint, active=True):
            low, body, high = row.to_bounded_expression(True)
            form = read(row_reader, row, body)
            kinds[int(min(row_reader.degree(form), 2))].append((row, form, low, high))
        self.constant_rows, linear, nonlinear = kinds
        self.variables, self.n = variables.found, len(variables.found)
        for variable in self.variables:
            check_variable(variable)
        self.rows = [row for row, *_ in linear + nonlinear]
        self.components = self.rows + self.variables
        self.m, self.linear_count = len(self.rows), len(linear)
        pairs = [entry[2:] for entry in linear + nonlinear] + [v.bounds for v in self.variables]
        self.low = ipopt.widen([-np.inf if low is None else low for low, _ in pairs])
        self.high = ipopt.widen([np.inf if high is None else high for _, high in pairs])
        self.x0 = np.array([variable.value or 0.0 for variable in self.variables], dtype=float)
        self.A, offset = affine_map([entry[1] for entry in linear], np.arange(self.n))
        self.low[: len(linear)] -= offset
        self.high[: len(linear)] -= offset
        self.is_quadratic = not nonlinear and cost_reader.degree(cost) <= 2
        self.cost = Graph(self.n, cost_reader.nodes, [cost])
        self.curved = Graph(self.n, row_reader.nodes, [entry[1] for entry in nonlinear])

    def name(self, index: int) -> str:
        return self.components[index].name

    def solve(self, settings: ipopt.Settings, multipliers: Array | None) -> Answer:
        atol, rtol = parse_options(settings.options).tolerances()
        for row, (level, _), low, high in self.constant_rows:
            miss = max(0 if low is None else low - level, 0 if high is None else level - high)
            if miss > atol + rtol * abs(level):
                message = f"{row.name} has no free variable, and is violated by {miss:.2g}."
                return Answer(ipopt.INFEASIBLE, message)
        if (crossed := np.flatnonzero(self.low > self.high)).size:
            message = f"The lower limit of {self.name(crossed[0])} is above its upper one."
            return Answer(ipopt.INFEASIBLE, message)
        if not self.n:
            return Answer(ipopt.SOLVED, "The model has no free variable.", self.x0, self.x0)
        if self.is_quadratic:
            return self.solve_quadratic(settings)
        return self.solve_nonlinear(settings, multipliers)

    def linear_parts(self) -> dict[str, Any]:
        k, m = self.linear_count, self.m
        rows = [LinearConstraint(self.A, self.low[:k], self.high[:k])] if k else []
        return {"bounds": Bounds(self.low[m:], self.high[m:]), "constraints": rows}

    def solve_quadratic(self, settings: ipopt.Settings) -> Answer:
        origin, m = np.zeros(self.n), self.m
        H = settings.sign * self.cost.hessian(origin, np.ones(1))
        f = settings.sign * self.cost.jacobian(origin).toarray()[0]
        result = quadprog(
            H, f, x0=self.x0, options=settings.solver_options(True), **self.linear_parts()
        )
        v, message = stacked(result.lagrange), explain_certificate(result, m, self.name)
        judged = OptimizeResult(result, v=[v], constr=[self.A @ result.x, result.x])
        code = ipopt.return_code(judged, settings, self.low, self.high)
        return Answer(code, message, result.x, v, result)

    def solve_nonlinear(self, settings: ipopt.Settings, multipliers: Array | None) -> Answer:
        k, m, sign, exact = self.linear_count, self.m, settings.sign, settings.exact_hessian
        cost, curved, parts = self.cost, self.curved, self.linear_parts()
        if m > k:
            second = {"hess": curved.hessian} if exact else {}
            limits = self.low[k:m], self.high[k:m]
            parts["constraints"].append(
                NonlinearConstraint(curved.value, *limits, curved.jacobian, **second)
            )
        options = settings.solver_options(exact)
        if multipliers is not None:
            blocks = [part for part in np.split(multipliers, [k, m]) if part.size]
            options["warm_start"] = {"x": self.x0, "v": blocks}
        result = minimize(
            lambda x: sign * cost.value(x)[0],
            self.x0,
            method=extrapipm,
            jac=lambda x: sign * cost.jacobian(x).toarray()[0],
            hess=(lambda x: cost.hessian(x, np.array([sign]))) if exact else None,
            options=options,
            **parts,
        )
        code = ipopt.return_code(result, settings, self.low, self.high)
        return Answer(code, self.explain(result, code), result.x, np.concatenate(result.v), result)

    def explain(self, result: OptimizeResult, code: int) -> str:
        if code == ipopt.INFEASIBLE:
            values = np.concatenate(result.constr)
            names = largest(np.maximum(self.low - values, values - self.high), self.name)
            return f"The violation cannot be reduced from here. Most violated: {names}."
        if code == ipopt.DIVERGING:
            grown = np.abs(result.x) == np.abs(result.x).max()
            return runaway(grown.astype(float), lambda j: self.name(self.m + j))
        if code == ipopt.INVALID_NUMBER:
            x, graphs = result.x, (self.cost, self.curved)
            with np.errstate(all="ignore"):
                sums = np.concatenate(
                    [g.value(x) + g.jacobian(x) @ np.ones(self.n) for g in graphs]
                )
            if (undefined := np.flatnonzero(~np.isfinite(sums))).size:
                owner = [self.objective, *self.rows[self.linear_count :]][undefined[0]]
                return (
                    f"{owner.name} or its derivative is undefined. Initialize its variables "
                    "inside its domain, or give them bounds."
                )
        return result.message


def read(reader: Reader, owner: Any, expression: Any) -> Form:
    try:
        form = reader.walk_expression(expression)
    except ValueError as error:
        raise ValueError(f"{owner.name}: {error}") from error
    if not math.isfinite(form[0] + sum(form[1].values())):
        raise ValueError(
            f"{owner.name} has a constant or a coefficient that is not finite. Look for a "
            "parameter or a fixed variable with no value, or a division by zero."
        )
    return form


def check_variable(variable: Any) -> None:
    if not variable.is_continuous():
        raise ValueError(
            f"{variable.name} is discrete, and extrapipm solves continuous problems. "
            "Fix it, or apply the transformation 'core.relax_integer_vars'."
        )
    if variable.ctype.__name__ == "DerivativeVar":  # discretizing makes it a Var
        raise ValueError(f"{variable.name} is a derivative: discretize the model first")
    if not math.isfinite(variable.value or 0.0):
        raise ValueError(f"{variable.name} must start at a finite value, not {variable.value}")


def refuse_unknown(block: Any) -> None:
    _, unknown = categorize_valid_components(block, active=True, valid=KNOWN | {Suffix})
    for kind, components in unknown.items():
        raise ValueError(
            f"{components[0].name} is an active {kind.__name__}, which extrapipm cannot solve. "
            "Transform or deactivate it."
        )

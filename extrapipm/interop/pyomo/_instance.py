"""A Pyomo model as a graph, which can serve again while only the model's numbers change."""

import math
import operator
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC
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
)
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.kernel.block import IBlock
from pyomo.network import Port
from pyomo.repn.util import categorize_valid_components

from extrapipm.arrays import Array
from extrapipm.interop._ipopt import Settings, widen
from extrapipm.interop._model import OBJECTIVE, Answer, Model, is_past, scaled_graph
from extrapipm.interop._statuses import Ending
from extrapipm.interop.pyomo._expressions import Reader, as_number, is_parameter_value

SCALING = "scaling_factor"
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


class Instance:
    def __init__(
        self, block: Any, objective: Any, rows: list[Any], settings: Settings, is_kept: bool = False
    ) -> None:
        self.block, self.objective, self.rows = block, objective, rows
        self.sources = sources_of(objective, rows) if is_kept else []
        self.reader = reader = Reader(block, factor_finder(block, settings), is_kept)
        self.variables = reader.variables
        with PauseGC():  # or its passes over the whole model would make the time superlinear
            cost = (
                reader.builder.constant(0)
                if objective is None
                else read(reader, objective, objective.expr)
            )
            outputs = [cost, *(read(reader, row, row.to_bounded_expression()[1]) for row in rows)]
            self.factors = self.find_factors(settings)
            self.graph = scaled_graph(reader.builder, outputs, self.factors)

    def find_factors(self, settings: Settings) -> Array:
        factor, objective = factor_finder(self.block, settings), self.objective
        cost = 1.0 if objective is None else factor(objective) * int(objective.sense)
        return np.array([settings.sign * cost, *map(factor, self.rows + self.variables)])

    def refresh(self, objective: Any, rows: list[Any], settings: Settings) -> bool:
        """Give the graph the model's numbers, or return False if the model needs a new one."""
        sources = sources_of(objective, rows)
        if len(sources) != len(self.sources) or any(map(operator.is_not, sources, self.sources)):
            return False
        values = self.reader.parameter_values()
        if not (self.reader.is_current() and all(map(is_parameter_value, values))):
            return False
        self.graph.set_parameters(values)
        return np.array_equal(self.factors, self.find_factors(settings))

    def name(self, k: int) -> str:
        if k == OBJECTIVE:
            return self.objective.name
        return (self.rows[k] if k < len(self.rows) else self.variables[k - len(self.rows)]).name

    def model(self) -> Model:
        for variable in self.variables:
            check_variable(variable)
        with PauseGC():
            pairs = [row.to_bounded_expression(True)[::2] for row in self.rows]
            low, high = limits(pairs + [variable.bounds for variable in self.variables])
        x0 = np.array([variable.value or 0.0 for variable in self.variables], dtype=float)
        model = Model(self.graph, self.factors, x0, low, high, self.name)
        is_suspect = (self.graph.degrees <= 1) | self.reader.has_undefined
        for k in np.flatnonzero(is_suspect & ~np.isfinite(self.graph.values(model.x0)))[:1]:
            raise ValueError(
                f"{self.name(k - 1)} has a constant or a coefficient that is not finite. Look for "
                "a parameter or a fixed variable with no value, or a division by zero."
            )
        return model

    def solve(self, settings: Settings) -> Answer:
        model, fixed = self.model(), self.reader.fixed
        low, high = limits(variable.bounds for variable in fixed)
        levels = np.array([as_number(variable.value) for variable in fixed])
        is_outside = is_past(low, levels, settings) | is_past(levels, high, settings)
        for k in np.flatnonzero(is_outside)[:1]:
            message = f"{fixed[k].name} is fixed at {levels[k]:g}, outside its bounds."
            return Answer(Ending.CROSSED_LIMITS, message)
        return model.solve(settings, self.starting_duals() if settings.warm else None)

    def starting_duals(self) -> Array:
        def entries(name: str, components: list[Any]) -> Array:
            suffix: Any = getattr(self.block, name, None)
            table = suffix if hasattr(suffix, "export_enabled") else ComponentMap()
            return np.array([table.get(component) or 0.0 for component in components], dtype=float)

        bounds = entries("ipopt_zL_in", self.variables) + entries("ipopt_zU_in", self.variables)
        return np.r_[entries("dual", self.rows), bounds]


def check_block(block: Any) -> None:
    if not hasattr(block, "component_data_objects"):
        raise ValueError(f"model must be a Pyomo model or block, not {type(block).__name__}")
    if not isinstance(block, IBlock) and not block.parent_component().is_constructed():
        raise ValueError("model is abstract: solve model.create_instance(data) instead")
    refuse_unknown(block)


def active_rows(block: Any) -> list[Any]:
    return list(block.component_data_objects(Constraint, active=True))


def active_objective(block: Any) -> Any:
    objectives = list(block.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives[:3])
        raise ValueError(f"the model has more than one active objective: {names}")
    return objectives[0] if objectives else None


def sources_of(objective: Any, rows: list[Any]) -> list[Any]:
    owners = rows if objective is None else [objective, *rows]
    return [*owners, *(owner.expr for owner in owners)]


def factor_finder(block: Any, settings: Settings) -> Callable[[Any], float]:
    """A function that gives a component's `scaling_factor`."""
    is_kernel = isinstance(block, IBlock)
    if not settings.may_scale or (is_kernel and not hasattr(block, SCALING)):
        return lambda component: 1.0
    finder = SuffixFinder(SCALING)

    @cache
    def sees_suffix(part: Any) -> bool:
        """A quick way past the finder, since most models have no factors."""
        return part is not None and (hasattr(part, SCALING) or sees_suffix(part.parent_block()))

    def find(component: Any) -> Any:
        if is_kernel:
            return getattr(block, SCALING).get(component)
        return finder.find(component) if sees_suffix(component.parent_block()) else None

    def factor(component: Any) -> float:
        if (found := find(component)) is None:
            return 1.0
        if not 0 < (size := abs(as_number(found))) < math.inf:
            raise ValueError(f"the scaling_factor of {component.name} cannot be {found!r}")
        return size

    return factor


def limits(pairs: Iterable[tuple[Any, Any]]) -> tuple[Array, Array]:
    ends = [end for pair in pairs for end in pair]
    low = [-math.inf if end is None else end for end in ends[::2]]
    return widen(low), widen([math.inf if end is None else end for end in ends[1::2]])


def read(reader: Reader, owner: Any, expression: Any) -> int:
    try:
        return reader.read(expression)
    except ValueError as error:
        raise ValueError(f"{owner.name}: {error}") from error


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

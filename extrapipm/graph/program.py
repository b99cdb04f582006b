"""A nonlinear program of which some functions, or all, are outputs of one graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from extrapipm.arrays import Array
from extrapipm.graph.expressions import Graph
from extrapipm.inputs.constraints import Block
from extrapipm.inputs.functions import Function, Setting
from extrapipm.inputs.keep_feasible import KeptFeasibleProgram
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import AnyMatrix

TERM_COST = 10  # of a node or an edge, in the four sweeps of a Taylor term


class Model:
    """A graph that holds at every point."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.degrees = graph, graph.degrees

    def values(self, x: Array) -> Array:
        return self.graph.values(x)

    def graph_at(self, x: Array) -> Graph:
        return self.graph


class Outputs(Function):
    """A range of a model's outputs, with exact derivatives."""

    def __init__(self, prefix: str, setting: Setting, model: Model, outputs: slice) -> None:
        self.model, self.outputs = model, outputs
        size = outputs.stop - outputs.start
        own_objective = setting.objective  # which functions that keep state must still follow
        super().__init__(prefix, setting, self.whole_value, (), self.whole_jacobian, size=size)
        setting.objective, self.leader = own_objective, None

    def whole(self, x: Array) -> Array:
        return self.variables.expand(x) if self.variables.fixed.size else x

    def whole_value(self, x: Array) -> Array:
        return self.model.values(x)[self.outputs]

    def whole_jacobian(self, x: Array) -> AnyMatrix:
        return self.model.graph_at(x).jacobian(x, self.outputs.start, self.outputs.stop)

    def value(self, x: Array) -> Array:
        if (key := x.tobytes()) != self.value_key:
            self.count_calls(1)
            self.last_value, self.value_key = self.whole_value(self.whole(x)), key
        return self.last_value

    def given_jacobian(self, x: Array) -> AnyMatrix:
        self.njev += 1
        return self.whole_jacobian(self.whole(x))


class ExactHessian:
    kind = "exact"

    def __init__(self, function: Outputs) -> None:
        self.function = function

    def __call__(self, x: Array, weights: Array) -> AnyMatrix:
        return joint_hessian([(self.function, weights)], x)


def joint_hessian(terms: Sequence[tuple[Outputs, Any]], x: Array) -> AnyMatrix:
    """The Hessian of the weighted rows of several functions, from one sweep of their graph."""
    first = terms[0][0]
    graph = first.model.graph_at(x := first.whole(x))
    weights = np.zeros(graph.shape[0])
    for function, own in terms:
        weights[function.outputs] = own
        function.nhev += 1
    return graph.hessian(x, weights)


class GraphProgram(NonlinearProgram):
    def __init__(self, setting: Setting, objective: Function, blocks: list[Block]) -> None:
        super().__init__(setting, objective, blocks)
        self.compiled = [(f, rows) for f, rows in self.nonlinear if isinstance(f, Outputs)]
        self.others = [(f, rows) for f, rows in self.nonlinear if not isinstance(f, Outputs)]
        for function, rows in self.compiled:
            self.linear[rows] = function.model.degrees[function.outputs] <= 1

    def attach_hessians(self) -> None:
        compiled = [f for f in self.functions if isinstance(f, Outputs) and f.second is None]
        if compiled:
            model = compiled[0].model
            has_hessian = model.graph.has_hessian
            for function in compiled:
                if has_hessian[function.outputs].all():
                    function.second = ExactHessian(function)
            is_exact = all(isinstance(f.second, ExactHessian) for f in self.functions)
            is_quadratic = model.degrees.max() <= 2 and self.linear.all()
            if is_exact and model.graph.has_taylor_terms and not is_quadratic:
                self.taylor, self.taylor_cost = self.taylor_terms, TERM_COST * model.graph.size
        self.others += [pair for pair in self.compiled if not is_exact_part(pair[0])]
        self.compiled = [pair for pair in self.compiled if is_exact_part(pair[0])]
        super().attach_hessians()

    def hessian(self, x: Array, weight: float, v: Array) -> AnyMatrix:
        exact: list[Any] = [(function, v[rows]) for function, rows in self.compiled]
        others = [(f.second, v[rows]) for f, rows in self.others if f.second is not None]
        if is_exact_part(self.objective):
            exact.append((self.objective, weight))
        elif self.objective.second is not None:
            others.append((self.objective.second, np.array((weight,))))
        if others:  # the general way, which knows of their time limit
            return super().hessian(x, weight, v)
        return self.hessians.add([joint_hessian(exact, x)])

    def taylor_terms(
        self, xs: Sequence[Array], weight: float, vs: Sequence[Array]
    ) -> tuple[Array, Array]:
        objective, variables = self.objective, self.variables
        assert isinstance(objective, Outputs)
        if variables.fixed.size:
            xs = [variables.expand(xs[0]), *(variables.pad(term, 0.0) for term in xs[1:])]
        graph = objective.model.graph_at(xs[0])
        weights = np.zeros((len(vs), graph.shape[0]))
        weights[0, 0] = weight
        for function, rows in self.compiled:
            for order, v in enumerate(vs):
                weights[order, function.outputs] = v[rows]
        gradient, outputs = graph.taylor(xs, list(weights))
        c = np.zeros(self.low.size)
        for function, rows in self.compiled:
            c[rows] = outputs[function.outputs]
        return variables.free_part(gradient), c


def is_exact_part(function: Function) -> bool:
    return isinstance(function.second, ExactHessian)


class KeptFeasibleGraphProgram(GraphProgram, KeptFeasibleProgram):
    pass

"""The user's nonlinear program, in the form that the loop asks for."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from extrapipm.arrays import Array
from extrapipm.derivatives.operators import MOST_DENSE, is_operator
from extrapipm.inputs import matrices
from extrapipm.inputs.calls import Map, Variables, can_pickle, parallel_map
from extrapipm.inputs.constraints import Block, Linear
from extrapipm.inputs.functions import Function
from extrapipm.inputs.kept_rows import Fence
from extrapipm.nlp.problem import AnyMatrix, Taylor


class NonlinearProgram:
    """Implements `Problem`: the blocks stacked, without the fixed variables."""

    def __init__(self, variables: Variables, objective: Function, blocks: list[Block]) -> None:
        self.variables, self.objective, self.blocks = variables, objective, blocks
        self.x0, self.lb, self.ub = variables.x0, variables.lb, variables.ub
        self.filled = [block for block in blocks if block.function.size]
        self.kept = [block for block in blocks if block.kept.any()]
        self.nonlinear = [
            (block.function, block.rows)
            for block in self.filled
            if isinstance(block.function, Function)
        ]
        self.functions = [objective, *(function for function, _ in self.nonlinear)]
        self.low = np.concatenate([np.zeros(0), *(block.low for block in blocks)])
        self.high = np.concatenate([np.zeros(0), *(block.high for block in blocks)])
        self.keep_feasible = np.concatenate([np.zeros(0, bool), *(block.kept for block in blocks)])
        self.taylor: Taylor | None = None
        self.whole: tuple[bytes, Array, AnyMatrix] | None = None
        self.constant: tuple[AnyMatrix, AnyMatrix] | None = None  # the Jacobians, if all is linear

        self.fence = Fence(variables, self.kept) if self.kept else None
        if self.fence is not None:
            self.x0 = self.fence.clear_start(self.x0) if self.x0.size else self.x0
            for function in self.functions:
                if not any(function is block.function for block in self.kept):
                    function.fence = self.fence.allows
        if variables.whole.size > MOST_DENSE:
            self.drop_dense_operators()
        self.has_objective_hessian = objective.has_hessian
        self.linear = np.ones(self.low.size, dtype=bool)
        self.has_row_hessian = self.linear.copy()
        for function, rows in self.nonlinear:
            self.linear[rows], self.has_row_hessian[rows] = False, function.has_hessian

    def drop_dense_operators(self) -> None:
        """Leave to quasi-Newton updates each Hessian whose products would fill a large matrix."""
        for function in self.functions:
            if function.hess is not None:
                function.nhev += 1
                weights = [2 + np.cos(np.arange(function.size))] if function.prefix else []
                output = function.hess(self.variables.expand(self.x0), *weights)
                if is_operator(output):
                    function.has_hessian = function.operators.suits(output)

    @contextmanager
    def spread_over(self, workers: int | Map) -> Iterator[None]:
        """Let `workers` evaluate the points of differences."""
        differenced = [function for function in self.functions if function.differences]
        with parallel_map(workers, [function.fun for function in differenced]) as mapper:
            for function in differenced:
                # SciPy sends only the objective to the user's map, so scripts count on no more.
                if not callable(workers) or function is self.objective or can_pickle(function.fun):
                    function.map = mapper
            yield

    @property
    def derivative_error(self) -> float:
        return max(function.derivative_error for function in self.functions)

    def sharpen(self) -> bool:
        self.whole = None
        schemes = [f.differences for f in self.functions if f.differences is not None]
        forward = [d for d in schemes if d.scheme == "auto" and not d.central]
        return sum(differences.sharpen() for differences in forward or schemes) > 0

    def allows(self, x: Array) -> bool:
        return self.fence is None or self.fence.allows(x)

    def values(self, x: Array) -> tuple[float, Array]:
        c = np.empty(self.low.size)
        if not self.allows(x):
            return np.nan, np.full_like(c, np.nan)
        # The objective comes first, as in SLSQP: constraints may read what it has stored.
        f = self.objective.value(x).item()
        for block in self.filled:
            c[block.rows] = block.function.value(x)
        return f, c

    def derivatives(self, x: Array) -> tuple[Array, AnyMatrix]:
        gradient, J = self.whole_derivatives(x)
        if not self.variables.fixed.size:
            return gradient, J
        free = self.variables.free
        if self.constant is not None and self.constant[0] is J:
            return gradient[free], self.constant[1]
        reduced = np.take(J, free, axis=1) if isinstance(J, np.ndarray) else J[:, free]
        self.constant = J, reduced
        return gradient[free], reduced

    def whole_derivatives(self, x: Array) -> tuple[Array, AnyMatrix]:
        """The gradient and the Jacobian in all of the user's variables."""
        key = x.tobytes()
        if self.whole is not None and self.whole[0] == key:
            return self.whole[1:]
        kept = [] if self.fence is None else self.fence.jacobians(x)

        def jacobian(function: Function | Linear) -> AnyMatrix:
            if self.fence is not None:
                for block, J in zip(self.kept, kept, strict=True):
                    if function is block.function:
                        return J
                if isinstance(function, Function) and function.differences is not None:
                    return self.fence.differences(function, x, kept)
            return function.jacobian(x)

        gradient = matrices.dense(jacobian(self.objective))[0]
        if self.nonlinear or self.whole is None:
            parts = [jacobian(block.function) for block in self.filled]
            J = matrices.stack(parts, gradient.size)
        else:
            J = self.whole[2]
        self.whole = key, gradient, J
        return gradient, J

    def hessian(self, x: Array, weight: float, v: Array) -> AnyMatrix:
        terms = [f.hessian(x, v[rows]) for f, rows in self.nonlinear if f.has_hessian]
        if self.has_objective_hessian and (weight or not terms):
            terms.append(self.objective.hessian(x, np.array([weight])))
        H, free = matrices.add(terms), self.variables.free
        if not self.variables.fixed.size:
            return H
        return H[np.ix_(free, free)] if isinstance(H, np.ndarray) else H[free][:, free]

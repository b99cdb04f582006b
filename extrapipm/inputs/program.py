"""The user's nonlinear program, in the form that the loop asks for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from extrapipm.arrays import Array
from extrapipm.derivatives.choice import choose
from extrapipm.derivatives.sparse_differences import SparseDifferences
from extrapipm.inputs.accuracy import Accuracy
from extrapipm.inputs.assembly import Assembly
from extrapipm.inputs.bounds import ABSENT
from extrapipm.inputs.calls import Map, can_pickle, parallel_map
from extrapipm.inputs.constraints import Block
from extrapipm.inputs.functions import Function, Setting
from extrapipm.inputs.hessians import attach_hessian
from extrapipm.inputs.jacobians import Differenced, attach_differences
from extrapipm.inputs.limit_checks import largest_finite
from extrapipm.inputs.losses import Loss
from extrapipm.nlp.problem import AnyMatrix, State, Taylor

NO_ROWS = np.zeros(0)
FAR = 1e6  # a huge bound within this factor of x0 is meant as it stands


class NonlinearProgram:
    """Implements `Problem`: the blocks stacked, without the fixed variables.

    Any evaluation may raise `OutOfTime`, at the limit on time or on calls.
    """

    taylor: Taylor | None = None
    taylor_cost = 0.0
    observe: Callable[[Array, float, Array], None] | None = None  # is shown x, f and c
    hides_bounds = met_hidden_bound = False
    groups: list[Differenced]
    derivative_error = 0.0
    first_gradient: Array | None = None
    first_jacobian: AnyMatrix
    constant_jacobian: AnyMatrix | None = None

    def __init__(self, setting: Setting, objective: Function, blocks: list[Block]) -> None:
        self.setting, self.objective, self.blocks = setting, objective, blocks
        variables = self.variables = setting.variables
        self.x0, self.lb, self.ub = variables.x0, variables.lb, variables.ub
        self.loss = Loss(objective)
        self.other_x0, self.origin = variables.other_x0, setting.region.origin
        self.parts = [block.function for block in blocks if block.function.size]
        self.nonlinear = [
            (block.function, block.rows)
            for block in blocks
            if block.function.size and isinstance(block.function, Function)
        ]
        self.functions = [objective, *(function for function, _ in self.nonlinear)]
        self.low = np.concatenate([block.low for block in blocks]) if blocks else NO_ROWS
        self.high = np.concatenate([block.high for block in blocks]) if blocks else NO_ROWS
        self.row_limits = self.low, self.high  # the user's, whatever the loop is shown
        self.keep_feasible = np.zeros(self.low.size, bool)
        self.linear = ~self.keep_feasible
        for _, rows in self.nonlinear:
            self.linear[rows] = False
        self.jacobians, self.hessians = Assembly(variables), Assembly(variables)
        self.groups = []
        n = self.x0.size
        self.choice = choose(n, 1 if objective.jac else max(n, 1))
        if setting.allows is not None:  # the points that find a pattern might not be allowed
            self.choice = self.choice._replace(most_groups=0)
        self.limited_memory = self.choice.limited_memory
        if n and (missing := [function for function in self.functions if function.jac is None]):
            self.groups = attach_differences(missing, setting, self.choice.most_groups > 0)
            self.derivative_error = self.accuracy.relative_error()

    def attach_hessians(self) -> None:
        """Find the patterns, and settle which Hessians the loop is given."""
        differences = {group.functions[0]: group.differences for group in self.groups}
        for each in differences.values():
            if isinstance(each, SparseDifferences):
                each.analyse(self.x0)
        for function in self.functions if self.x0.size else ():
            if function.second is None:
                attach_hessian(function, differences.get(function), self.choice)
        self.has_objective_hessian = self.objective.second is not None
        self.has_row_hessian = self.linear.copy()
        for function, rows in self.nonlinear:
            if function.second is not None:
                self.has_row_hessian[rows] = True

    @contextmanager
    def spread_over(self, workers: int | Map) -> Iterator[None]:
        """Let `workers` evaluate the points of differences."""
        differenced = [function for function in self.functions if function.differenced]
        with parallel_map(workers, [function.fun for function in differenced]) as mapper:
            for function in differenced:
                # SciPy sends only the objective to the user's map, so scripts count on no more.
                if not callable(workers) or function is self.objective or can_pickle(function.fun):
                    function.map = mapper
            try:
                yield
            finally:
                for function in differenced:
                    function.map = None

    @cached_property
    def accuracy(self) -> Accuracy:
        k = self.objective.size
        places = {f: slice(rows.start + k, rows.stop + k) for f, rows in self.nonlinear}
        return Accuracy({self.objective: slice(0, k)} | places, self.groups, k + self.low.size)

    def refine_differences(self) -> bool:
        is_refined = sum(group.turn_central() for group in self.groups) > 0
        self.derivative_error = self.accuracy.relative_error()
        return is_refined

    def tune_differences(self) -> bool:
        is_tuned = self.accuracy.tune()
        self.derivative_error = self.accuracy.relative_error()
        return is_tuned

    def noise(self) -> tuple[float, Array] | None:
        if (noise := self.accuracy.noise()) is None:
            return None
        k = self.objective.size
        return float(np.linalg.norm(noise[:k] * self.loss.weights())), noise[k:]

    def gradient_error(self, weight: float, v: Array) -> Array:
        weights = np.concatenate((weight * self.loss.weights(), v))
        return self.accuracy.gradient_error(weights, self.x0.size)

    def hide_huge_limits(self) -> bool:
        """Show the loop no limit that likely stands for none, and say whether there was one."""
        if largest_finite(self.lb, self.ub, self.low, self.high) < ABSENT:
            return False
        huge = np.maximum(ABSENT, np.abs(self.x0) * FAR)
        self.lb = np.where(self.lb <= -huge, -np.inf, self.lb)
        self.ub = np.where(self.ub >= huge, np.inf, self.ub)
        is_range = self.low < self.high
        self.low = np.where(is_range & (self.low <= -ABSENT), -np.inf, self.low)
        self.high = np.where(is_range & (self.high >= ABSENT), np.inf, self.high)
        self.hides_bounds = True
        return True

    def show_huge_limits(self) -> None:
        self.lb, self.ub, self.hides_bounds = self.variables.lb, self.variables.ub, False
        self.low, self.high = self.row_limits

    def crosses_bound(self, x: Array) -> bool:
        crosses = bool((x < self.variables.lb).any() or (x > self.variables.ub).any())
        self.met_hidden_bound |= crosses
        return crosses

    def adopt_units(self, unit: Array, is_fresh: bool) -> None:
        """Size difference steps by them. A fresh start forgets what was learnt of the steps."""
        self.setting.region.adopt_units(unit, self.variables.x0)
        self.origin = self.setting.region.origin
        for group in self.groups:
            group.adopt_units(unit, is_fresh)

    def allows(self, x: Array) -> bool:
        """Whether the functions may be called at a point within the bounds."""
        return True

    def violations(self, c: Array) -> Array:
        low, high = self.row_limits
        return np.maximum(np.maximum(low - c, c - high), 0)

    def undefined(self) -> tuple[float, Array]:
        return np.nan, np.full(self.low.size, np.nan)

    def values(self, x: Array) -> tuple[float, Array]:
        if self.hides_bounds and self.crosses_bound(x):
            return self.undefined()
        f = self.loss.value(x)
        c = self.rows(x)
        if self.observe is not None:
            self.observe(x, f, c)
        return f, c

    def rows(self, x: Array) -> Array:
        if len(parts := self.parts) == 1:
            return parts[0].value(x)
        return np.concatenate([part.value(x) for part in parts]) if parts else NO_ROWS

    def confirm(self, state: State) -> None:
        """Give the state the values of the user's own functions, if others have stood for them."""

    def rest_at(self, x: Array) -> None:
        """Make x the point at which each of the user's functions last ran."""
        key = x.tobytes()
        for function in () if self.setting.is_exact else self.functions:
            if function.call_key != key:
                function.call(x, key)

    def derivatives(self, x: Array) -> tuple[Array, AnyMatrix]:
        found = self.assemble(self.each_jacobian, x)
        if self.first_gradient is None:
            self.first_gradient, self.first_jacobian = found
        return found

    def plain_derivatives(self, x: Array, steps: Array) -> tuple[Array, AnyMatrix]:
        """As `derivatives`, but with one forward difference of just these steps, and no checks."""

        def each_jacobian(x: Array) -> list[AnyMatrix]:
            plain: dict[object, AnyMatrix]
            plain = {f: J for group in self.groups for f, J in group.plain(x, steps)}
            return [
                plain[f] if f in plain else f.jacobian(x) for f in (self.objective, *self.parts)
            ]

        return self.assemble(each_jacobian, x)

    def each_jacobian(self, x: Array) -> list[AnyMatrix]:
        """The objective's, then each block's."""
        found = [self.objective.jacobian(x), *[part.jacobian(x) for part in self.parts]]
        # Functions that share their differences are all in the first group.
        if self.groups and (apart := self.groups[0].split_by_noise()) is not None:
            self.groups[:1] = apart
            self.accuracy.regroup()
            return self.each_jacobian(x)
        return found

    def assemble(
        self, each_jacobian: Callable[[Array], list[AnyMatrix]], x: Array
    ) -> tuple[Array, AnyMatrix]:
        slopes, *parts = each_jacobian(x)
        if self.groups or self.setting.has_narrow_type:
            self.derivative_error = self.accuracy.relative_error()
        if (J := self.constant_jacobian) is None:
            if self.nonlinear:
                J = self.jacobians.stack(parts)
            else:
                J = self.constant_jacobian = self.jacobians.stack_once(parts)
        return self.variables.free_part(self.loss.gradient(x, slopes)), J

    def hessian(self, x: Array, weight: float, v: Array) -> AnyMatrix:
        terms = [f.second(x, v[rows]) for f, rows in self.nonlinear if f.second is not None]
        if self.objective.second is not None and (weight or not terms):
            terms.append(self.objective.second(x, np.array((weight,))))
        return self.hessians.add(terms)

    @property
    def has_hessians(self) -> bool:
        return all(function.second is not None for function in self.functions)

    def hessian_kinds(self) -> str:
        """Where the parts of the Hessian came from."""
        estimate = "limited-memory quasi-Newton" if self.limited_memory else "quasi-Newton"
        kinds = [estimate if f.second is None else f.second.kind for f in self.functions]
        return " + ".join(dict.fromkeys(kinds))

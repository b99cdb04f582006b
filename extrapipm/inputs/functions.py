"""The objective, or one nonlinear constraint, as a function of the free variables."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import HessianUpdateStrategy

from extrapipm.arrays import Array
from extrapipm.core.interrupts import OutOfTime
from extrapipm.derivatives.digits import Digits
from extrapipm.derivatives.region import Region
from extrapipm.inputs.calls import Call, Map, chosen_errors, is_domain_error
from extrapipm.inputs.evaluator import Evaluator
from extrapipm.inputs.labels import Labels
from extrapipm.inputs.outputs import MatrixReader, read_output
from extrapipm.inputs.reading import wrong_shape
from extrapipm.inputs.variables import Variables
from extrapipm.nlp.problem import AnyMatrix
from extrapipm.options import Options

SCHEMES = ("2-point", "3-point", "cs")
BATCH = 256  # points that workers are given at once


class Setting:
    """What the functions of one run have in common."""

    allows: Callable[[Array], bool] | None = None  # whether keep_feasible admits a point
    has_narrow_type = False  # whether a function has returned fewer digits than a double has
    objective: "Function | None" = None  # which must run at a point before any other function

    def __init__(self, variables: Variables, options: Options, is_exact: bool = False) -> None:
        """`is_exact` vouches that the functions keep no state, and have right derivatives."""
        self.is_exact = is_exact
        self.variables, self.options = variables, options
        self.errors, self.deadline = chosen_errors(), options.deadline()

    @cached_property
    def region(self) -> Region:
        return Region(self.variables.lb, self.variables.ub, self.variables.x0)

    def check_time(self) -> None:
        if self.deadline < math.inf and time.perf_counter() > self.deadline:
            raise OutOfTime


class HessianSource(Protocol):
    kind: str  # as the result reports it

    def __call__(self, x: Array, weights: Array) -> AnyMatrix:
        """The Hessian of the weighted sum of the rows."""


def is_scheme(value: Any) -> bool:
    return isinstance(value, str) and value in SCHEMES


class Function(Evaluator):
    """Calls the user's `fun` and `jac`, checks what they return, counts them and keeps the last.

    The arguments are the user's own, unchecked. `prefix` leads their names in error messages, and
    is empty for the objective. What is not given is attached later, as `differenced` and `second`.
    """

    nhev = 0
    sparsity: Any = None
    relative_step: Any = None
    second: HessianSource | None = None
    map: Map | None = None

    def __init__(
        self,
        prefix: str,
        setting: Setting,
        fun: Any,
        args: tuple[Any, ...],
        jac: Any,
        hess: Any = None,
        labels: Labels | None = None,
        size: int | None = None,
    ) -> None:
        """Without a `size`, the function is called at x0 to find it."""
        if not callable(fun):
            raise ValueError(f"{prefix}fun must be callable, not {type(fun).__name__}")
        if not (callable(jac) or jac is None or jac is False or is_scheme(jac)):
            raise ValueError(f"{prefix}jac must be callable, None or one of {SCHEMES}, not {jac!r}")
        updated = hess is None or isinstance(hess, HessianUpdateStrategy)
        if not (updated or callable(hess) or is_scheme(hess)):
            raise ValueError(
                f"{prefix}hess must be callable, None, a HessianUpdateStrategy or one of "
                f"{SCHEMES}, not {hess!r}"
            )
        self.prefix, self.setting, self.variables = prefix, setting, setting.variables
        self.fun = Call(fun, args, setting.errors)
        self.jac = Call(jac, args, setting.errors) if callable(jac) else None
        self.hess = Call(hess, args, setting.errors) if callable(hess) and not updated else None
        self.jacobian_scheme: str | None = jac if isinstance(jac, str) else None
        self.hessian_scheme: str | None = hess if isinstance(hess, str) else None
        self.labels, self.digits = labels or Labels(), Digits(self.jac is None)
        if not (prefix or setting.is_exact):
            setting.objective = self
        self.leader = setting.objective
        self.size = -1 if size is None else size
        if size is None:
            self.size = self.value(self.variables.x0).size
        self.reader = MatrixReader(f"{prefix}jac", self.size, self.variables.whole.size)

    def read_values(self, output: Any) -> Array:
        values = read_output(f"{self.prefix}fun", output).ravel()
        self.setting.has_narrow_type |= self.digits.note_type(output)
        self.labels.note(f"the value of {self.prefix}fun", output)
        if values.size != self.size >= 0:
            expected = "a scalar" if self.size == 1 else f"({self.size},), as at x0,"
            shape = read_output(f"{self.prefix}fun", output).shape
            raise wrong_shape(f"the value of {self.prefix}fun", shape, expected)
        return values

    def undefined_on_bound(self, error: Exception, x: NDArray[Any], shape: Any) -> Array:
        """A bound that guards `math.log` or a quotient lets the solver land where it fails."""
        is_on_bound = ((x == self.variables.lb) | (x == self.variables.ub)).any()
        if not (is_on_bound and self.size >= 0 and is_domain_error(error)):
            raise error
        return np.full(shape, np.nan)

    def admits(self, x: NDArray[Any]) -> bool:
        self.setting.check_time()
        return not self.is_guarded or self.setting.allows is None or self.setting.allows(x.real)

    def sweep(self, points: Iterable[NDArray[Any]]) -> Iterator[NDArray[Any]]:
        if self.map is None:
            yield from map(self.probe, points)
            return
        remaining = iter(points)
        while batch := [(x, self.admits(x)) for x in islice(remaining, BATCH)]:
            inside = [self.variables.expand(x) for x, is_admitted in batch if is_admitted]
            self.count_calls(len(inside))
            self.call_key = None
            found = iter(self.map(self.fun.detached, inside) if inside else ())
            for x, is_admitted in batch:
                yield self.read_probe(x, next(found)) if is_admitted else np.full(self.size, np.nan)

    def note_jacobian(self, output: Any) -> None:
        self.setting.has_narrow_type |= self.digits.note_type(output)
        self.variables.labels.note(f"the value of {self.prefix}jac", output, -1)
        if self.size > 1:
            self.labels.note(f"the value of {self.prefix}jac", output)

    def probe_jacobian(self, x: Array) -> AnyMatrix:
        """The user's Jacobian at a point of a difference, or NaN if keep_feasible forbids it."""
        return self.given_jacobian(x) if self.admits(x) else np.full(self.reader.shape, np.nan)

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
from extrapipm.inputs.labels import Labels
from extrapipm.inputs.outputs import FLOAT, MatrixReader, read_output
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
        if self.deadline < math.inf and time.monotonic() > self.deadline:
            raise OutOfTime


class HessianSource(Protocol):
    kind: str  # as the result reports it

    def __call__(self, x: Array, weights: Array) -> AnyMatrix:
        """The Hessian of the weighted sum of the rows."""


def is_scheme(value: Any) -> bool:
    return isinstance(value, str) and value in SCHEMES


class Function:
    """Calls the user's `fun` and `jac`, checks what they return, counts them and keeps the last.

    The arguments are the user's own, unchecked. `prefix` leads their names in error messages, and
    is empty for the objective. What is not given is attached later, as `differenced` and `second`.
    """

    nfev = njev = nhev = 0
    sparsity: Any = None
    relative_step: Any = None
    differenced: Callable[[Array], AnyMatrix] | None = None
    second: HessianSource | None = None
    map: Map | None = None
    is_guarded = False  # whether it may be called only where keep_feasible holds
    follows_objective = True  # false if it decides where the objective may be called
    most_calls: float = math.inf
    is_out_of_calls = False
    on_probe: Callable[[Array, float], None] | None = None
    call_key: bytes | None = None  # the point at which `fun` last ran
    value_key: bytes | None = None
    jacobian_key: bytes | None = None
    last_value: Array
    last_jacobian: AnyMatrix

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
        self.size = -1 if size is None else size
        if size is None:
            self.size = self.value(self.variables.x0).size
        self.reader = MatrixReader(f"{prefix}jac", self.size, self.variables.whole.size)

    def read(self, output: Any) -> Array:
        if isinstance(output, float):
            values = np.array((output,))
        elif type(output) is np.ndarray and output.dtype is FLOAT:
            values = output.flatten()
        else:
            values = read_output(f"{self.prefix}fun", output).ravel()
            self.labels.note(f"the value of {self.prefix}fun", output)
            self.setting.has_narrow_type |= self.digits.note_type(output)
        if self.digits.is_open:
            self.digits.note_values(values)
        if values.size != self.size >= 0:
            expected = "a scalar" if self.size == 1 else f"({self.size},), as at x0,"
            shape = read_output(f"{self.prefix}fun", output).shape
            raise wrong_shape(f"the value of {self.prefix}fun", shape, expected)
        return values

    def call(self, x: NDArray[Any], key: bytes) -> Any:
        if self.prefix and self.follows_objective:
            self.run_objective(x, key)
        self.count_calls(1)
        self.call_key = key
        try:
            return self.fun(self.variables.expand(x))
        except (ArithmeticError, ValueError) as error:
            return self.undefined_on_bound(error, x, self.size)

    def count_calls(self, count: int) -> None:
        if self.nfev + count > self.most_calls:
            self.is_out_of_calls = True
            raise OutOfTime
        self.nfev += count

    def undefined_on_bound(self, error: Exception, x: NDArray[Any], shape: Any) -> Array:
        """A bound that guards `math.log` or a quotient lets the solver land where it fails."""
        is_on_bound = ((x == self.variables.lb) | (x == self.variables.ub)).any()
        if not (is_on_bound and self.size >= 0 and is_domain_error(error)):
            raise error
        return np.full(shape, np.nan)

    def run_objective(self, x: NDArray[Any], key: bytes) -> None:
        """A model that keeps state answers for the point at which its objective last ran."""
        objective = self.setting.objective
        if objective is not None and objective.call_key != key and x.dtype is FLOAT:
            if objective.value_key is None:  # the start, whose value is needed anyway
                objective.value(x)
            else:
                objective.probe(x)

    def value(self, x: Array) -> Array:
        if (key := x.tobytes()) != self.value_key:
            self.last_value, self.value_key = self.read(self.call(x, key)), key
        return self.last_value

    def admits(self, x: NDArray[Any]) -> bool:
        self.setting.check_time()
        return not self.is_guarded or self.setting.allows is None or self.setting.allows(x.real)

    def probe(self, x: NDArray[Any]) -> NDArray[Any]:
        """The value at a point of a difference, or NaN if keep_feasible forbids it."""
        if (self.is_guarded or self.setting.deadline < math.inf) and not self.admits(x):
            return np.full(self.size, np.nan)
        return self.read_probe(x, self.call(x, x.tobytes()))

    def read_probe(self, x: NDArray[Any], output: Any) -> NDArray[Any]:
        if x.dtype.kind == "c":
            return np.array(output, complex).ravel()
        values = self.read(output)
        if self.on_probe is not None:
            self.on_probe(x, values[0])
        return values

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

    def given_jacobian(self, x: Array) -> AnyMatrix:
        assert self.jac is not None
        self.run_objective(x, x.tobytes())
        self.njev += 1
        try:
            output = self.jac(self.variables.expand(x))
        except (ArithmeticError, ValueError) as error:
            return self.undefined_on_bound(error, x, self.reader.shape)
        if type(output) is not np.ndarray or output.dtype is not FLOAT:
            self.setting.has_narrow_type |= self.digits.note_type(output)
            self.variables.labels.note(f"the value of {self.prefix}jac", output, -1)
            if self.size > 1:
                self.labels.note(f"the value of {self.prefix}jac", output)
        return self.reader.read(output)

    def probe_jacobian(self, x: Array) -> AnyMatrix:
        """The user's Jacobian at a point of a difference, or NaN if keep_feasible forbids it."""
        return self.given_jacobian(x) if self.admits(x) else np.full(self.reader.shape, np.nan)

    def jacobian(self, x: Array) -> AnyMatrix:
        """The user's has a column for each variable, and differences for each free one."""
        if self.differenced is not None:
            return self.differenced(x)
        if self.jac is None:
            return np.zeros((self.size, x.size))
        if (key := x.tobytes()) != self.jacobian_key:
            self.last_jacobian, self.jacobian_key = self.given_jacobian(x), key
        return self.last_jacobian

"""The objective, or one nonlinear constraint, with derivatives from wherever they can be had."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse import csr_array

from extrapipm.arrays import Array
from extrapipm.derivatives.differences import Differences
from extrapipm.derivatives.digits import EPSILON, Digits
from extrapipm.derivatives.operators import OperatorReader, is_operator
from extrapipm.derivatives.stencil import Stencil, Sweep
from extrapipm.inputs.calls import Call, Map, Variables
from extrapipm.inputs.matrices import dense, read_derivative, read_output
from extrapipm.inputs.reading import read_matrix, read_vector, wrong_shape
from extrapipm.nlp.problem import AnyMatrix
from extrapipm.options import Options

SCHEMES = ("2-point", "3-point", "cs")
# A Hessian by differences is dense, and costs n gradients. Beyond this, updates are the better buy.
MOST_DIFFERENCED = 500


def is_scheme(value: Any) -> bool:
    return isinstance(value, str) and value in SCHEMES


class Function:
    """A vector function of the free variables. Its Jacobian has a column for each of the user's.

    The arguments are the user's own, unchecked. `prefix` leads their names in error messages, and
    is empty for the objective, whose `hess` takes no multipliers.
    """

    def __init__(
        self,
        prefix: str,
        variables: Variables,
        options: Options,
        bind: Callable[[Callable[..., Any]], Call],
        fun: Any,
        jac: Any,
        hess: Any = None,
        sparsity: Any = None,
        relative_step: Any = None,
    ) -> None:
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
        self.prefix, self.variables = prefix, variables
        self.fun, self.jac = bind(fun), bind(jac) if callable(jac) else None
        self.hess = bind(hess) if callable(hess) and not updated else None
        can_difference = self.jac and is_scheme(hess) and variables.x0.size <= MOST_DIFFERENCED
        self.hessian_scheme: str | None = hess if can_difference else None
        self.operators = OperatorReader(f"{prefix}hess", variables.whole.size)
        self.nfev = self.njev = self.nhev = 0
        self.digits = Digits()
        self.map: Map | None = None
        self.fence: Callable[[Array], bool] | None = None  # whether a point may be evaluated
        self.last: tuple[bytes, Array] | None = None
        self.size = -1 if prefix else 1
        if prefix:
            self.size = self.value(variables.x0).size
        self.differences: Differences | None = None
        if self.jac is None and self.size and variables.x0.size:
            # "2-point" is also what a NonlinearConstraint holds when the user made no choice.
            scheme = jac if jac in ("3-point", "cs") else options.finite_diff
            relative = options.finite_diff_rel_step if relative_step is None else relative_step
            self.differences = Differences(
                Stencil(self.sweep, self.size, variables.lb, variables.ub, self.pattern(sparsity)),
                scheme,
                variables.x0,
                self.read_steps("finite_diff_rel_step", relative),
                self.read_steps("eps", options.finite_diff_abs_step),
            )
        self.has_hessian = self.hess is not None or self.hessian_scheme is not None

    def read_steps(self, name: str, value: Any) -> Array | None:
        n = self.variables.whole.size
        if (steps := read_vector(name, value)) is None:
            return None
        if steps.size not in (1, n):
            raise wrong_shape(name, steps.shape, f"({n},) or a scalar")
        if not (np.isfinite(steps).all() and steps.all()):
            raise ValueError(f"{name} must be finite and not zero")
        return np.broadcast_to(np.abs(steps), n)[self.variables.free]

    def pattern(self, sparsity: Any) -> csr_array | None:
        name, shape = (
            f"{self.prefix}finite_diff_jac_sparsity",
            (self.size, self.variables.whole.size),
        )
        if (given := read_matrix(name, sparsity, shape[1])) is None:
            return None
        if (given.rows, given.columns) != shape:
            raise wrong_shape(name, (given.rows, given.columns), str(shape))
        pattern = csr_array(given.unwrap())[:, self.variables.free]
        pattern.eliminate_zeros()
        return pattern

    def read(self, output: Any) -> Array:
        values = read_output(f"{self.prefix}fun", output)
        self.digits.note(output, values if self.jac is None else None)
        if values.size != self.size >= 0:
            expected = f"({self.size},), as at x0," if self.prefix else "a scalar"
            raise wrong_shape(f"the value of {self.prefix}fun", values.shape, expected)
        return values.ravel()

    def value(self, x: Array) -> Array:
        key = x.tobytes()
        if self.last is None or self.last[0] != key:
            self.nfev += 1
            self.last = key, self.read(self.fun(self.variables.expand(x)))
        return self.last[1]

    def sweep(self, points: Iterable[NDArray[Any]]) -> Iterator[NDArray[Any]]:
        """The values at the points of a difference, with NaN at those beyond the fence."""
        fence, expand = self.fence, self.variables.expand
        allowed = (expand(x) if fence is None or fence(x.real) else None for x in points)
        if self.map is None:
            outputs = (x if x is None else (x.dtype, self.fun(x)) for x in allowed)
        else:
            listed = list(allowed)
            inside = [x for x in listed if x is not None]
            found = iter(self.map(self.fun.detached, inside) if inside else ())
            outputs = (x if x is None else (x.dtype, next(found)) for x in listed)
        for output in outputs:
            if output is None:
                yield np.full(self.size, np.nan)
                continue
            self.nfev += 1
            dtype, value = output
            yield np.array(value, complex).ravel() if dtype.kind == "c" else self.read(value)

    def given_jacobian(self, x: Array) -> AnyMatrix:
        assert self.jac is not None
        self.njev += 1
        output = self.jac(self.variables.expand(x))
        self.digits.note(output)
        return read_derivative(f"{self.prefix}jac", output, self.size, self.variables.whole.size)

    def jacobian(self, x: Array) -> AnyMatrix:
        """With differences, the columns of fixed variables are zero."""
        variables = self.variables
        if self.jac is not None:
            return self.given_jacobian(x)
        if self.differences is None:
            return np.zeros((self.size, variables.whole.size))
        self.njev += 1
        base = self.value(x)
        self.differences.set_precision(self.digits.precision)
        J = self.differences.jacobian(x, base)
        if not variables.fixed.size:
            return J
        if isinstance(J, np.ndarray):
            return variables.pad(J, 0.0)
        entries = J.data, variables.free[J.indices], J.indptr
        return csr_array(entries, (self.size, variables.whole.size))

    @property
    def derivative_error(self) -> float:
        if self.differences is not None:
            return self.differences.error
        return self.digits.precision if self.digits.precision > EPSILON else 0.0

    def hessian(self, x: Array, weights: Array) -> AnyMatrix:
        """The Hessian of the weighted sum of the rows, in all of the user's variables."""
        self.nhev += 1
        if self.hess is None:
            return self.differenced_hessian(x, weights)
        whole = self.variables.expand(x)
        output = self.hess(whole, weights.copy()) if self.prefix else self.hess(whole)
        if is_operator(output):
            H = self.operators.form(output)
        else:
            H = read_derivative(f"{self.prefix}hess", output, whole.size, whole.size)
        if not self.prefix:
            entries = H if isinstance(H, np.ndarray) else H.data
            entries *= weights[0]
        return H

    def gradient_sweep(self, weights: Array) -> Sweep:
        """The gradient of the weighted sum of the rows, as a function to take differences of."""

        def gradient(x: Array) -> Array:
            if self.fence is not None and not self.fence(x):
                return np.full(self.variables.whole.size, np.nan)
            return self.given_jacobian(x).T @ weights

        return lambda points: map(gradient, points)

    def differenced_hessian(self, x: Array, weights: Array) -> Array:
        variables, sweep = self.variables, self.gradient_sweep(weights)
        stencil = Stencil(sweep, variables.whole.size, variables.lb, variables.ub, None)
        differences = Differences(stencil, "2-point", variables.x0)
        differences.set_precision(self.digits.precision)
        (base,), central = sweep([x]), self.hessian_scheme != "2-point"
        slopes = stencil.estimate(x, base, differences.steps(x, central), central).slope
        H = variables.pad(dense(stencil.matrix(slopes)), 0.0)
        return (H + H.T) / 2

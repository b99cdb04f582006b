"""Where each function's Hessian comes from, if it is not left to quasi-Newton updates."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from extrapipm.arrays import Array
from extrapipm.derivatives.choice import Choice
from extrapipm.derivatives.coloured_hessian import ColouredHessian
from extrapipm.derivatives.constant_hessian import ConstantHessian
from extrapipm.derivatives.differences import Differences
from extrapipm.derivatives.operators import FEW_COLUMNS, ProductHessian
from extrapipm.derivatives.pattern import with_entries
from extrapipm.derivatives.region import generic
from extrapipm.derivatives.second_differences import SecondDifferences
from extrapipm.derivatives.stencil import Stencil, Sweep
from extrapipm.derivatives.steps import Steps
from extrapipm.inputs.assembly import dense
from extrapipm.inputs.functions import Function
from extrapipm.inputs.outputs import MatrixReader, read_output
from extrapipm.inputs.reading import wrong_shape
from extrapipm.nlp.problem import AnyMatrix

# A dense Hessian by differences costs n gradients. Beyond this, updates are the better buy.
MOST_DIFFERENCED = 500
PATTERN_REACH = 1e-2  # how far from x0, which may hide entries, an operator's pattern is read


class GivenHessian:
    """The user's `hess`, which returns a matrix or an operator."""

    kind = "exact"
    products: ProductHessian | None = None

    def __init__(self, function: Function) -> None:
        self.function, self.n = function, function.variables.whole.size
        self.reader = MatrixReader(f"{function.prefix}hess", self.n, self.n)

    def output(self, x: Array, weights: Array) -> Any:
        function = self.function
        assert function.hess is not None
        function.run_objective(x, x.tobytes())
        function.nhev += 1
        whole = function.variables.expand(x)
        return function.hess(whole, weights.copy()) if function.prefix else function.hess(whole)

    def is_worth_forming(self, x: Array) -> bool:
        """Whether it is a matrix, or an operator that is small or sparse."""
        function = self.function
        point = function.setting.region.nearby(x, PATTERN_REACH)[0]
        output = self.output(point if function.admits(point) else x, generic(function.size))
        if not isinstance(output, LinearOperator):
            return True
        self.products = ProductHessian(self.n)
        return self.products.analyse(self.product_of(output))

    def product_of(self, operator: LinearOperator) -> Callable[[Array], Array]:
        name, self.kind = self.reader.name, "products"
        if operator.shape != self.reader.shape:
            raise wrong_shape(f"the value of {name}", operator.shape, str(self.reader.shape))

        def product(p: Array) -> Array:
            self.function.setting.check_time()
            return read_output(name, operator.matvec(p.copy())).ravel()

        return product

    def __call__(self, x: Array, weights: Array) -> AnyMatrix:
        output = self.output(x, weights)
        if isinstance(output, LinearOperator):
            self.products = self.products or ProductHessian(self.n)
            H = self.products.form(self.product_of(output))
        else:
            if type(output) is not np.ndarray:
                for axis in (0, -1):
                    self.function.variables.labels.note(self.reader.name, output, axis)
            H = self.reader.read(output)
        if self.function.prefix or weights[0] == 1:
            return H
        return H * weights[0] if isinstance(H, np.ndarray) else with_entries(H, H.data * weights[0])


class DenseHessian:
    """Differences of the user's `jac` along each variable, where `hess` names a scheme."""

    kind = "differences"

    def __init__(self, function: Function, central: bool) -> None:
        region, self.function, self.central = function.setting.region, function, central
        self.steps = Steps(region, function.variables.x0, None, None)

    def __call__(self, x: Array, weights: Array) -> Array:
        function = self.function
        function.nhev += 1
        self.steps.precision = function.digits.precision
        stencil = Stencil(gradient_sweep(function, weights), x.size, function.setting.region)
        base = function.variables.free_part(function.jacobian(x).T @ weights)
        slopes = stencil.estimate(x, base, self.steps.at(x, self.central), self.central).slope
        H = slopes.reshape(x.size, x.size)
        return (H + H.T) / 2


class SparseHessian:
    """Coloured differences, of the user's `jac` or of the values."""

    kind = "coloured differences"

    def __init__(self, function: Function, source: ColouredHessian | SecondDifferences) -> None:
        self.function, self.source = function, source

    def __call__(self, x: Array, weights: Array) -> AnyMatrix:
        self.function.nhev += 1
        return self.source(x, weights, self.function.jacobian(x))


class QuadraticHessian:
    """Differences of a dense quadratic's gradient."""

    kind = "differences"

    def __init__(self, function: Function) -> None:
        self.function, region = function, function.setting.region
        self.source = ConstantHessian(lambda x: self.row(function.probe_jacobian(x)), region)

    def row(self, J: AnyMatrix) -> Array:
        return self.function.variables.free_part(dense(J)[0])

    def __call__(self, x: Array, weights: Array) -> Array:
        self.function.nhev += 1
        return weights[0] * self.source(x, self.row(self.function.jacobian(x)))


def gradient_sweep(function: Function, weights: Array) -> Sweep:
    """The gradient of the weighted sum of the rows, as a function to take differences of."""
    free_part = function.variables.free_part
    return partial(map, lambda x: free_part(function.probe_jacobian(x).T @ weights))


def attach_hessian(function: Function, differences: Differences | None, choice: Choice) -> None:
    variables = function.variables
    x0, most_groups = variables.x0, choice.most_groups
    if function.hess is not None:
        given = GivenHessian(function)
        if variables.whole.size <= FEW_COLUMNS or given.is_worth_forming(x0):
            function.second = given
        return
    if most_groups and function.jac is not None:
        position, region = variables.position(), function.setting.region
        coloured = ColouredHessian(function.probe_jacobian, variables.free, position, region)
        if coloured.analyse(x0, most_groups):
            function.second = SparseHessian(function, coloured)
            return
        if choice.forms_constant and function.size == 1:
            quadratic = QuadraticHessian(function)
            if quadratic.source.analyse(x0):
                function.second = quadratic
                return
    elif most_groups and differences is not None:
        is_free = differences.steps.adapts and differences.scheme in ("auto", "3-point")
        if is_free and (second := SecondDifferences(differences)).analyse(x0, most_groups):
            function.second = SparseHessian(function, second)
    if function.jac and function.hessian_scheme and x0.size <= MOST_DIFFERENCED:
        function.second = DenseHessian(function, function.hessian_scheme != "2-point")

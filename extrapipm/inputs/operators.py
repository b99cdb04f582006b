"""A `jac` that returns a `LinearOperator`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from extrapipm.arrays import Array
from extrapipm.derivatives.operators import FEW_COLUMNS, ProductJacobian
from extrapipm.inputs.functions import Setting
from extrapipm.inputs.outputs import read_output


class OperatorEntries:
    """Calls `jac`, and turns an operator into a matrix: a sparse one, if a few products find it."""

    products: ProductJacobian | None = None
    is_dense = False

    def __init__(self, jac: Callable[..., Any], setting: Setting) -> None:
        self.jac, self.setting = jac, setting

    def __call__(self, *arguments: Any) -> Any:
        if not isinstance(J := self.jac(*arguments), LinearOperator):
            return J

        def checked(multiply: Callable[[Array], Any]) -> Callable[[Array], Array]:
            def product(p: Array) -> Array:
                self.setting.check_time()
                return read_output("jac", multiply(p.copy())).ravel()

            return product

        m, n = J.shape
        if n > FEW_COLUMNS and not self.is_dense:
            if self.products is None or self.products.shape != J.shape:
                self.products = ProductJacobian(m, n)
            if (matrix := self.products.form(checked(J.matvec), checked(J.rmatvec))) is not None:
                return matrix
            self.is_dense = True
        if m < n:
            return np.array([checked(J.rmatvec)(np.eye(1, m, i)[0]) for i in range(m)])
        return np.array([checked(J.matvec)(np.eye(1, n, j)[0]) for j in range(n)]).T

"""A CasADi program's values and derivatives, built once and evaluated in arrays of their own."""

from typing import Any, NamedTuple

import casadi
import numpy as np

from extrapipm.arrays import Array
from extrapipm.derivatives.pattern import Pattern
from extrapipm.interop._callbacks import is_quicker_dense


class Expressions(NamedTuple):
    """Dense columns but for p. v stands for the multipliers of g."""

    x: Any
    p: Any
    v: Any
    f: Any
    g: Any


def read_expressions(oracle: casadi.Function) -> Expressions:
    x, p = oracle.sx_in() if oracle.is_a("SXFunction") else oracle.mx_in()
    f, g = (casadi.densify(casadi.vec(each)) for each in oracle.call([x, p], True))
    if f.numel() > 1:
        raise ValueError(f"f must be a scalar, but has {f.numel()} entries")
    if not (x.is_dense() and x.is_column() and x.numel()):
        raise ValueError(f"x must be a dense column of symbols, not {x.dim(True)}")
    return Expressions(x, p, type(x).sym("v", g.numel()), f if f.numel() else type(x)(0), g)


def parameter_multipliers(model: Expressions) -> "Buffered":
    """`lam_p`, from x, p and v."""
    x, p, v, f, g = model
    rates = casadi.project(-casadi.gradient(f + casadi.dot(v, g), p), p.sparsity())
    arrays = [np.zeros(each.nnz()) for each in (x, p, v)]
    return Buffered(casadi.Function("lam_p", [x, p, v], [rates]), arrays)


class Buffered:
    """A CasADi function that reads `inputs` and writes `outputs` in place."""

    def __init__(self, function: casadi.Function, inputs: list[Array]) -> None:
        self.inputs = inputs
        self.outputs = [np.zeros(function.nnz_out(k)) for k in range(function.n_out())]
        self.buffer, self.evaluate = function.buffer()
        for k, array in enumerate(inputs):
            self.buffer.set_arg(k, array.data)
        for k, array in enumerate(self.outputs):
            self.buffer.set_res(k, array.data)
        self.point: bytes | None = None

    def __call__(self) -> list[Array]:
        """NaN where CasADi cannot evaluate, as when an integrator fails."""
        try:
            self.evaluate()
            has_failed = self.buffer.ret()
        except RuntimeError:
            has_failed = True
        if has_failed:
            for array in self.outputs:
                array.fill(np.nan)
        return self.outputs

    def at(self, x: Array) -> list[Array]:
        """For outputs that are asked for one at a time. Clear `point` if another input changes."""
        if (point := x.tobytes()) != self.point:
            self.inputs[0][:] = x
            self()
            self.point = point
        return self.outputs


class ByRows:
    """A symbolic matrix as the column of its entries by rows, and the way back."""

    def __init__(self, matrix: Any) -> None:
        self.shape, self.pattern = matrix.shape, None
        transposed = matrix.T  # CasADi stores by columns
        if is_quicker_dense(self.shape, matrix.nnz()):
            self.entries = casadi.densify(transposed)
        else:
            columns, rows = np.array(transposed.sparsity().get_triplet(), dtype=np.int64)
            self.entries, self.pattern = transposed, Pattern.of(self.shape, rows, columns)

    def matrix(self, entries: Array) -> Any:
        return entries.reshape(self.shape) if self.pattern is None else self.pattern.matrix(entries)


class Functions:
    """What is returned lasts until the next call. The solver copies what it keeps."""

    def __init__(self, model: Expressions, exact: bool, options: dict[str, Any]) -> None:
        """`options` are for CasADi's functions."""
        x, p, v, f, g = model
        self.m, self.has_hessians = g.numel(), exact
        self.x, self.p, self.v = arrays = [np.zeros(each.nnz()) for each in (x, p, v)]

        def build(name: str, *outputs: Any) -> Buffered:
            return Buffered(casadi.Function(name, [x, p, v], list(outputs), options), arrays)

        self.jacobian_form = ByRows(casadi.jacobian(g, x))
        gradient = casadi.densify(casadi.gradient(f, x))
        self.values = build("values", f, g)
        self.slopes = build("slopes", gradient, self.jacobian_form.entries)
        if exact:
            self.objective_form = ByRows(casadi.hessian(f, x)[0])
            self.constraint_form = ByRows(casadi.hessian(casadi.dot(v, g), x)[0])
            self.objective_entries = build("objective_hessian", self.objective_form.entries)
            self.constraint_entries = build("constraint_hessian", self.constraint_form.entries)

    def set_parameters(self, p: Array) -> None:
        self.p[:] = p
        self.values.point = self.slopes.point = None

    def objective(self, x: Array) -> float:
        return self.values.at(x)[0][0]

    def constraints(self, x: Array) -> Array:
        return self.values.at(x)[1]

    def gradient(self, x: Array) -> Array:
        return self.slopes.at(x)[0]

    def jacobian(self, x: Array) -> Any:
        return self.jacobian_form.matrix(self.slopes.at(x)[1])

    def objective_hessian(self, x: Array) -> Any:
        self.x[:] = x
        return self.objective_form.matrix(self.objective_entries()[0])

    def constraint_hessian(self, x: Array, v: Array) -> Any:
        self.x[:], self.v[:] = x, v
        return self.constraint_form.matrix(self.constraint_entries()[0])

"""Directions and gradients in the space of a QP's data, by the names of quadprog's arguments."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse import csr_array

from extrapipm.arrays import Array
from extrapipm.inputs import conversion
from extrapipm.inputs.bounds import read_limits
from extrapipm.inputs.qp import Inputs
from extrapipm.inputs.qp_forms import Block, read_blocks
from extrapipm.inputs.reading import read_matrix, wrong_shape
from extrapipm.linalg.matrix import Matrix
from extrapipm.qp.program import Program
from extrapipm.qp.sensitivity import Sensitivity


def read_tangent(inputs: Inputs, changes: dict[str, Any]) -> Program:
    """A program of the same shape whose data are the changes, and zero where none is given."""
    n, k, e = inputs.program.n, inputs.inequalities, inputs.equalities
    given = {name: value for name, value in changes.items() if value is not None}
    matrices = {}
    for name, rows in (("H", n), ("A", k), ("Aeq", e)):
        matrix = read_matrix(name, given.pop(name, None), n) or conversion.empty(rows, n)
        if (shape := (matrix.rows, matrix.columns)) != (rows, n):
            raise wrong_shape(name, shape, f"({rows}, {n})")
        matrices[name] = matrix
    still = [
        Block(name, conversion.empty(M.rows, n), np.zeros(M.rows), np.zeros(M.rows), True)
        for name, M, *_ in inputs.blocks
    ]
    blocks = read_blocks(given.pop("constraints", ()), read_rates) or still
    if [block.matrix.rows for block in blocks] != [block.matrix.rows for block in still]:
        raise ValueError("constraints must have the shapes of the program's own")
    sizes = {"f": n, "b": k, "beq": e, "lb": n, "ub": n}
    f, b, beq, lb, ub = (given.pop(name, np.zeros(size)) for name, size in sizes.items())
    if given:
        raise TypeError(f"jvp() got an unexpected argument {min(given)!r}")
    H = conversion.symmetrized(matrices["H"])[0]
    return Inputs(H, f, matrices["A"], b, matrices["Aeq"], beq, lb, ub, None, blocks).program


def read_rates(name: str, lb: Any, ub: Any, rows: int) -> tuple[Array, Array]:
    """The rates of a constraint's limits, which may be in either order."""
    return read_limits(lb, rows, -np.inf, f"{name}.lb"), read_limits(ub, rows, np.inf, f"{name}.ub")


def outer_sum(pattern: Matrix | None, a: Array, b: Array, c: Array, d: Array) -> Any:
    """a b' + c d', dense or on a sparse pattern."""
    if pattern is None:
        return np.outer(a, b) + np.outer(c, d)
    i, j = pattern.unwrap().nonzero()
    return csr_array((a[i] * b[j] + c[i] * d[j], (i, j)), (a.size, b.size))


def describe_gradient(
    inputs: Inputs, sensitivity: Sensitivity, adjoint: tuple[Array, Array]
) -> OptimizeResult:
    program, x, side = inputs.program, sensitivity.x, sensitivity.side
    n, (for_cost, for_limits) = program.n, adjoint
    lower, upper = np.where(side > 0, for_limits, 0.0), np.where(side < 0, for_limits, 0.0)

    def for_rows(matrix: Matrix | None, is_sparse: bool, rows: slice) -> Any:
        multipliers = sensitivity.multipliers[rows]
        return outer_sum(
            matrix if is_sparse else None, -multipliers, for_cost, -for_limits[rows], x
        )

    first, last = n + inputs.inequalities, n + inputs.inequalities + inputs.equalities
    gradient = OptimizeResult(
        H=outer_sum(program.H if inputs.sparse_H else None, for_cost / 2, x, x, for_cost / 2),
        f=for_cost,
        A=for_rows(inputs.A, inputs.sparse_A, slice(n, first)),
        b=for_limits[n:first],
        Aeq=for_rows(inputs.Aeq, inputs.sparse_Aeq, slice(first, last)),
        beq=for_limits[first:last],
        lb=lower[:n],
        ub=upper[:n],
    )
    for block in inputs.blocks:
        rows, last = slice(last, last + block.matrix.rows), last + block.matrix.rows
        for_matrix = for_rows(block.matrix, block.is_sparse, rows)
        part = OptimizeResult(A=for_matrix, lb=lower[rows], ub=upper[rows])
        gradient.setdefault("constraints", []).append(part)
    return gradient

"""quadprog's arguments in the forms that are not plain arrays."""

from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint
from scipy.sparse import coo_array, issparse

from extrapipm.arrays import Array
from extrapipm.inputs import conversion, reading
from extrapipm.inputs.bounds import read_row_limits
from extrapipm.inputs.labels import Labels
from extrapipm.linalg.matrix import Matrix
from extrapipm.options import warn

# The arguments that share an axis, each with which of its own axes that is.
SHARED_AXES = (
    [(name, -1) for name in ("H", "C", "A", "Aeq")]
    + [(name, 0) for name in ("H", "f", "lb", "ub", "bounds", "x0")],
    [("A", 0), ("b", 0)],
    [("Aeq", 0), ("beq", 0)],
    [("C", 0), ("d", 0)],
)


class Block(NamedTuple):
    """The rows of one LinearConstraint."""

    name: str
    matrix: Matrix
    low: Array
    high: Array
    is_sparse: bool


def read_matrix(name: str, value: Any, columns: int, borrow: bool) -> Matrix | None:
    """A sparse matrix that is mostly filled becomes a dense one."""
    if issparse(value) and len(shape := value.shape) == 2:
        return reading.read_sparse(name, value, shape[0], shape[1], True) if all(shape) else None
    return reading.read_matrix(name, value, columns, borrow)


def with_labels(labelled: dict[str, Any], name: str, value: Any) -> dict[str, Any]:
    """The axes of one more pandas argument, unless they are at odds with those of the others."""
    labelled = labelled | {name: SimpleNamespace(axes=getattr(value, "axes", None))}
    for sharing in SHARED_AXES:
        labels = Labels()
        for argument, axis in sharing:
            labels.note(argument, labelled.get(argument), axis)
    return labelled


def read_start(value: Any, n: int, name: str = "x0") -> Array | None:
    if (vector := reading.read_vector(name, value)) is None:
        return None
    if vector.size != n:
        raise reading.wrong_shape(name, vector.shape, f"({n},)")
    if not np.isfinite(vector).all():
        raise ValueError(f"{name} contains NaN or inf")
    return vector.copy()


def warn_of_asymmetry(H: Any) -> None:
    rows, columns = coo_array(H if issparse(H) else reading.real_array("H", H)).nonzero()
    hint = " It is triangular: if it holds one half of a symmetric matrix, pass both halves."
    is_triangular = (rows <= columns).all() or (rows >= columns).all()
    warn(f"H is not symmetric, so (H + H') / 2 is used.{hint if is_triangular else ''}")


def read_blocks(
    constraints: Any, read_sides: Callable[..., tuple[Array, Array]] = read_row_limits
) -> list[Block]:
    if type(constraints) is list and constraints and type(constraints[0]) is Block:
        return constraints
    if constraints is None:
        return []
    many = isinstance(constraints, Iterable) and not isinstance(constraints, dict | str)
    blocks = []
    for i, constraint in enumerate(constraints if many else [constraints]):
        name = f"constraints[{i}]"
        if not isinstance(constraint, LinearConstraint):
            raise ValueError(f"{name} must be a LinearConstraint, not {type(constraint).__name__}")
        matrix = read_matrix(f"{name}.A", constraint.A, 0, False)
        if matrix is None:
            matrix = conversion.empty(0, constraint.A.shape[-1])
        low, high = read_sides(name, constraint.lb, constraint.ub, matrix.rows)
        blocks.append(Block(name, matrix, low, high, issparse(constraint.A)))
    return blocks


def count_variables(
    A: Matrix | None, Aeq: Matrix | None, blocks: list[Block], lb: Matrix | None, ub: Matrix | None
) -> int:
    sizes = [M.columns for M in (A, Aeq, *(block.matrix for block in blocks)) if M is not None]
    n = sizes[0] if sizes else max(0 if limit is None else limit.columns for limit in (lb, ub))
    if not n:
        raise ValueError("H and f are both absent, and no other argument has any variable")
    return n

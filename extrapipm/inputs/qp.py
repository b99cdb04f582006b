"""quadprog's arguments, checked and gathered into one Program."""

from collections.abc import Callable, Iterable
from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint
from scipy.sparse import coo_array, issparse

from extrapipm.arrays import Array
from extrapipm.inputs import conversion
from extrapipm.inputs.bounds import read_bounds, read_row_limits
from extrapipm.inputs.reading import read_matrix, read_vector, real_array, wrong_shape
from extrapipm.linalg.matrix import Matrix
from extrapipm.options import warn
from extrapipm.qp.program import Program

ROUNDED_ASYMMETRY = 1e-6  # of the largest entry of H: single precision leaves less than this


class Block(NamedTuple):
    """The rows of one LinearConstraint."""

    name: str
    matrix: Matrix
    low: Array
    high: Array
    is_sparse: bool


class Inputs:
    """The program's rows are those of A, then of Aeq, then of each of `blocks`.

    Inputs that do not outlive the call may `borrow` the user's dense matrices.
    """

    __slots__ = (
        "A",
        "Aeq",
        "blocks",
        "equalities",
        "has_f",
        "inequalities",
        "lb",
        "program",
        "sparse",
        "ub",
    )
    program: Program
    sparse: tuple[bool, bool, bool]

    def __init__(
        self,
        H: Any,
        f: Any,
        A: Any,
        b: Any,
        Aeq: Any,
        beq: Any,
        lb: Any,
        ub: Any,
        bounds: Any,
        constraints: Any,
        earlier: "Inputs | None" = None,
        borrow: bool = False,
    ) -> None:
        was = earlier.sparse if earlier else (True, True, True)
        self.sparse = is_sparse(H, was[0]), is_sparse(A, was[1]), is_sparse(Aeq, was[2])
        f = read_vector("f", f)
        H = read_hessian(H, borrow)
        n = len(f) if f is not None else H.rows if H is not None else None
        A, Aeq = read_matrix("A", A, n, borrow), read_matrix("Aeq", Aeq, n, borrow)
        b, beq = read_vector("b", b, inf), read_vector("beq", beq)
        lb, ub = read_vector("lb", lb, -inf), read_vector("ub", ub, inf)
        blocks = [] if type(constraints) is tuple and not constraints else read_blocks(constraints)
        if n is None:
            n = count_variables(A, Aeq, blocks, lb, ub)
        if H is not None and H.rows != n:
            raise ValueError(
                f"f has shape ({n},), but H is {H.rows} by {H.rows}: ({H.rows},) is expected"
            )
        if bounds is not None:
            if lb is not None or ub is not None:
                raise ValueError("give either bounds, or lb and ub")
            lb, ub = read_bounds(bounds, n)
        for name, limit in (("lb", lb), ("ub", ub)):
            if limit is not None and len(limit) != n and len(limit) != 1:
                raise wrong_shape(name, limit.shape, f"({n},) or a scalar")
        k = self.inequalities = count_rows("A", A, "b", b, n)
        e = self.equalities = count_rows("Aeq", Aeq, "beq", beq, n)
        lower = [("lb", lb, n, False), ("b", None, k, False), ("beq", beq, e, True)]
        upper = [("ub", ub, n, False), ("b", b, k, False), ("beq", beq, e, True)]
        matrices = [M for M in (A, Aeq) if M is not None]
        for name, matrix, low, high, _ in blocks:
            matrices.append(matrix)
            rows = count_rows(f"{name}.A", matrix, f"{name}.lb", low, n)
            lower.append((f"{name}.lb", low, rows, False))
            upper.append((f"{name}.ub", high, rows, False))

        self.A, self.Aeq, self.blocks = A, Aeq, blocks
        # What was absent, or a scalar, stays so when the number of variables changes.
        self.has_f, self.lb, self.ub = (
            f is not None,
            None if lb is None else lb.copy(),
            None if ub is None else ub.copy(),
        )
        same_rows = earlier is not None and earlier.has_rows(A, Aeq, blocks, n)
        self.program = Program(
            conversion.empty(n, n) if H is None else H,
            np.zeros(n) if f is None else conversion.finite_copy("f", f),
            earlier.program.A if earlier and same_rows else conversion.stack(matrices, n),
            conversion.stack_limits(lower, -inf),
            conversion.stack_limits(upper, inf),
        )

    def has_rows(self, A: Matrix | None, Aeq: Matrix | None, blocks: list[Block], n: int) -> bool:
        same_blocks = blocks is self.blocks or not (blocks or self.blocks)
        return A is self.A and Aeq is self.Aeq and same_blocks and n == self.program.n

    def replace(self, changes: dict[str, Any]) -> "Inputs":
        """New inputs with some arguments changed. The matrices that stay are shared."""
        program = self.program
        n, upper = program.n, program.upper
        first_equality = n + self.inequalities
        keeps_limits = "bounds" not in changes
        arguments: dict[str, Any] = {
            "H": program.H,
            "f": program.f if self.has_f else None,
            "A": self.A,
            "b": upper[n:first_equality],
            "Aeq": self.Aeq,
            "beq": upper[first_equality : first_equality + self.equalities],
            "lb": self.lb if keeps_limits else None,
            "ub": self.ub if keeps_limits else None,
            "bounds": None,
            "constraints": self.blocks or (),
        }
        if "f" in changes and not program.H.size and np.size(changes["f"]) != n:
            arguments["H"] = None
        return Inputs(**arguments | changes, earlier=self)

    def name_limit(self, index: int, upper: bool) -> str:
        """The user's name for one limit of the program."""
        row = index - self.program.n
        if row < 0:
            return f"{'ub' if upper else 'lb'}[{index}]"
        sizes = [("A", self.inequalities), ("Aeq", self.equalities)]
        for name, size in sizes + [(block.name, block.matrix.rows) for block in self.blocks]:
            if row < size:
                return f"row {row} of {name}"
            row -= size
        raise IndexError(index)


def is_sparse(value: Any, was_sparse: bool) -> bool:
    """Whether a gradient for this matrix should be. An absent one has no entries to vary."""
    if type(value) is Matrix:  # kept from earlier inputs
        return was_sparse
    return type(value) is not np.ndarray and (value is None or issparse(value))


def read_start(value: Any, n: int, name: str = "x0") -> Array | None:
    if (vector := read_vector(name, value)) is None:
        return None
    if vector.size != n:
        raise wrong_shape(name, vector.shape, f"({n},)")
    return conversion.finite_copy(name, vector)


def read_hessian(value: Any, borrow: bool) -> Matrix | None:
    H = read_matrix("H", value, None, borrow)
    if H is None or H is value:
        return H
    if H.rows != H.columns:
        shape = value.shape if issparse(value) else np.shape(value)
        raise wrong_shape("H", shape, "a square matrix (n, n)")
    H, asymmetry = conversion.symmetrized(H)
    if asymmetry and asymmetry > ROUNDED_ASYMMETRY * np.abs(H.data).max(initial=0):
        rows, columns = coo_array(value if issparse(value) else real_array("H", value)).nonzero()
        hint = (
            " It is triangular: if it holds one half of a symmetric matrix, pass both halves."
            if (rows <= columns).all() or (rows >= columns).all()
            else ""
        )
        warn(f"H is not symmetric, so (H + H') / 2 is used.{hint}")
    return H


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
        matrix = read_matrix(f"{name}.A", constraint.A, None)
        if matrix is None:
            matrix = conversion.empty(0, constraint.A.shape[-1])
        low, high = read_sides(name, constraint.lb, constraint.ub, matrix.rows)
        blocks.append(Block(name, matrix, low, high, issparse(constraint.A)))
    return blocks


def count_variables(
    A: Matrix | None, Aeq: Matrix | None, blocks: list[Block], lb: Array | None, ub: Array | None
) -> int:
    sizes = [M.columns for M in (A, Aeq, *(block.matrix for block in blocks)) if M is not None]
    n = sizes[0] if sizes else max(0 if limit is None else len(limit) for limit in (lb, ub))
    if not n:
        raise ValueError("H and f are both absent, and no other argument has any variable")
    return n


def count_rows(name: str, matrix: Matrix | None, side_name: str, side: Array | None, n: int) -> int:
    rows = 0 if matrix is None else matrix.rows
    if matrix is not None and rows and matrix.columns != n:
        raise wrong_shape(name, (rows, matrix.columns), f"({rows}, {n}), one column a variable,")
    size = 0 if side is None else len(side)
    if size != rows:
        raise wrong_shape(side_name, (size,), f"({rows},), one entry for each row of {name},")
    return rows

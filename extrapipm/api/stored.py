"""What a pickled `QuadraticProgram` holds.

Format 2 is a dict of numbers, strings and arrays, beside the user's own callback. Format 1, of
release 0.1, is the object's attributes, which name private classes. Those must stay importable:

    extrapipm.quadratic: QuadraticProgram       as releases 0.1 and 0.2 name the class
    extrapipm.model.qp_input: Inputs, Block     stand-ins from this module
    extrapipm.qp.program: Program               with the same constructor
    extrapipm.linalg.matrix: Matrix             with the same constructor
    extrapipm.options: Options
    extrapipm.diagnostics: Extrapolation        which every pickled result names too
"""

import sys
from collections.abc import Callable
from dataclasses import fields
from types import ModuleType
from typing import Any, NamedTuple

from scipy.sparse import csr_array

from extrapipm.arrays import Array
from extrapipm.inputs.conversion import empty
from extrapipm.inputs.qp import Inputs
from extrapipm.inputs.qp_forms import Block, read_matrix
from extrapipm.linalg.matrix import Matrix
from extrapipm.options import Options
from extrapipm.qp.solution import Solution

FORMAT = 2
MATRICES, VECTORS = ("H", "A", "Aeq"), ("f", "b", "beq", "lb", "ub")


class State(NamedTuple):
    inputs: Inputs
    options: Options
    callback: Callable[..., Any] | None
    x0: Array | None
    last: Solution | None = None
    is_solved: bool = False


def pack_matrix(M: Matrix | None, is_sparse: bool) -> dict[str, Any] | None:
    if M is None:
        return None
    arrays = {"data": M.data, "indices": M.indices, "indptr": M.indptr}
    return {"shape": (M.rows, M.columns), "given_sparse": is_sparse} | arrays


def unpack_matrix(packed: dict[str, Any] | None) -> Any:
    """As the user gave it, so that it passes the same checks."""
    if packed is None:
        return None
    if packed["indices"] is None:
        dense = packed["data"].reshape(packed["shape"])
        return csr_array(dense) if packed["given_sparse"] else dense
    sparse = csr_array((packed["data"], packed["indices"], packed["indptr"]), packed["shape"])
    sparse.check_format(full_check=True)
    return sparse if packed["given_sparse"] else sparse.toarray()


def pack_block(block: Block) -> dict[str, Any]:
    return {"A": pack_matrix(block.matrix, block.is_sparse), "lb": block.low, "ub": block.high}


def unpack_block(number: int, packed: dict[str, Any]) -> Block:
    name, A = f"constraints[{number}]", packed["A"]
    matrix = read_matrix(f"{name}.A", unpack_matrix(A), 0, False) or empty(*A["shape"])
    return Block(name, matrix, packed["lb"], packed["ub"], A["given_sparse"])


def pack(state: State) -> dict[str, Any]:
    inputs, last = state.inputs, state.last
    return {
        "format": FORMAT,
        **{M: pack_matrix(getattr(inputs, M), getattr(inputs, f"sparse_{M}")) for M in MATRICES},
        **{name: (vector := getattr(inputs, name)) and vector.data for name in VECTORS},
        "constraints": [pack_block(block) for block in inputs.blocks],
        "options": dict(vars(state.options)),
        "callback": state.callback,
        "x0": state.x0,
        "last": last and (last.x, last.multipliers),
        "is_solved": state.is_solved,
    }


def unpack(packed: dict[str, Any]) -> State:
    if "format" not in packed:
        packed = from_format_1(packed)
    if packed["format"] > FORMAT:
        raise ValueError(
            f"this QuadraticProgram was stored in format {packed['format']}, by a later release. "
            f"This one reads formats up to {FORMAT}: upgrade extrapipm."
        )
    data = {name: unpack_matrix(packed[name]) for name in MATRICES}
    data |= {name: packed[name] for name in VECTORS}
    blocks = [unpack_block(*numbered) for numbered in enumerate(packed["constraints"])]
    inputs = Inputs(**data, bounds=None, constraints=blocks)
    known = {field.name for field in fields(Options)} & packed["options"].keys()
    options = Options(**{name: packed["options"][name] for name in known})
    if last := packed["last"]:
        last = Solution.at(inputs.program, last[0], last[1], options)
    return State(inputs, options, packed["callback"], packed["x0"], last, packed["is_solved"])


def from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    inputs = state["_inputs"]
    program, (sparse_H, sparse_A, sparse_Aeq) = inputs.program, inputs.sparse
    first_equality = program.n + inputs.inequalities
    return {
        "format": 2,
        "H": pack_matrix(program.H, sparse_H),
        "A": pack_matrix(inputs.A, sparse_A),
        "Aeq": pack_matrix(inputs.Aeq, sparse_Aeq),
        "f": program.f if inputs.has_f else None,
        "b": program.upper[program.n : first_equality],
        "beq": program.upper[first_equality : first_equality + inputs.equalities],
        "lb": inputs.lb,
        "ub": inputs.ub,
        "constraints": [pack_block(block) for block in inputs.blocks],
        "options": vars(state["_options"]),
        **{name: state[f"_{name}"] for name in ("callback", "x0", "last", "is_solved")},
    }


class InputsOfFormat1:
    """Takes whatever attributes were stored."""


def keep_importable(retired_module: str, **names: Any) -> None:
    """Let pickles find `names` in a module that no longer exists."""
    module = sys.modules[retired_module] = ModuleType(retired_module)
    vars(module).update(names)


keep_importable("extrapipm.model.qp_input", Inputs=InputsOfFormat1, Block=Block)

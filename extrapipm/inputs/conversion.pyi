from extrapipm.arrays import Array, Indices
from extrapipm.linalg.matrix import Matrix

def from_compressed(
    name: str,
    rows: int,
    columns: int,
    data: Array,
    indices: Indices,
    indptr: Indices,
    by_columns: bool,
    may_be_dense: bool = False,
) -> Matrix: ...
def from_dense(name: str, array: Array, borrow: bool) -> Matrix: ...
def empty(rows: int, columns: int) -> Matrix: ...
def symmetrized(H: Matrix) -> tuple[Matrix, float]: ...

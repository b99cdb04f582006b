from typing import Any

from extrapipm.arrays import Array, Indices

class Matrix:
    rows: int
    columns: int
    size: int
    dense: bool
    data: Array
    indices: Indices | None
    indptr: Indices | None
    def __init__(
        self,
        rows: int,
        columns: int,
        data: Array,
        indices: Indices | None = None,
        indptr: Indices | None = None,
    ) -> None: ...
    def count_nonzero(self, enough: float) -> int: ...
    def dot(self, x: Array) -> Array: ...
    def transposed_dot(self, x: Array) -> Array: ...
    def unwrap(self) -> Any: ...

from extrapipm.arrays import Array, Indices
from extrapipm.nlp.problem import AnyMatrix

def place(
    point: Array, steps: Array, floor: Array, ceiling: Array, central: bool
) -> list[Array]: ...
def fit(
    columns: Indices, point: Array, steps: Array, points: list[Array], changes: list[Array]
) -> tuple[Array, Array, bool]: ...
def magnitudes(
    rows: Indices, columns: Indices, point: Array, values: Array, slopes: Array, bends: Array | None
) -> Array: ...
def errors(
    rows: Indices,
    columns: Indices,
    steps: Array,
    uncertainties: Array,
    bends: Array | None,
    scales: Array | None,
) -> Array: ...
def foretells(
    jacobian: AnyMatrix,
    steps: Array,
    before: Array,
    after: Array,
    relative: float,
    rounding: float,
    absolute: float,
) -> bool: ...

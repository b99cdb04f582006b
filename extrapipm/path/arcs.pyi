from extrapipm.arrays import Array
from extrapipm.path.series import Series

class Arcs:
    kind: str
    order: int
    theta: float
    def __init__(self, series: Series, thetas: Array) -> None: ...
    def search(self, out: Array, centrality: float, keep: float, reference: float) -> bool: ...

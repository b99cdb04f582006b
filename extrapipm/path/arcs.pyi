from extrapipm.arrays import Array, Indices
from extrapipm.path.series import Series

class Arcs:
    winner: int
    order: int
    theta: float
    def __init__(self, series: Series, thetas: Array, table: Array, orders: Indices) -> None: ...
    def search(self, out: Array, centrality: float, keep: float, reference: float) -> bool: ...

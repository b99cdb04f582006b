from extrapipm.arrays import Array
from extrapipm.linalg.matrix import Matrix

class Program:
    H: Matrix
    A: Matrix
    f: Array
    lower: Array
    upper: Array
    n: int
    m: int
    def __init__(self, H: Matrix, f: Array, A: Matrix, lower: Array, upper: Array) -> None: ...

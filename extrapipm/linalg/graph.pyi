from extrapipm.linalg.matrix import Matrix

class Graph:
    size: int
    def __init__(self, H: Matrix, A: Matrix) -> None: ...

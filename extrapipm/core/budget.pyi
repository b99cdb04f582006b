class Budget:
    maxiter: int
    deadline: float
    def __init__(self, maxiter: int, deadline: float) -> None: ...

from extrapipm.arrays import Array

def bfgs_terms(
    steps: Array, changes: Array, size: float, damping: float
) -> tuple[Array, Array]: ...
def rank_one_terms(
    steps: Array, changes: Array, size: float, least_cosine: float
) -> tuple[Array, Array]: ...

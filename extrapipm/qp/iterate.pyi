from extrapipm.arrays import Array

class QPIterate:
    mu: float
    support: float
    entries: Array
    residual: Array
    variables: Array
    multipliers: Array

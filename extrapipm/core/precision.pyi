EPSILON: float
ROUNDING: float

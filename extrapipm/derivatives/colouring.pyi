from extrapipm.arrays import Indices, Mask
from extrapipm.derivatives.pattern import Pattern

def group_columns(pattern: Pattern, is_read: Mask | None = None) -> Indices: ...

"""The precision in which a function computes, as its outputs show it."""

from typing import Any

import numpy as np

from extrapipm.arrays import Array
from extrapipm.core.precision import EPSILON

NARROW = {np.dtype(kind): float(np.finfo(kind).eps) for kind in (np.float16, np.float32)}
SHORT_BITS = 12  # a number with no more than these is round, and shows nothing
CONVINCING = 4  # different outputs, none of them round, that fit in single precision


class Digits:
    """Also recognizes single precision that was converted to a float, as by `Tensor.item()`."""

    precision = EPSILON

    def __init__(self, is_open: bool) -> None:
        self.is_open = is_open  # whether the values still have to tell
        self.singles: set[bytes] = set()

    def note_type(self, output: Any) -> bool:
        """Whether it has fewer digits than a double."""
        dtype = getattr(output, "dtype", None)
        if isinstance(dtype, np.dtype) and dtype in NARROW:
            self.precision, self.is_open = max(self.precision, NARROW[dtype]), False
        return self.precision > EPSILON

    def note_values(self, values: Array) -> None:
        if np.count_nonzero(np.abs(values.astype(np.float32) - values) > 0):
            self.precision, self.is_open = EPSILON, False
        elif len(self.singles) < CONVINCING and (np.frexp(values)[0] * 2**SHORT_BITS % 1 > 0).any():
            self.singles.add(values.tobytes())
            if len(self.singles) == CONVINCING:
                self.precision = NARROW[np.dtype(np.float32)]

"""The precision in which a function computes, as its outputs show it."""

from typing import Any

import numpy as np

from extrapipm.arrays import Array

EPSILON = float(np.finfo(float).eps)
NARROW = {np.dtype(kind): float(np.finfo(kind).eps) for kind in (np.float16, np.float32)}
SHORT_BITS = 12  # a number with no more than these is round, and shows nothing
CONVINCING = 4  # different outputs, none of them round, that fit in single precision


class Digits:
    """Also recognizes single precision that was converted to a float, as by `Tensor.item()`."""

    def __init__(self) -> None:
        self.precision = EPSILON
        self.singles: set[bytes] | None = set()  # None once the question is settled

    def note(self, output: Any, values: Array | None = None) -> None:
        dtype = getattr(output, "dtype", None)
        if isinstance(dtype, np.dtype) and dtype in NARROW:
            self.precision, self.singles = max(self.precision, NARROW[dtype]), None
        if self.singles is None or values is None:
            return
        if not np.array_equal(values.astype(np.float32), values, equal_nan=True):
            self.precision, self.singles = EPSILON, None
        elif len(self.singles) < CONVINCING and (np.frexp(values)[0] * 2**SHORT_BITS % 1 > 0).any():
            self.singles.add(values.tobytes())
            if len(self.singles) == CONVINCING:
                self.precision = NARROW[np.dtype(np.float32)]

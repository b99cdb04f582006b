"""What each step of a run did: `result.extrapolation`."""

from collections.abc import Sequence

# mu (the step's target), residual (after it), order, theta, kind, the norms of the terms.
# A plain tuple, since a small QP cannot afford more in its loop.
Step = tuple[float, float, int, float, str, Sequence[float]]


class Extrapolation:
    def __init__(self, steps: list[Step]) -> None:
        self._steps = steps

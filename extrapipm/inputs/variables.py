"""The user's x, and its free part, which is all that the loop sees."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds

from extrapipm.arrays import Array, Indices
from extrapipm.inputs.bounds import read_bounds, refuse_crossed
from extrapipm.inputs.labels import Labels
from extrapipm.inputs.limit_checks import clip_start
from extrapipm.inputs.reading import read_vector, wrong_shape
from extrapipm.options import Options

NONE = np.zeros(0, np.intp)


class Variables:
    """`whole` is the start in all of the user's variables, and x0, lb and ub are the free ones."""

    other_x0: Array | None = None  # the user's own start, where a warm one has replaced it

    def __init__(self, x0: Array, lb: Array, ub: Array, labels: Labels) -> None:
        self.whole, is_fixed = clip_start(x0, lb, ub)
        self.whole_lb, self.whole_ub, self.labels = lb, ub, labels
        if is_fixed is None:
            self.free, self.fixed = np.arange(x0.size), NONE
            self.x0, self.lb, self.ub = self.whole, lb, ub
        else:
            self.free, self.fixed = np.flatnonzero(~is_fixed), np.flatnonzero(is_fixed)
            self.x0, self.lb, self.ub = self.whole[self.free], lb[self.free], ub[self.free]

    def expand(self, x: NDArray[Any]) -> NDArray[Any]:
        """A new array that has the fixed variables too."""
        if self.fixed is NONE:
            return x.copy()
        whole = self.whole.astype(x.dtype)
        whole[self.free] = x
        return whole

    def pad(self, values: Array, fill: float) -> Array:
        """A new vector, with `fill` for the fixed variables."""
        if self.fixed is NONE:
            return values.copy()
        whole = np.full(self.whole.size, fill)
        whole[self.free] = values
        return whole

    def free_part(self, array: Array) -> Array:
        """`array` without the fixed variables along its last axis, if it has them."""
        return array if array.shape[-1] == self.free.size else array.take(self.free, axis=-1)

    def position(self) -> Indices:
        """The place of each of the user's variables among the free ones, or -1."""
        position = np.full(self.whole.size, -1, np.int32)
        position[self.free] = np.arange(self.free.size)
        return position


def read_variables(x0: Any, bounds: Any, options: Options) -> Variables:
    start, labels = read_vector("x0", x0), Labels()
    if start is None or not np.isfinite(start).all():
        raise ValueError("x0 must have at least one entry, and no NaN or inf")
    lb, ub = read_bounds(bounds, start.size, largest=np.inf)
    refuse_crossed("bounds", lb, ub)
    labels.note("x0", x0)
    if isinstance(bounds, Bounds):
        labels.note("bounds.lb", bounds.lb)
        labels.note("bounds.ub", bounds.ub)
    else:
        labels.note("bounds", bounds)
    if (earlier := options.warm_start) is None:
        return Variables(start, lb, ub, labels)
    labels.note("warm_start.x", earlier["x"])
    warm = read_vector("warm_start.x", earlier["x"])
    if warm is None or warm.size != lb.size:
        raise wrong_shape("warm_start.x", np.shape(earlier["x"]), f"({lb.size},)")
    if not np.isfinite(warm).all():
        raise ValueError("warm_start.x contains NaN or inf")
    variables = Variables(warm, lb, ub, labels)
    own = variables.free_part(np.clip(start, lb, ub))
    variables.other_x0 = None if np.array_equal(own, variables.x0) else own
    return variables

"""Calls of the user's functions: on a fresh copy of the whole x, and in parallel if asked."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from extrapipm.arrays import Array

NUMPY_DEFAULTS = {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"}
FIXED_WIDTH = 4  # bounds this many units of the last place apart leave no room for a difference

Errors = dict[str, Any] | None  # the keywords of np.errstate
Map = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]


class Variables:
    """The user's x, and its free part, which is all that the loop sees."""

    def __init__(self, x0: Array, lb: Array, ub: Array) -> None:
        self.whole = np.clip(x0, lb, ub)
        is_fixed = ub - lb <= FIXED_WIDTH * np.spacing(np.abs(self.whole))
        self.free, self.fixed = np.flatnonzero(~is_fixed), np.flatnonzero(is_fixed)
        self.x0, self.lb, self.ub = self.whole[self.free], lb[self.free], ub[self.free]

    def expand(self, x: NDArray[Any]) -> NDArray[Any]:
        """A new array that has the fixed variables too."""
        if not self.fixed.size:
            return x.copy()
        whole = self.whole.astype(x.dtype)
        whole[self.free] = x
        return whole

    def pad(self, values: Array, fill: float) -> Array:
        """A new array, with `fill` along the last axis for the fixed variables."""
        whole = np.full((*values.shape[:-1], self.whole.size), fill)
        whole[..., self.free] = values
        return whole


class Stopped(Exception):
    """Carries a user's StopIteration past the solver's generators, which would mistake it."""


@dataclass
class Call:
    """A function with its extra arguments, in a form that can be sent to another process."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    # How NumPy treats floating-point errors inside it. The solver's trial points may overflow
    # or leave the domain harmlessly, so that is silent unless the user has made a choice.
    errors: Errors

    def __call__(self, *leading: Any) -> Any:
        try:
            if self.errors is None:
                return self.function(*leading, *self.args)
            with np.errstate(**self.errors):
                return self.function(*leading, *self.args)
        except StopIteration as stop:
            raise Stopped(stop) from None

    def detached(self, x: NDArray[Any]) -> Any:
        """The value, safe from a function that reuses its buffer."""
        with np.errstate(all="ignore"):
            value = self(x)
        return value.copy() if isinstance(value, np.ndarray | list) else value


def chosen_errors() -> Errors:
    errors = dict(np.geterr())
    return None if errors == NUMPY_DEFAULTS else errors


def can_pickle(call: Call) -> bool:
    try:
        pickle.dumps(call)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


@contextmanager
def parallel_map(workers: int | Map, calls: list[Call]) -> Iterator[Map | None]:
    """What the option `workers` asks for: processes, or threads for calls that cannot be sent."""
    if callable(workers):
        yield workers
    elif workers == 1 or not calls:
        yield None
    else:
        sendable = all(map(can_pickle, calls))
        kind = futures.ProcessPoolExecutor if sendable else futures.ThreadPoolExecutor
        with kind(None if workers == -1 else workers) as pool:
            yield pool.map

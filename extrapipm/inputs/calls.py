"""Calls of the user's functions, in parallel if asked."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

NUMPY_DEFAULTS = {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"}

Errors = dict[str, Any] | None  # the keywords of np.errstate
Map = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]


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


def is_domain_error(error: Exception) -> bool:
    """Whether Python's own arithmetic raised it, where NumPy's would have given NaN or inf."""
    if isinstance(error, ValueError):  # the wording changed in Python 3.14
        return str(error).startswith(
            ("math domain error", "expected a positive", "expected a nonneg")
        )
    return isinstance(error, ZeroDivisionError | OverflowError)


def chosen_errors() -> Errors:
    errors = np.geterr()
    return None if errors == NUMPY_DEFAULTS else dict(errors)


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
    elif not calls:
        yield None
    else:
        sendable = all(map(can_pickle, calls))
        kind = futures.ProcessPoolExecutor if sendable else futures.ThreadPoolExecutor
        with kind(None if workers == -1 else workers) as pool:
            yield pool.map

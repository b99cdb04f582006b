"""The three signatures that SciPy gives a callback."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from extrapipm.arrays import Array
from extrapipm.inputs.calls import Call, chosen_errors

# Takes a new copy of x and a maker of the full state, and says whether to stop.
Notify = Callable[[Array, Callable[[], OptimizeResult]], bool]

STOP_MESSAGE = "`callback` raised `StopIteration`."


def read_callback(callback: Any) -> Notify | None:
    if callback is None:
        return None
    if not callable(callback):
        raise ValueError(f"callback must be callable, not {type(callback).__name__}")
    try:
        signature = inspect.signature(callback)
    except (TypeError, ValueError):  # some built-in functions have none
        signature = inspect.signature(lambda x: None)
    by_keyword = set(signature.parameters) == {"intermediate_result"}
    takes_two = wants_state(signature)

    def notify(x: Array, state: Callable[[], OptimizeResult]) -> bool:
        try:
            if by_keyword:
                answer = callback(intermediate_result=state())
                return isinstance(answer, bool | np.bool_) and bool(answer)
            if takes_two:
                return bool(callback(x, state()))
            callback(x)  # SLSQP ignores what it returns
        except StopIteration:
            return True
        return False

    return Call(notify, (), chosen_errors())


def wants_state(signature: inspect.Signature) -> bool:
    """Whether a second parameter is meant for the state, and is not a captured variable."""
    try:
        signature.bind(None)
    except TypeError:
        return True
    _, *rest = signature.parameters.values()
    if not rest or rest[0].kind > inspect.Parameter.POSITIONAL_OR_KEYWORD:
        return False
    return rest[0].default is None and (len(rest) == 1 or rest[0].name == "state")

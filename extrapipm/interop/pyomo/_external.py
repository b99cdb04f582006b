"""A Pyomo `ExternalFunction`, as a callback of a graph."""

from itertools import chain
from typing import Any

import numpy as np
from pyomo.core.expr import identify_variables


def find_function(block: Any, call: Any) -> Any:
    """A call has only its function's name. A block of references may be apart from its model."""
    name = call.getname(fully_qualified=True)
    for anchor in chain([block], identify_variables(call)):
        while anchor.parent_block() is not None:
            anchor = anchor.parent_block()
        if (function := anchor.find_component(name)) is not None:
            return function
    raise ValueError(f"the ExternalFunction {name} must be a component of the model")


class Callback:
    """`given` has the arguments that do not vary, by their place."""

    def __init__(self, function: Any, size: int, given: dict[int, Any]) -> None:
        self.function, self.given = function, given
        self.is_fixed = [k in given for k in range(size)]
        self.free = free = [k for k in range(size) if k not in given]
        triangle = [j + i * (i + 1) // 2 for i in free for j in free if j <= i]
        self.places = [0], free, triangle  # of the entries that each order of derivative needs

    def __call__(self, point: list[float], order: int) -> list[float]:
        by_place = self.given | dict(zip(self.free, point, strict=True))
        arguments = [by_place[k] for k in range(len(by_place))]
        try:
            found = self.function.evaluate_fgh(arguments, self.is_fixed, order)[order]
        except (ArithmeticError, ValueError):  # outside its domain
            return [np.nan] * len(self.places[order])
        return [found[k] for k in self.places[order]] if order else [found]

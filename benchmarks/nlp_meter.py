"""What a solver spends in a problem's own functions."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from nlp_generated import NLP
from scipy.optimize import LinearConstraint, NonlinearConstraint

COUNTS = ("values", "gradients", "hessians")


class Meter:
    """Time the problem's functions, and count the distinct points at which they are called."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.points: dict[str, set[int]] = {kind: set() for kind in COUNTS}

    def watch(self, kind: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def watched(x: np.ndarray, *args: Any) -> Any:
            start = time.perf_counter()
            self.points[kind].add(hash(x.tobytes()))
            value = function(x, *args)
            self.seconds += time.perf_counter() - start
            return value

        return watched

    def offer(self, nlp: NLP, derivatives: str) -> NLP:
        """The problem as a solver sees it: watched, and with only the allowed derivatives."""
        allowed = {"none": 1, "gradient": 2, "exact": 3}[derivatives]

        def functions(owner: Any) -> dict[str, Any]:
            pairs = list(zip(("fun", "jac", "hess"), COUNTS, strict=True))[:allowed]
            return {name: self.watch(kind, getattr(owner, name)) for name, kind in pairs}

        constraints = [
            c
            if isinstance(c, LinearConstraint)
            else NonlinearConstraint(lb=c.lb, ub=c.ub, **functions(c))
            for c in nlp.constraints
        ]
        return nlp._replace(
            jac=None, hess=None, x0=nlp.x0.copy(), constraints=constraints
        )._replace(**functions(nlp))

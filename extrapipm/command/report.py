"""What the command says of a solve, in the file's own names, sense and units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from extrapipm import status
from extrapipm.arrays import Array


@dataclass
class Report:
    result: OptimizeResult | None  # None if the model was found infeasible without a solve
    message: str
    sign: float  # -1 for a maximum
    name: Callable[[int], str]  # of the rows, and then of the variables
    fun: float | None
    x: Array | None
    duals: Array | None  # the rate at which `fun` changes with each limit, in that order too

    @property
    def code(self) -> int:
        return status.INFEASIBLE if self.result is None else self.result.status

    @property
    def is_solved(self) -> bool:
        return self.code == status.SOLVED

    @property
    def has_point(self) -> bool:
        if self.code in (status.INFEASIBLE, status.UNBOUNDED):
            return False
        return all(part is not None and np.isfinite(part).all() for part in (self.fun, self.duals))

    def show(self, is_quiet: bool) -> None:
        if is_quiet or self.result is None or self.message != self.result.message:
            print(self.message)
        if self.has_point:
            best = "Minimum" if self.sign > 0 else "Maximum"
            print(f"{best if self.is_solved else 'Last objective'}: {self.fun:.12g}")

    def fields(self) -> dict[str, Any]:
        fields = {
            "status": self.code,
            "success": self.is_solved,
            "message": self.message,
            "nit": 0 if self.result is None else self.result.nit,
        } | dict.fromkeys(("fun", "x", "duals", "reduced_costs"))
        if self.has_point:
            assert self.x is not None and self.duals is not None
            m = self.duals.size - self.x.size
            fields["fun"], fields["x"] = self.fun, self.by_name(self.x, m)
            fields["duals"] = self.by_name(self.duals[:m], 0)
            fields["reduced_costs"] = self.by_name(self.duals[m:], m)
        return fields

    def by_name(self, values: Array, first: int) -> dict[str, float]:
        return {self.name(k): value for k, value in enumerate(values.tolist(), first)}

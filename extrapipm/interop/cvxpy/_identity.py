"""What the convex and the nonlinear solver both tell CVXPY."""

from typing import Any

from cvxpy import settings
from scipy.optimize import OptimizeResult

NAME = "EXTRAPIPM"
CITATION = """@misc{extrapipm,
  title = {extrapipm: a higher-order extrapolation interior-point solver},
  note = {Implements the method of Heeman and Forsgren, arXiv:2507.01866}
}"""


class Identity:
    """A solver that equals its name.

    CVXPY keeps a compiled problem only while the solver compares equal, and it looks a nonlinear
    solver up in a table of names. So every instance must equal every other, and the name too.
    """

    def name(self) -> str:
        return NAME

    def __eq__(self, other: object) -> bool:
        return other == NAME if isinstance(other, str) else type(other) is type(self)

    def __hash__(self) -> int:
        return hash(NAME)

    def import_solver(self) -> None:
        """Nothing is left to import."""

    def cite(self, data: Any) -> str:
        return CITATION


def enlist(*lists: list[str]) -> None:
    for names in lists:
        if NAME not in names:
            names.append(NAME)


def statistics(result: OptimizeResult) -> dict[str, Any]:
    return {
        settings.SOLVE_TIME: result.execution_time,
        settings.NUM_ITERS: result.nit,
        settings.EXTRA_STATS: result,
    }

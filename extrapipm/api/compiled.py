"""Solving a model that is given as an expression graph."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from extrapipm.control.driver import solve
from extrapipm.control.epigraph import epigraph_shortcut
from extrapipm.graph.expressions import Graph
from extrapipm.graph.program import GraphProgram, Model, Outputs
from extrapipm.inputs.bounds import read_row_limits
from extrapipm.inputs.callbacks import read_callback
from extrapipm.inputs.constraints import Block
from extrapipm.inputs.functions import Setting
from extrapipm.inputs.variables import read_variables
from extrapipm.options import parse_options
from extrapipm.results.nlp import describe


def solve_graph(
    graph: Graph,
    x0: ArrayLike,
    lb: ArrayLike,
    ub: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    options: dict[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
) -> OptimizeResult:
    """Minimize the first output, with the others between `low` and `high`.

    The result is that of `minimize` with bounds and one constraint.
    """
    checked, model, m = parse_options(options), Model(graph), graph.shape[0] - 1
    setting = Setting(read_variables(x0, Bounds(lb, ub), checked), checked, is_exact=True)
    name = "constraints[0]"
    rows = Outputs(f"{name}.", setting, model, slice(1, 1 + m))
    block = Block(name, rows, *read_row_limits(name, low, high, m, largest=np.inf), slice(0, m))
    with np.errstate(all="ignore"):
        program = GraphProgram(setting, Outputs("", setting, model, slice(0, 1)), [block])
        return solve(
            program, read_callback(callback), partial(describe, has_bounds=True), epigraph_shortcut
        )

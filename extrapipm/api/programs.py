"""From the user's functions to a solved program, by way of a trace if `autodiff` asks for one."""

from collections.abc import Callable
from copy import copy
from typing import Any

from scipy.optimize import OptimizeResult

from extrapipm.control.run import Shortcut
from extrapipm.inputs.constraints import list_constraints, read_constraints
from extrapipm.inputs.functions import Function, Setting
from extrapipm.inputs.keep_feasible import make_program
from extrapipm.inputs.program import NonlinearProgram

Reader = Callable[[Setting], Function]
Solver = Callable[[NonlinearProgram, Shortcut | None], OptimizeResult]


def solve_functions(
    setting: Setting, read_objective: Reader, constraints: Any, solve: Solver
) -> OptimizeResult:
    if setting.options.autodiff:
        return solve_traced(setting, read_objective, constraints, solve)
    objective = read_objective(setting)
    return solve(make_program(setting, objective, read_constraints(constraints, setting)), None)


def solve_traced(
    first: Setting, read_objective: Reader, constraints: Any, solve: Solver
) -> OptimizeResult:
    """A function whose trace fails on the way is left to differences, in a fresh start."""
    # Only those who ask for the tracer wait for its import.
    from extrapipm.control.epigraph import epigraph_shortcut
    from extrapipm.tracing.model import Rejected, TracedModel
    from extrapipm.tracing.program import make_traced_program

    constraints, reasons = list_constraints(constraints), dict[str, str]()
    while True:
        objective = read_objective(setting := copy(first))
        blocks = read_constraints(constraints, setting)
        parts = [objective, *(block.function for block in blocks)]
        functions = [part for part in parts if isinstance(part, Function) and part.size]
        candidates = [f for f in functions if f.jac is None and f.prefix not in reasons]
        kept = [block for block in blocks if block.kept is not None]
        try:
            model = TracedModel(setting, functions, candidates, kept) if candidates else None
            reasons |= {f.prefix: why for f, why in model.reasons.items()} if model else {}
            program = make_traced_program(setting, objective, blocks, model)
            return with_notes(solve(program, epigraph_shortcut), functions, reasons)
        except Rejected as rejected:
            reasons |= {function.prefix: why for function, why in rejected.reasons.items()}


def with_notes(
    result: OptimizeResult, functions: list[Function], reasons: dict[str, str]
) -> OptimizeResult:
    notes = {f"{f.prefix}fun": "not traced: it has a jac" if f.jac else "traced" for f in functions}
    result["autodiff"] = notes | {
        f"{name}fun": f"not traced: {why}" for name, why in reasons.items()
    }
    if reasons:
        names = f"{next(iter(reasons))}fun" + " and others" * (len(reasons) > 1)
        result["message"] += f" Differences were taken of {names}, and result.autodiff says why."
    return result

"""extrapipm as a Pyomo solver. Importing this module registers ``SolverFactory("extrapipm")``."""

import shlex
import time
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.kernel.block import IBlock
from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from extrapipm.arrays import Array
from extrapipm.interop import _ipopt as ipopt
from extrapipm.interop.pyomo._model import Answer, Model
from extrapipm.options import warn

__all__: list[str] = []

NAME = "extrapipm"
OUTCOMES = {
    ipopt.SOLVED: (Condition.optimal, SolutionStatus.optimal),
    ipopt.ACCEPTABLE: (Condition.feasible, SolutionStatus.feasible),
    ipopt.INFEASIBLE: (Condition.infeasible, SolutionStatus.infeasible),
    ipopt.DIVERGING: (Condition.unbounded, SolutionStatus.unbounded),
    ipopt.ITERATION_LIMIT: (Condition.maxIterations, SolutionStatus.stoppedByLimit),
    ipopt.TIME_LIMIT: (Condition.maxTimeLimit, SolutionStatus.stoppedByLimit),
    ipopt.STALLED: (Condition.minStepLength, SolutionStatus.bestSoFar),
    ipopt.INVALID_NUMBER: (Condition.error, SolutionStatus.error),
}
# Keywords of `solve` that concern a solver's files, or what is always done here.
NEEDLESS = (
    "export_defined_variables",
    "file_determinism",
    "keepfiles",
    "report_timing",
    "solver_io",
    "suffixes",
    "symbolic_solver_labels",
    "warmstart",
)


@pyo.SolverFactory.register(NAME, doc="The extrapipm interior-point solver")
class Solver(OptSolver):
    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{"type": NAME, **keywords})

    def version(self) -> tuple[int, ...]:
        try:
            parts = metadata.version(NAME).split(".")
        except metadata.PackageNotFoundError:  # a clone that was built but not installed
            parts = []
        return (*(int(part) for part in parts if part.isdigit()), 0, 0, 0, 0)[:4]

    def has_capability(self, cap: str) -> bool:
        return cap in ("linear", "quadratic_objective", "quadratic_constraint")

    def warm_start_capable(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        options: Mapping[str, Any] | None = None,
        options_string: str = "",
        timelimit: float | None = None,
        **keywords: Any,
    ) -> SolverResults:
        """Solve a model or a block, with Ipopt's options or extrapipm's."""
        started = time.perf_counter()
        if not hasattr(model, "component_data_objects"):
            raise ValueError(f"model must be a Pyomo model or block, not {type(model).__name__}")
        if not isinstance(model, IBlock) and not model.is_constructed():
            raise ValueError("model is abstract: solve model.create_instance(data) instead")
        if ignored := [name for name in keywords if name not in NEEDLESS]:
            warn(f"These keywords of solve have no effect on extrapipm: {', '.join(ignored)}.")
        written = parse_words(options_string)
        given = {"max_wall_time": timelimit, **self.options, **(options or {}), **written}
        settings = ipopt.translate(given)
        settings.options["disp"] = tee and settings.options.get("disp", True)
        program = Model(model)
        sign = program.sign * settings.sign
        warm = read_multipliers(model, program, sign) if settings.warm else None
        answer = program.solve(settings, warm)
        results = describe(model, program, answer)
        if answer.x is not None:
            solution, symbols = tabulate(program, answer, sign)
            deliver(model, results, solution, symbols, load_solutions)
        results.solver.time = time.perf_counter() - started
        return results


def parse_words(text: str) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for word in shlex.split(text):
        name, _, options[name] = word.partition("=")
        with suppress(ValueError):
            options[name] = float(options[name])
    return options


def read_multipliers(model: Any, program: Model, sign: float) -> Array:
    def entries(name: str, components: list[Any]) -> Array:
        suffix: Any = getattr(model, name, None)
        table = suffix if hasattr(suffix, "export_enabled") else pyo.ComponentMap()
        return np.array([table.get(component, 0.0) for component in components], dtype=float)

    bounds = entries("ipopt_zL_in", program.variables) + entries("ipopt_zU_in", program.variables)
    return -sign * np.r_[entries("dual", program.rows), bounds]


def describe(model: Any, program: Model, answer: Answer) -> SolverResults:
    results = SolverResults()
    problem, solver = results.problem, results.solver
    problem.name = model.name
    problem.number_of_variables = problem.number_of_continuous_variables = program.n
    problem.number_of_constraints = program.m + len(program.constant_rows)
    problem.number_of_objectives = int(program.objective is not None)
    problem.sense = pyo.minimize if program.sign > 0 else pyo.maximize
    solver.name, solver.message, solver.id = NAME, answer.message, answer.code
    solver.termination_condition = OUTCOMES[answer.code][0]
    solver.status = SolverStatus.ok if answer.code == ipopt.SOLVED else SolverStatus.warning
    solver.iterations = 0 if answer.result is None else answer.result.nit
    return results


def tabulate(program: Model, answer: Answer, sign: float) -> tuple[Solution, SymbolMap]:
    """Each dual is the rate at which the model's own objective changes with a limit."""
    assert answer.x is not None and answer.v is not None
    solution, symbols = Solution(), SymbolMap()
    solution.status, solution.message = OUTCOMES[answer.code][1], answer.message
    rates = (0.0 - sign * answer.v).tolist()
    rows = program.rows + [entry[0] for entry in program.constant_rows]
    for k, row in enumerate(rows):
        symbols.addSymbol(row, f"c{k}")
        solution.constraint[f"c{k}"] = {"Dual": rates[k] if k < program.m else 0.0}
    levels = zip(program.variables, answer.x.tolist(), rates[program.m :], strict=True)
    for j, (variable, level, rate) in enumerate(levels):
        symbols.addSymbol(variable, f"v{j}")
        lower, upper = (rate, 0.0) if sign * rate > 0 else (0.0, rate)
        entry = {"Value": level, "rc": rate, "ipopt_zL_out": lower, "ipopt_zU_out": upper}
        solution.variable[f"v{j}"] = entry
    if program.objective is not None:
        symbols.addSymbol(program.objective, "o0")
        solution.objective["o0"] = {"Value": program.sign * float(program.cost.value(answer.x)[0])}
    return solution, symbols


def deliver(
    model: Any, results: SolverResults, solution: Solution, symbols: SymbolMap, load: bool
) -> None:
    """Load the solution, or leave it in the results, in the way of Pyomo's own solvers."""
    results.solution.insert(solution)
    if isinstance(model, IBlock):
        solution.symbol_map, solution.default_variable_value = symbols, None
        if load:
            model.load_solution(solution)
    else:
        results._smap = symbols  # where `load_from` looks for it
        if not hasattr(model, "solutions"):
            model.solutions = ModelSolutions(model)
        if load:
            model.solutions.load_from(results)
    if load:
        results.solution.clear()

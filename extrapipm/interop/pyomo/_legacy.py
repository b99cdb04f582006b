"""The solver for `pyomo.environ.SolverFactory`."""

import time
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.kernel.block import IBlock
from pyomo.opt import (
    OptSolver,
    Solution,
    SolutionStatus,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from extrapipm.interop._model import Answer
from extrapipm.interop._option_text import pair_words, split_words
from extrapipm.interop._statuses import AMPL, PYOMO
from extrapipm.interop.pyomo._config import NAME, Config, Run, version_numbers
from extrapipm.interop.pyomo._instance import Instance, active_objective, active_rows, check_block
from extrapipm.options import warn

# Keywords of `solve` that concern a solver's files, or what is always done here.
NEEDLESS = (
    "export_defined_variables",
    "file_determinism",
    "keepfiles",
    "report_timing",
    "skip_trivial_constraints",
    "solver_io",
    "suffixes",
    "symbolic_solver_labels",
    "warmstart",
)


@pyo.SolverFactory.register(NAME, doc="The extrapipm interior-point solver")
class Solver(OptSolver):
    CONFIG = Config()

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{"type": NAME, **keywords})
        self.config = self.CONFIG({k: v for k, v in keywords.items() if k in self.CONFIG})

    def version(self) -> tuple[int, ...]:
        return (*version_numbers(), 0)

    def has_capability(self, cap: str) -> bool:
        return cap in ("linear", "quadratic_objective", "quadratic_constraint")

    def warm_start_capable(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | None = None,
        options_string: str = "",
        timelimit: float | None = None,
        logfile: Any = None,
        **keywords: Any,
    ) -> SolverResults:
        """Solve a model or a block, with Ipopt's options or extrapipm's."""
        started = time.perf_counter()
        check_block(model)
        chosen = {name: keywords.pop(name) for name in list(keywords) if name in self.config}
        config = self.config(chosen, preserve_implicit=True)
        if ignored := [name for name in keywords if name not in NEEDLESS]:
            warn(f"These keywords of solve have no effect on extrapipm: {', '.join(ignored)}.")
        limit = {} if timelimit is None else {"max_wall_time": timelimit}
        written = pair_words(split_words(options_string))
        run = Run(config, {**limit, **self.options, **(options or {}), **written}, logfile)
        instance = Instance(model, active_objective(model), active_rows(model), run.settings)
        answer = run.solve(instance)
        results = describe(instance, answer)
        if answer.x is not None:
            with PauseGC():
                deliver(model, results, *tabulate(instance, answer), config.load_solutions)
        results.solver.time = time.perf_counter() - started
        return results


def describe(instance: Instance, answer: Answer) -> SolverResults:
    results, objective = SolverResults(), instance.objective
    problem, solver = results.problem, results.solver
    problem.name = instance.block.name
    problem.number_of_variables = problem.number_of_continuous_variables = len(instance.variables)
    problem.number_of_constraints = len(instance.rows)
    problem.number_of_objectives = int(objective is not None)
    problem.sense = pyo.minimize if objective is None else objective.sense
    solver.name, solver.message, solver.id = NAME, answer.message, AMPL[answer.ending]
    solver.termination_condition = condition = TerminationCondition[PYOMO[answer.ending][0]]
    is_optimal = condition == TerminationCondition.optimal
    solver.status = SolverStatus.ok if is_optimal else SolverStatus.warning
    solver.iterations = answer.iterations
    return results


def tabulate(instance: Instance, answer: Answer) -> tuple[Solution, SymbolMap]:
    assert answer.x is not None and answer.duals is not None
    solution, symbols = Solution(), SymbolMap()
    solution.status, solution.message = SolutionStatus[PYOMO[answer.ending][1]], answer.message
    columns = {"Value": answer.x.tolist(), **answer.bound_suffixes()}
    solution.variable = {
        f"v{j}": dict(zip(columns, entries, strict=True))
        for j, entries in enumerate(zip(*columns.values(), strict=True))
    }
    duals = answer.duals[: len(instance.rows)].tolist()
    solution.constraint = {f"c{i}": {"Dual": dual} for i, dual in enumerate(duals)}
    symbols.addSymbols(zip(instance.variables, solution.variable, strict=True))
    symbols.addSymbols(zip(instance.rows, solution.constraint, strict=True))
    if instance.objective is not None:
        symbols.addSymbol(instance.objective, "o0")
        solution.objective["o0"] = {"Value": answer.fun}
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

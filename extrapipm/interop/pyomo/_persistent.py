"""The solver for `pyomo.contrib.solver`, which keeps a model's graph from one solve to the next."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, PersistentSolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoOptimalSolutionError,
    NoReducedCostsError,
    NoSolutionError,
)
from pyomo.core import Suffix
from pyomo.core.staleflag import StaleFlagManager

from extrapipm.interop._ipopt import Settings
from extrapipm.interop._model import Answer
from extrapipm.interop._statuses import PYOMO_CONTRIB, Ending
from extrapipm.interop.pyomo._config import NAME, Config, Run, version_numbers
from extrapipm.interop.pyomo._instance import Instance, active_objective, active_rows, check_block


@SolverFactory.register(NAME, f"{NAME}_v2", doc="The extrapipm interior-point solver")
class PersistentSolver(PersistentSolverBase):
    """Each solve reads the model's numbers anew, and its expressions only if they have changed."""

    CONFIG = Config()

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._block: Any = None
        self._objective: Any = None
        self._rows: dict[Any, None] = {}
        self._instance: Instance | None = None

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return version_numbers()

    def set_instance(self, model: Any) -> None:
        check_block(model)
        self._block, self._instance = model, None
        self._objective, self._rows = active_objective(model), dict.fromkeys(active_rows(model))

    def set_objective(self, obj: Any) -> None:
        self._objective = obj

    def add_constraints(self, cons: Sequence[Any]) -> None:
        self._rows |= dict.fromkeys(cons)

    def remove_constraints(self, cons: Sequence[Any]) -> None:
        for row in cons:
            self._rows.pop(row, None)

    def add_block(self, block: Any) -> None:
        check_block(block)
        self.add_constraints(active_rows(block))
        if (objective := active_objective(block)) is not None:
            self._objective = objective

    def remove_block(self, block: Any) -> None:
        self.remove_constraints(active_rows(block))

    def update_variables(self, variables: Sequence[Any]) -> None:
        """Every solve does this."""

    def update_parameters(self) -> None:
        """Every solve does this."""

    def solve(self, model: Any, **keywords: Any) -> Results:
        started, stamp = time.perf_counter(), datetime.now(UTC)
        config = self.config(keywords, preserve_implicit=True)
        run, timer = Run(config, {}), config.timer or HierarchicalTimer()
        StaleFlagManager.mark_all_as_stale()
        timer.start("update")
        instance = self._update(model, config.auto_updates, run.settings)
        timer.stop("update")
        timer.start("optimize")
        answer = run.solve(instance)
        timer.stop("optimize")
        results = describe(instance, answer)
        if config.raise_exception_on_nonoptimal_result and (
            results.solution_status != SolutionStatus.optimal
        ):
            raise NoOptimalSolutionError(f"{answer.message} {NoOptimalSolutionError()}")
        if config.load_solutions:
            results.solution_loader.load_solution()
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, run.log
        timing = results.timing_info
        timing.start_timestamp, timing.timer = stamp, timer
        timing.wall_time = time.perf_counter() - started
        return results

    def _update(self, model: Any, updates: Any, settings: Settings) -> Instance:
        if model is not self._block:
            self.set_instance(model)
        else:
            if updates.check_for_new_or_removed_constraints:
                check_block(model)
                self._rows = dict.fromkeys(active_rows(model))
            if updates.check_for_new_objective:
                self._objective = active_objective(model)
        rows = list(self._rows)
        if self._instance is None or not self._instance.refresh(self._objective, rows, settings):
            self._instance = Instance(model, self._objective, rows, settings, is_kept=True)
        return self._instance


def describe(instance: Instance, answer: Answer) -> Results:
    results, ending = Results(), answer.ending
    has_proof = answer.result is None or answer.result.get("certificate") is not None
    if ending == Ending.INFEASIBLE and has_proof:
        ending = Ending.CROSSED_LIMITS
    condition, status = PYOMO_CONTRIB[ending]
    results.termination_condition = TerminationCondition[condition]
    results.solution_status = SolutionStatus[status]
    has_point = results.solution_status != SolutionStatus.noSolution
    results.solution_loader = Loader(instance, answer if has_point else None)
    if results.solution_status == SolutionStatus.optimal and instance.objective is not None:
        results.incumbent_objective = answer.fun
    results.extra_info.iteration_count = answer.iterations
    results.extra_info.solver_message = answer.message
    return results


class Loader(SolutionLoader):
    """It has its own copy of the answer, so it stays valid through later solves."""

    def __init__(self, instance: Instance, answer: Answer | None) -> None:
        self.block, self.rows, self.variables = instance.block, instance.rows, instance.variables
        self.answer = answer

    def get_number_of_solutions(self) -> int:
        return int(self.answer is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if self.answer is None or self.answer.x is None:
            raise NoSolutionError()
        return chosen(self.variables, self.answer.x.tolist(), vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        if self.answer is None or self.answer.duals is None:
            raise NoDualsError()
        return dict(chosen(self.rows, self.answer.duals.tolist(), cons_to_load))

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if self.answer is None:
            raise NoReducedCostsError()
        return chosen(self.variables, self.answer.bound_suffixes()["rc"], vars_to_load)

    def load_import_suffixes(self) -> None:
        if self.answer is None:
            raise NoSolutionError()
        unfilled = self.answer.bound_suffixes()
        has_duals = False
        for suffix in self.block.component_objects(Suffix, active=True):
            if not suffix.import_enabled():
                continue
            suffix.clear()
            if suffix.local_name == "dual" and not has_duals:
                suffix.update(self.get_duals())
                has_duals = True
            elif rates := unfilled.pop(suffix.local_name, None):
                suffix.update(chosen(self.variables, rates, None))


def chosen(components: list[Any], values: list[float], wanted: Sequence[Any] | None) -> Any:
    table = ComponentMap(zip(components, values, strict=False))
    return table if wanted is None else ComponentMap((c, table[c]) for c in wanted if c in table)

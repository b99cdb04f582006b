"""CasADi's `Opti`."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import casadi

from extrapipm.interop.casadi._nlpsol import Solver, check_plugin, nlpsol


class Opti(casadi.Opti):
    """A `casadi.Opti` that extrapipm solves.

    To convert a library's subclass, inherit from it and then from this:
    ``class Opti(aerosandbox.Opti, extrapipm.interop.casadi.Opti)``.
    """

    # With leading underscores, since a subclass is free to use any other name.
    _options: Mapping[str, Any] = {}
    _solver: Solver | None = None
    _on_iteration: Callable[[int], Any] | None = None

    def solver(
        self,
        solver: str = "extrapipm",
        plugin_options: Mapping[str, Any] | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Set the options, as for `nlpsol`. ``"ipopt"`` means extrapipm too."""
        check_plugin(solver)
        options = {f"{solver}.{name}": value for name, value in (solver_options or {}).items()}
        if (options := {**(plugin_options or {}), **options}) != self._options:
            self._options, self._solver = options, None

    def callback(self, function: Callable[[int], Any] | None = None) -> None:
        """Call ``function(iteration)`` after each one. It may read ``opti.debug.value``."""
        self._on_iteration = function

    def solve(self) -> "Solution":
        solution = self._solve()
        if not self.stats()["success"]:
            raise solution.failure()
        return solution

    def solve_limited(self) -> "Solution":
        """As `solve`, but a run that ends at a limit is no error."""
        solution = self._solve()
        if self.stats()["unified_return_status"] not in (
            "SOLVER_RET_SUCCESS",
            "SOLVER_RET_LIMITED",
        ):
            raise solution.failure()
        return solution

    def stats(self) -> dict[str, Any]:
        if self._solver is None:
            raise RuntimeError("There are no stats before the first solve.")
        return self._solver.stats()

    def return_status(self) -> str:
        return self.stats()["return_status"]

    def _solve(self) -> "Solution":
        stack = casadi.OptiAdvanced(self)  # `self.advanced` would be a copy
        if stack.problem_dirty():
            stack.bake()
        if self._solver is None or stack.solver_dirty():
            check_kinds(stack)
            self._solver = nlpsol("solver", "extrapipm", scaled_program(stack), self._options)
            stack.mark_solver_dirty(False)
        iterations, on_iteration = itertools.count(1), self._on_iteration

        def watch(*outputs: casadi.DM) -> None:
            assert on_iteration is not None
            stack.res(dict(zip(casadi.nlpsol_out(), outputs, strict=True)))
            on_iteration(next(iterations))

        self._solver.run.watcher = None if on_iteration is None else watch
        stack.solve_prepare()
        stack.res(self._solver(**stack.arg()))
        return Solution(stack.copy(), self.stats())


class Solution:
    """What `casadi.OptiSol` offers, which only CasADi can construct."""

    def __init__(self, opti: casadi.Opti, statistics: dict[str, Any]) -> None:
        self.opti, self.statistics = opti, statistics

    def value(self, *args: Any) -> Any:
        return self.opti.value(*args)

    def value_variables(self) -> list[casadi.MX]:
        return self.opti.value_variables()

    def value_parameters(self) -> list[casadi.MX]:
        return self.opti.value_parameters()

    def stats(self) -> dict[str, Any]:
        return self.statistics

    def failure(self) -> RuntimeError:
        return RuntimeError(
            f"Solver failed: return_status is '{self.statistics['return_status']}'. "
            f"{self.statistics['result'].message} opti.debug.value gives the last point."
        )


def check_kinds(stack: casadi.OptiAdvanced) -> None:
    for variable in stack.active_symvar(casadi.OPTI_VAR):
        if stack.get_meta(variable).domain != casadi.OPTI_DOMAIN_REAL:
            raise ValueError(f"extrapipm takes no integer variable: {stack.describe(variable)}")
    for row in stack.constraints():
        if stack.get_meta_con(row).type == casadi.OPTI_PSD:
            raise ValueError(
                "extrapipm takes no matrix inequality. For each entry, use casadi.vec."
            )


def scaled_program(stack: casadi.OptiAdvanced) -> dict[str, casadi.MX]:
    """In the units of `set_linear_scale`, which are those of the stack's arguments and results."""
    x, p = stack.x, stack.p
    unscaled = x * stack.x_linear_scale + stack.x_linear_scale_offset
    f, g = casadi.Function("nlp", [x, p], [stack.f, stack.g]).call([unscaled, p], True)
    return {"x": x, "p": p, "f": f / stack.f_linear_scale, "g": g / stack.g_linear_scale}

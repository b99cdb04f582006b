"""What the attempts of one solve have in common: the budget, the incumbent and the record."""

import math
from collections.abc import Callable

import numpy as np

from extrapipm.arrays import Array
from extrapipm.control.incumbent import Incumbent
from extrapipm.control.presolved import Presolved, presolved
from extrapipm.control.rescaled import Rescaled
from extrapipm.control.units import has_outgrown
from extrapipm.diagnostics import Step
from extrapipm.inputs.losses import Loss
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import Attempt, Multipliers, Proposal, State, Watcher
from extrapipm.nlp.solver import Loop
from extrapipm.options import STALL_TOLERANCE

MAXITER = 3000

# Makes an attempt for a special kind of program, in the user's units, or else returns None.
Shortcut = Callable[[NonlinearProgram, Watcher | None, Multipliers | None], Attempt | None]


class Run:
    """Attempts see `problem`, which is the user's `program` in `unit`, and perhaps presolved."""

    attempt: Attempt | None = None
    unit: Array | None = None
    is_stopped = False  # by the user's callback
    earlier_nit = 0
    is_on_shortcut = False
    outgrown: Array | None = None  # the point at which a variable outgrew its unit
    may_grow = may_presolve = True
    presolved: Presolved | None = None

    def __init__(self, program: NonlinearProgram, watch: Watcher | None) -> None:
        self.program, self.user_watch = program, watch
        self.rescaled: NonlinearProgram | Rescaled = program
        options = self.options = program.setting.options
        self.maxiter = MAXITER if options.maxiter is None else options.maxiter
        self.aim = max(options.tolerances())
        self.tolerance = max(self.aim, STALL_TOLERANCE)
        self.earlier: list[Attempt] = []
        self.incumbent = Incumbent(*program.row_limits, self.tolerance / 100)
        program.observe = self.incumbent.observe
        if not program.nonlinear and type(program.loss) is Loss:
            program.objective.on_probe = self.observe_probe

    def observe_probe(self, x: Array, fun: float) -> None:
        if fun < self.incumbent.fun:
            self.incumbent.observe(x, fun, self.program.rows(x))

    def start(self, x: Array, unit: Array | None, warm: Multipliers | None) -> None:
        """Begin a loop at x, in these units."""
        program, is_first = self.program, self.attempt is None
        program.x0, self.unit, self.outgrown = x, unit, None
        program.other_x0 = program.other_x0 if is_first else None
        self.rescaled = program
        if unit is not None:
            program.adopt_units(unit, is_fresh=not is_first)
            self.rescaled, warm = Rescaled(program, unit), warm and (warm[0], warm[1] * unit)
        self.presolved = presolved(self.rescaled) if self.may_presolve else None
        if self.presolved is not None and warm is not None:
            warm = self.presolved.reduced_multipliers(warm)
        self.replace_attempt(Loop(self.problem, self.options, self.watcher, warm))

    def replace_attempt(self, attempt: Attempt) -> None:
        self.earlier_nit = self.nit
        self.earlier += [] if self.attempt is None else [self.attempt]
        self.attempt, self.is_on_shortcut = attempt, False

    def iterate(self) -> Proposal | None:
        assert self.attempt is not None
        return self.attempt.iterate(self.maxiter - self.nit, self.program.setting.deadline)

    @property
    def problem(self) -> NonlinearProgram | Rescaled | Presolved:
        return self.presolved or self.rescaled

    @property
    def attempts(self) -> list[Attempt]:
        return self.earlier if self.attempt is None else [*self.earlier, self.attempt]

    @property
    def units(self) -> Array:
        return self.program.setting.region.typical

    @property
    def nit(self) -> int:
        return self.earlier_nit + (0 if self.attempt is None else self.attempt.nit)

    @property
    def watcher(self) -> Watcher | None:
        has_small_unit = self.unit is not None and self.unit.min() < 1
        return self.watch if self.user_watch or has_small_unit else None

    def watch(self, state: State, step: Step) -> bool:
        if self.user_watch is not None:
            self.is_stopped = self.user_watch(self.user_state(state), step)
        if self.unit is not None and self.may_grow:
            x = state.x if self.presolved is None else self.presolved.user_point(state.x)
            if has_outgrown(x, self.rescaled.origin, self.units).any():
                self.outgrown = x * self.units
        return self.is_stopped or self.outgrown is not None

    def user_state(self, state: State) -> State:
        state = state if self.presolved is None else self.presolved.user_state(state)
        return self.rescaled.user_state(state) if isinstance(self.rescaled, Rescaled) else state

    def scaled(self, x: Array) -> Array:
        x = np.ascontiguousarray(x if self.unit is None else x / self.unit)
        return x if self.presolved is None else self.presolved.reduced_point(x)

    def limit_calls(self, in_reserve: int) -> None:
        most = self.options.maxfun
        self.program.objective.most_calls = math.inf if most is None else max(1, most - in_reserve)

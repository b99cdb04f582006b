"""The attempt on a graph whose kinks are convex: the loop, with new variables in their place."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, hstack

from extrapipm.arrays import Array
from extrapipm.diagnostics import Step
from extrapipm.graph.expressions import Graph
from extrapipm.graph.program import GraphProgram, Model, Outputs
from extrapipm.inputs.constraints import Block, Linear
from extrapipm.inputs.functions import Setting
from extrapipm.inputs.labels import Labels
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.inputs.variables import Variables
from extrapipm.nlp.problem import AveragedState, Multipliers, Proposal, State, Stop, Watcher
from extrapipm.nlp.solver import Loop


def epigraph_shortcut(
    program: NonlinearProgram, watch: Watcher | None, warm: Multipliers | None
) -> "Epigraph | None":
    objective = program.objective
    if not isinstance(objective, Outputs) or program.keep_feasible.any():
        return None
    model, parts = objective.model, program.nonlinear
    is_whole = model.graph.shape[0] == 1 + sum(function.size for function, _ in parts)
    if not (model.graph.has_kinks and is_whole and all(isinstance(f, Outputs) for f, _ in parts)):
        return None
    low, high = (
        np.concatenate([np.zeros(0), *(limits[rows] for _, rows in parts)])
        for limits in (program.low, program.high)
    )
    found = model.graph.epigraph(program.variables.expand(program.x0), low, high)
    if found is None or not np.isfinite(found[1]).all():
        return None
    return Epigraph(program, lifted_program(program, *found), watch)


def lifted_program(program: NonlinearProgram, graph: Graph, start: Array) -> GraphProgram:
    """The user's variables and rows come first."""
    own, free, model = program.variables, np.full(start.size, np.inf), Model(graph)
    lb, ub = own.expand(program.lb), own.expand(program.ub)
    x0 = np.append(own.expand(program.x0), start)
    variables = Variables(x0, np.append(lb, -free), np.append(ub, free), Labels())
    setting = Setting(variables, program.setting.options, is_exact=True)
    blocks, top, last = [], 0, 1
    for part in program.parts:
        function: Outputs | Linear
        if isinstance(part, Outputs):
            function, last = Outputs(part.prefix, setting, model, part.outputs), part.outputs.stop
        else:
            assert isinstance(part, Linear)
            A = hstack([csr_array(part.A), csr_array((part.size, start.size))])
            function = Linear(csr_array(A), variables)
        rows, top = slice(top, top + part.size), top + part.size
        blocks.append(Block("", function, program.low[rows], program.high[rows], rows))
    added = Outputs("kinks.", setting, model, slice(last, graph.shape[0]))
    limits = np.zeros(added.size), np.full(added.size, np.inf)
    blocks.append(Block("", added, *limits, slice(top, top + added.size)))
    lifted = GraphProgram(setting, Outputs("", setting, model, slice(0, 1)), blocks)
    lifted.attach_hessians()
    return lifted


class Epigraph:
    def __init__(
        self, program: NonlinearProgram, lifted: GraphProgram, watch: Watcher | None
    ) -> None:
        self.program, self.lifted = program, lifted
        watch_lifted = watch and (lambda state, step: watch(self.own_state(state), step))
        self.loop = Loop(lifted, program.setting.options, watch_lifted)

    @property
    def steps(self) -> list[Step]:
        return self.loop.steps

    @property
    def nit(self) -> int:
        return self.loop.nit

    @property
    def nfactor(self) -> int:
        return self.loop.nfactor

    @property
    def nsolve(self) -> int:
        return self.loop.nsolve

    def own_state(self, lifted: State) -> State:
        """Its gradient is the multipliers' average over the pieces that meet at x."""
        program, n, m = self.program, self.program.x0.size, self.program.low.size
        x, v, z = lifted.x[:n].copy(), lifted.v[:m].copy(), lifted.z[:n].copy()
        (fun, constr), J = program.values(x), program.derivatives(x)[1]
        gradient = (lifted.gradient + lifted.v @ lifted.jacobian)[:n] - v @ J
        violation = float(program.violations(constr).max(initial=0.0))
        return AveragedState(x, fun, constr, gradient, J, v, z, violation, lifted.optimality)

    def iterate(self, maxiter: int, deadline: float) -> Proposal | None:
        last = self.nit + maxiter
        while (proposal := self.loop.iterate(last - self.nit, deadline)) is not None:
            if proposal.stop is Stop.SADDLE:
                self.loop.leave_saddle()
            elif proposal.stop is not Stop.STRUGGLING:
                state = self.own_state(proposal.state)
                stop = Stop.STALLED if proposal.stop is Stop.LEAST_VIOLATION else proposal.stop
                error = self.error(proposal.state, state) if stop is Stop.CONVERGED else math.inf
                return replace(proposal, state=state, stop=stop, model=None, error=error)
        return None

    def error(self, lifted: State, own: State) -> float:
        """How much lower the objective may get: the gap, and what Newton's step promises."""
        program, gap = self.lifted, abs(own.fun - lifted.fun)
        for values, multipliers, low, high in (
            (lifted.x, lifted.z, program.lb, program.ub),
            (lifted.constr, lifted.v, program.low, program.high),
        ):
            limit = np.where(multipliers > 0, high, low)
            gap += float(
                np.abs(multipliers * np.where(np.isfinite(limit), values - limit, 0)).sum()
            )
        return gap + self.loop.decrement()

"""A program with the functions that could be traced as one graph, and the others as they are."""

from itertools import groupby
from typing import Any

import numpy as np

from extrapipm.arrays import Array
from extrapipm.graph.program import GraphProgram, Outputs
from extrapipm.inputs.constraints import Block
from extrapipm.inputs.functions import Function, Setting
from extrapipm.inputs.keep_feasible import KeptFeasibleProgram, make_program
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import AnyMatrix, State
from extrapipm.tracing.model import TracedModel


def make_traced_program(
    setting: Setting, objective: Function, blocks: list[Block], model: TracedModel | None
) -> NonlinearProgram:
    if model is None or not model.functions:
        return make_program(setting, objective, blocks)
    keeps_rows = any(block.kept is not None for block in blocks)
    return (KeptFeasibleTracedProgram if keeps_rows else TracedProgram)(model, objective, blocks)


class RowRange:
    """One of the user's constraints, as some rows of a function that joins several."""

    def __init__(self, joined: Any, rows: slice) -> None:
        self.joined, self.rows, self.size = joined, rows, rows.stop - rows.start

    def __getattr__(self, name: str) -> Any:
        return getattr(self.joined, name)

    def value(self, x: Array) -> Array:
        return self.joined.value(x)[self.rows]

    def jacobian(self, x: Array) -> AnyMatrix:
        return self.joined.jacobian(x)[self.rows]


class TracedProgram(GraphProgram):
    """The loop sees a run of traced constraints as one. The result sees them apart."""

    def __init__(self, model: TracedModel, objective: Function, blocks: list[Block]) -> None:
        self.model, setting, outputs = model, model.setting, model.outputs
        if objective in outputs:
            objective = Outputs("", setting, model, outputs[objective])
        joined: list[Block] = []
        apart: list[Block] = []
        for _, group in groupby(
            blocks, lambda b: (b.function in outputs and b.kept is None) or b.name
        ):
            members = list(group)
            if members[0].function in outputs:
                joined.append(block := join(members, model))
                members = [part_of(block, member) for member in members]
            else:
                joined += members
            apart += members
        super().__init__(setting, objective, joined)
        self.blocks = apart
        setting.is_exact = all(isinstance(function, Outputs) for function in self.functions)

    def confirm(self, state: State) -> None:
        values, key = self.model.confirm(state.x), state.x.tobytes()
        for function in self.functions:
            if isinstance(function, Outputs):
                function.last_value, function.value_key = values[function.outputs], key
        state.fun, state.constr = self.values(state.x)
        state.violation = float(self.violations(state.constr).max(initial=0.0))

    def rest_at(self, x: Array) -> None:
        key = x.tobytes()
        for function in self.model.everything:
            if function.call_key != key:
                function.call(x, key)


class KeptFeasibleTracedProgram(TracedProgram, KeptFeasibleProgram):
    pass


def join(blocks: list[Block], model: TracedModel) -> Block:
    first, last = blocks[0], blocks[-1]
    outputs = slice(model.outputs[first.function].start, model.outputs[last.function].stop)
    function = Outputs(f"{first.name}.", model.setting, model, outputs)
    low, high = np.concatenate([b.low for b in blocks]), np.concatenate([b.high for b in blocks])
    return Block(
        first.name, function, low, high, slice(first.rows.start, last.rows.stop), first.kept
    )


def part_of(joined: Block, block: Block) -> Block:
    start = block.rows.start - joined.rows.start
    rows: Any = RowRange(joined.function, slice(start, start + block.function.size))
    return Block(block.name, rows, block.low, block.high, block.rows, block.kept)

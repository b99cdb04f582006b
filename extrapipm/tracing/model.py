"""The user's functions as one graph, which is checked against them and renewed at branches."""

import dis
import linecache
import traceback
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from extrapipm.arrays import Array, Indices
from extrapipm.derivatives.region import generic
from extrapipm.graph.expressions import Graph
from extrapipm.graph.program import Model
from extrapipm.inputs.constraints import Block
from extrapipm.inputs.functions import Function, Setting
from extrapipm.tracing.libraries import add_loaded_libraries
from extrapipm.tracing.namespaces import Reach, rebound
from extrapipm.tracing.recording import Recording, Untraceable
from extrapipm.tracing.stand_ins import data_stand_in, stand_in
from extrapipm.tracing.values import Number, TracedArray, state

MOST_ITEMS = 20_000_000  # nodes and edges, which take about a gigabyte
APART = 1e-3  # of each variable's size, between the first trace and its check
BESIDE = 1e-12  # the same for a later trace, which must not sit on a tie or hit the user's cache
AGREEMENT = 1e-8  # of a value's terms
KEPT_GRAPHS = 3  # since a search may cross a branch and come back


class Rejected(Exception):
    """Some functions must be left to differences, each for a reason."""

    def __init__(self, reasons: dict[Function, str]) -> None:
        self.reasons = reasons


class Branch(NamedTuple):
    """A graph whose last outputs are guards. It holds where they have the `expected` values."""

    graph: Graph
    expected: Array

    def holds(self, outputs: Array) -> bool:
        return outputs[outputs.size - self.expected.size :].tobytes() == self.expected.tobytes()


class Trace(NamedTuple):
    recording: Recording
    outputs: dict[Function, Indices]
    guards: dict[int, float]
    errors: dict[Function, Exception]

    def compile(self) -> Branch:
        guards = np.fromiter(self.guards, np.int32)
        graph = Graph(self.recording.builder, np.concatenate([*self.outputs.values(), guards]))
        return Branch(graph, np.fromiter(self.guards.values(), float))


class Tracer:
    def __init__(self, functions: Sequence[Function]) -> None:
        add_loaded_libraries()
        calls = [function.fun for function in functions]
        self.reach = Reach((call.function for call in calls), (call.args for call in calls))
        self.prepare = stand_in

    def trace(self, functions: Sequence[Function], x: Array) -> Trace:
        trace = self.record(functions, x)
        if self.prepare is stand_in and any(map(self.is_due_to_data, trace.errors.values())):
            self.prepare = data_stand_in
            trace = self.record(functions, x)
        # One function has used up the limit, and those after it had no chance.
        huge = next((f for f, error in trace.errors.items() if type(error) is MemoryError), None)
        if huge is not None and len(functions) > 1:
            error = trace.errors[huge]
            trace = self.trace([f for f in functions if f is not huge], x)
            trace.errors[huge] = error
        return trace

    def record(self, functions: Sequence[Function], x: Array) -> Trace:
        recording = Recording(x, MOST_ITEMS + 2 * x.size, Number, TracedArray)
        trace, variables, outer = (
            Trace(recording, {}, {}, {}),
            recording.variables(),
            state.recording,
        )
        try:
            state.recording = recording
            with rebound(self.reach, self.prepare):
                for function in functions:
                    fun, args = (
                        stand_in(function.fun.function),
                        map(self.prepare, function.fun.args),
                    )
                    recording.guards.clear()
                    function.count_calls(1)
                    function.call_key = None
                    try:
                        codes = flat_codes(
                            recording, fun(recording.traced(variables.copy()), *args)
                        )
                        if codes.size != function.size:
                            raise Untraceable(f"it returns {codes.size} values when it is traced")
                        trace.outputs[function] = recording.nodes(codes)
                        trace.guards.update(recording.guards)
                    except Exception as error:
                        traceback.clear_frames(error.__traceback__)
                        trace.errors[function] = error
        finally:
            state.recording, recording.is_open = outer, False
            if recording.alive:
                self.reach.scrub()
        return trace

    def users_frame(self, error: BaseException) -> Any:
        """The innermost entry of the traceback that is in the user's code."""
        found, entry = None, error.__traceback__
        while entry is not None:
            module = entry.tb_frame.f_globals
            if self.reach.is_users(module.get("__name__"), module.get("__file__")):
                found = entry
            entry = entry.tb_next
        return found

    def is_due_to_data(self, error: Exception) -> bool:
        """Whether it came from a write into a plain array, or from within pandas."""
        if (entry := self.users_frame(error)) is None:
            return False
        instruction = dis.opname[entry.tb_frame.f_code.co_code[entry.tb_lasti]]
        callees = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(entry))
        return instruction.startswith("STORE_S") or any(
            name.startswith("pandas") for name in callees
        )

    def explain(self, error: Exception) -> str:
        cause = error.__cause__ if isinstance(error.__cause__, Untraceable) else error
        reason = (
            str(cause)
            if isinstance(cause, Untraceable)
            else f"{type(cause).__name__}: {cause}".strip()
        )
        if (entry := self.users_frame(error)) is None:
            return reason
        file, number = entry.tb_frame.f_code.co_filename, entry.tb_lineno
        line = linecache.getline(file, number).strip()
        return f"{reason}, at {Path(file).name}, line {number}" + (f": {line}" if line else "")


def flat_codes(recording: Recording, output: Any) -> Array:
    if isinstance(output, list | tuple) and output:  # which may mix numbers and arrays
        return np.concatenate([flat_codes(recording, part) for part in output])
    return np.asarray(recording.encode(output)).ravel()


class TracedModel(Model):
    """The traceable ones of the `candidates`, in their order. `reasons` says why others are not."""

    key: bytes | None = None  # of the last point, if there are guards
    last_values: Array
    is_covered = False  # whether the first of the branches holds there

    def __init__(
        self,
        setting: Setting,
        everything: list[Function],
        candidates: list[Function],
        kept: Sequence[Block] = (),
    ) -> None:
        """`everything` has all of the user's functions, in order. `kept` have keep_feasible."""
        self.everything, self.kept = everything, kept
        for block in kept:
            if isinstance(block.function, Function):
                block.function.leader = None
        self.setting, self.variables, self.tracer = setting, setting.variables, Tracer(candidates)
        self.reasons: dict[Function, str] = {}
        x0 = self.variables.x0
        self.size = np.minimum(np.where(x0 == 0, 1.0, np.abs(x0)), setting.region.width)
        check = self.beside(x0, APART, 1)
        point = self.beside(check, APART, 2)
        found = {function: function.value(check) for function in everything}
        self.first_values = found
        trace = self.tracer.trace(candidates, self.variables.expand(point))
        self.reasons = {f: self.tracer.explain(error) for f, error in trace.errors.items()}
        if not trace.outputs:
            self.functions: list[Function] = []
            return
        branch, samples = self.adopt(trace), [(check, found)]
        if not branch.holds(branch.graph.values(self.variables.expand(check))):
            samples.clear()
        if not samples or len(self.functions) < len(everything):
            samples.append((point, {function: function.value(point) for function in everything}))
        self.reasons |= self.staircases(branch.graph)
        for x, values in samples:
            self.reasons |= self.disagreements(branch.graph, x, values)
        if self.reasons.keys() & trace.outputs.keys():
            for function in self.reasons:
                trace.outputs.pop(function, None)
            self.adopt(trace)
        if reader := self.reader_of_state(everything, check, found):
            self.reasons |= dict.fromkeys(
                self.functions, f"{reader.prefix}fun reads what it stores"
            )
            self.functions = []

    def adopt(self, trace: Trace) -> Branch:
        self.functions, self.branches = list(trace.outputs), [branch := trace.compile()]
        ends = list(accumulate((function.size for function in self.functions), initial=0))
        self.outputs: dict[Any, slice] = dict(
            zip(self.functions, map(slice, ends, ends[1:]), strict=True)
        )
        super().__init__(branch.graph)
        if trace.guards:
            self.degrees = np.full(self.degrees.size, 3, np.int32)
        return branch

    def beside(self, x: Array, distance: float, seed: int) -> Array:
        """A generic point near x, at which the functions may be called."""
        length = distance * np.maximum(self.size, np.abs(x)) * generic(x.size, seed)
        points = (x + self.setting.region.inward(x, length * scale, 4) for scale in (1, APART))
        return next(filter(self.allows, points), x)

    def allows(self, x: Array) -> bool:
        return all(block.holds(x).all() for block in self.kept)

    def reader_of_state(
        self, everything: list[Function], x: Array, values: dict[Function, Array]
    ) -> Function | None:
        """An untraced function that has its `values` at x only after a call of the traced ones."""
        later = everything[everything.index(self.functions[0]) :] if self.functions else []
        changed = [f for f in later if f not in self.outputs and not is_same(f.value(x), values[f])]
        if not changed:
            return None
        again = {f: f.read(f.call(x, x.tobytes())) for f in everything}
        return next((f for f in changed if is_same(again[f], values[f])), None)  # else it is noisy

    def staircases(self, graph: Graph) -> dict[Function, str]:
        """A function that rounds is flat to its exact derivatives, but not to wide differences."""
        if not (graph.has_kinks and (is_rounded := graph.is_rounded).any()):
            return {}
        in_guard = is_rounded[sum(function.size for function in self.functions) :].any()  # by `int`
        degrees = graph.degrees
        rounding = [
            function
            for function, rows in self.outputs.items()
            if is_rounded[rows].any() or (in_guard and not degrees[rows].any())
        ]
        return {function: f"it rounds its values{place_of(function)}" for function in rounding}

    def disagreements(
        self, graph: Graph, x: Array, values: dict[Function, Array]
    ) -> dict[Function, str]:
        whole, own = self.variables.expand(x), np.concatenate([values[f] for f in self.functions])
        traced = graph.values(whole)[: own.size]
        gap, terms = np.abs(traced - own), np.abs(own)
        if not (gap <= AGREEMENT * terms).all():
            size = self.variables.pad(np.maximum(self.size * APART, np.abs(x)), 0.0)
            terms = terms + np.nan_to_num(abs(graph.jacobian(whole, 0, own.size)) @ size, posinf=0)
            first = np.concatenate([self.first_values[f] for f in self.functions])
            terms += APART * np.where(np.isfinite(first), np.abs(first), 0)
        is_wrong = ~(gap <= AGREEMENT * terms) | (gap == np.inf)
        is_wrong &= np.isfinite(own) | np.isfinite(traced)
        reasons = {}
        for function, rows in self.outputs.items() if is_wrong.any() else ():
            if is_wrong[rows].any():
                k = rows.start + int(np.argmax(is_wrong[rows]))
                found = f"it returns {own[k]:.17g} where its trace gives {traced[k]:.17g}"
                reasons[function] = found + place_of(function)
        return reasons

    def own_values(self, x: Array) -> dict[Function, Array]:
        allowed = self.outputs if self.allows(x) else [block.function for block in self.kept]
        return {f: f.value(x) if f in allowed else np.full(f.size, np.nan) for f in self.functions}

    def values(self, x: Array) -> Array:
        """Where no graph holds, the functions themselves are called: x may be only a trial."""
        if not self.branches[0].expected.size and len(self.branches) == 1:
            return self.graph.values(x)
        if (key := x.tobytes()) == self.key:
            return self.last_values
        for k, branch in enumerate(self.branches):
            if branch.holds(values := branch.graph.values(x)):
                self.branches.insert(0, self.branches.pop(k))
                self.graph, self.is_covered = branch.graph, True
                break
        else:
            values = np.concatenate(list(self.own_values(self.variables.free_part(x)).values()))
            self.is_covered = False
        self.key, self.last_values = key, values
        return values

    def graph_at(self, x: Array) -> Graph:
        if self.branches[0].expected.size or len(self.branches) > 1:
            self.values(x)
            if not self.is_covered:
                self.retrace(self.variables.free_part(x))
        return self.graph

    def retrace(self, x: Array) -> None:
        values = self.own_values(x)
        for point in (self.beside(x, BESIDE, 3), x):  # the second, if x lies on a jump
            trace = self.tracer.trace(self.functions, self.variables.expand(point))
            if trace.errors:
                raise Rejected({f: self.tracer.explain(error) for f, error in trace.errors.items()})
            branch = trace.compile()
            reasons = self.staircases(branch.graph) | self.disagreements(branch.graph, x, values)
            if not reasons:
                self.branches = [branch, *self.branches[: KEPT_GRAPHS - 1]]
                self.graph, self.is_covered = branch.graph, True
                return
        raise Rejected(reasons)

    def confirm(self, x: Array) -> Array:
        """The functions' own values, with which the graph must agree."""
        graph, values = self.graph_at(self.variables.expand(x)), self.own_values(x)
        if reasons := self.disagreements(graph, x, values):
            raise Rejected(reasons)
        return np.concatenate(list(values.values()))


def is_same(a: Array, b: Array) -> bool:
    return np.array_equal(a, b, equal_nan=True)


def place_of(function: Function) -> str:
    code = getattr(function.fun.function, "__code__", None)
    return f", at {Path(code.co_filename).name}, line {code.co_firstlineno}" if code else ""

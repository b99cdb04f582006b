"""Differences for the functions that have no `jac`."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import compress, tee
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

from extrapipm.arrays import Array
from extrapipm.core.precision import EPSILON
from extrapipm.derivatives.differences import Differences
from extrapipm.derivatives.pattern import Pattern
from extrapipm.derivatives.sparse_differences import SparseDifferences
from extrapipm.derivatives.stencil import Stencil
from extrapipm.derivatives.steps import Steps
from extrapipm.inputs.functions import Function, Setting
from extrapipm.inputs.reading import read_matrix, read_vector, wrong_shape
from extrapipm.nlp.problem import AnyMatrix


class Differenced:
    """Functions that share the points of their differences, and are called in turn at each.

    Users often compute all of them in one simulation, and keep its result for the last x.
    """

    key: bytes | None = None
    last: AnyMatrix

    def __init__(self, functions: list[Function], setting: Setting, learns_pattern: bool) -> None:
        first, options, region = functions[0], setting.options, setting.region
        self.functions, self.precisions = functions, [EPSILON] * len(functions)
        self.sizes = [function.size for function in functions]
        self.rows: list[slice | None] = []
        top = 0
        for function in functions:
            rows = slice(top, top + function.size) if len(functions) > 1 else None
            self.rows.append(rows)
            function.differenced, top = partial(self.part, rows), top + function.size
        relative = (
            options.finite_diff_rel_step if first.relative_step is None else first.relative_step
        )
        steps = Steps(
            region,
            setting.variables.x0,
            read_steps("finite_diff_rel_step", relative, setting),
            read_steps("eps", options.finite_diff_abs_step, setting),
        )
        sweep = self.sweep if len(functions) > 1 else first.sweep
        stencil = Stencil(sweep, top, region, read_pattern(first))
        learns_pattern &= stencil.pattern is None and scheme_of(first) != "cs"
        owners = np.repeat(np.arange(len(functions)), self.sizes)
        kind = SparseDifferences if learns_pattern else Differences
        self.differences = kind(stencil, scheme_of(first), steps, owners)

    def sweep(self, points: Iterable[NDArray[Any]]) -> Iterator[NDArray[Any]]:
        functions = self.functions
        if all(function.map is None for function in functions):
            return (np.concatenate([f.probe(x) for f in functions]) for x in points)
        copies = zip(functions, tee(points, len(functions)), strict=True)
        return map(np.concatenate, zip(*(f.sweep(own) for f, own in copies), strict=True))

    def part(self, rows: slice | None, x: Array) -> AnyMatrix:
        if (key := x.tobytes()) != self.key:
            base = np.concatenate([function.value(x) for function in self.functions])
            self.note_precisions()
            for function in self.functions:
                function.njev += 1
            self.last, self.key = self.differences.jacobian(x, base), key
        return self.last if rows is None else self.last[rows]

    def note_precisions(self) -> None:
        precisions = [function.digits.precision for function in self.functions]
        if precisions != self.precisions:
            self.precisions = precisions
            self.differences.set_precision(np.repeat(precisions, self.sizes))

    def plain(self, x: Array, steps: Array) -> Iterator[tuple[Function, AnyMatrix]]:
        """Each function's forward differences with these steps. Nothing is learnt from them."""
        stencil = self.differences.stencil
        base = np.concatenate([function.value(x) for function in self.functions])
        J = stencil.matrix(stencil.estimate(x, base, steps, False).slope)
        for function, rows in zip(self.functions, self.rows, strict=True):
            function.njev += 1
            yield function, J if rows is None else J[rows]

    def split_by_noise(self) -> list["Differenced"] | None:
        """Two groups, if only some of the functions are noisy: their long steps spoil the rest."""
        noise, owners = self.differences.tuning.noise, self.differences.owners
        if noise is None or (is_noisy := np.bincount(owners, noise) > 0).all():
            return None
        groups = []
        for chosen in (is_noisy, ~is_noisy):
            functions = list(compress(self.functions, chosen))
            groups.append(Differenced(functions, functions[0].setting, False))
            groups[-1].note_precisions()
            groups[-1].differences.steps.unit = self.differences.steps.unit
        groups[0].differences.tuning.noise = noise[is_noisy[owners]]
        return groups

    def adopt_units(self, unit: Array, is_fresh: bool) -> None:
        steps = self.differences.steps
        steps.unit = np.minimum(unit, steps.region.width)
        if is_fresh:
            steps.guess, self.key = steps.unit, None
            steps.start_over(steps.precision)
            self.differences.start_over()

    def turn_central(self) -> bool:
        if has_turned := self.differences.turn_central():
            self.key = None
        return has_turned

    def tune(self) -> bool:
        if is_due := self.differences.plan_search():
            self.key = None
        return is_due


def attach_differences(
    functions: list[Function], setting: Setting, learns_patterns: bool
) -> list[Differenced]:
    """A function with a pattern, steps or a scheme of its own is differenced by itself."""
    shared: list[Function] = []
    groups = [shared]
    for function in functions:
        is_alone = learns_patterns or setting.allows is not None
        is_alone |= function.sparsity is not None or function.relative_step is not None
        if is_alone or scheme_of(function) != setting.options.finite_diff:
            groups.append([function])
        else:
            shared.append(function)
    return [Differenced(group, setting, learns_patterns) for group in groups if group]


def scheme_of(function: Function) -> str:
    # "2-point" is also what a NonlinearConstraint holds when the user made no choice.
    own = function.jacobian_scheme
    return function.setting.options.finite_diff if own in (None, "2-point") else str(own)


def read_steps(name: str, value: Any, setting: Setting) -> Array | None:
    """As in SciPy, a step of zero stands for the usual one."""
    n = setting.variables.whole.size
    if (steps := read_vector(name, value)) is None:
        return None
    if steps.size not in (1, n):
        raise wrong_shape(name, steps.shape, f"({n},) or a scalar")
    if not np.isfinite(steps).all():
        raise ValueError(f"{name} must be finite")
    return np.broadcast_to(np.abs(steps), n)[setting.variables.free] if steps.any() else None


def read_pattern(function: Function) -> Pattern | None:
    if function.sparsity is None:
        return None
    name, shape = f"{function.prefix}finite_diff_jac_sparsity", function.reader.shape
    if (given := read_matrix(name, function.sparsity, shape[1])) is None:
        return None
    if (given.rows, given.columns) != shape:
        raise wrong_shape(name, (given.rows, given.columns), str(shape))
    rows, columns = coo_array(given.unwrap()).nonzero()
    columns = function.variables.position()[columns]
    shape = function.size, function.variables.x0.size
    return Pattern.of(shape, rows[columns >= 0], columns[columns >= 0])

"""A program whose functions may be called only where the rows with `keep_feasible` hold."""

import numpy as np
from scipy.sparse import csr_array, diags, vstack
from scipy.sparse.linalg import lsqr

from extrapipm.arrays import Array
from extrapipm.inputs.assembly import Assembly
from extrapipm.inputs.constraints import Block
from extrapipm.inputs.functions import Function, Setting
from extrapipm.inputs.jacobians import Differenced
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import AnyMatrix

CLEARANCE = 3  # difference steps between a limit and the point that they start from
START_CLEARANCES = (1e-3, 1e-6, 1e-9)  # of a variable's size


def make_program(setting: Setting, objective: Function, blocks: list[Block]) -> NonlinearProgram:
    keeps_rows = any(block.kept is not None for block in blocks)
    return (KeptFeasibleProgram if keeps_rows else NonlinearProgram)(setting, objective, blocks)


class KeptFeasibleProgram(NonlinearProgram):
    def __init__(self, setting: Setting, objective: Function, blocks: list[Block]) -> None:
        setting.allows = self.allows
        super().__init__(setting, objective, blocks)
        self.kept = [block for block in blocks if block.kept is not None]
        self.kept_jacobians = Assembly(self.variables)
        floors, ceilings = [], []
        for block in self.kept:
            assert block.kept is not None
            self.keep_feasible[block.rows] = block.kept
            floors.append(np.where(block.kept, block.low, -np.inf))
            ceilings.append(np.where(block.kept, block.high, np.inf))
        self.floor = np.concatenate([*floors, self.lb])
        self.ceiling = np.concatenate([*ceilings, self.ub])
        for function in self.functions:
            function.is_guarded = not any(function is block.function for block in self.kept)
        for block in self.kept:
            if isinstance(block.function, Function):
                block.function.leader = None  # it decides where the objective may run
        self.inside: dict[object, tuple[bytes, AnyMatrix]] = {}

    def attach_hessians(self) -> None:
        if self.x0.size:
            self.x0 = self.clear_start(self.x0)
        super().attach_hessians()

    def allows(self, x: Array) -> bool:
        return all(block.holds(x).all() for block in self.kept)

    def values(self, x: Array) -> tuple[float, Array]:
        return super().values(x) if self.allows(x) else self.undefined()

    def each_jacobian(self, x: Array) -> list[AnyMatrix]:
        key = x.tobytes()
        for group in self.groups:
            (function,) = group.functions
            is_known = group.key is not None and self.inside.get(function, (None,))[0] == key
            if function.is_guarded and not is_known:
                self.inside[function] = key, self.differences_inside(group, x)
        return [
            self.inside[part][1] if part in self.inside else part.jacobian(x)
            for part in (self.objective, *self.parts)
        ]

    def inward(self, x: Array, step: Array) -> Array | None:
        """A shift that leaves room for `step` along each variable, or None if there is room.

        One limit alone leaves each variable a side to go to. Where several meet, they may not.
        """
        rows = csr_array(self.kept_jacobians.stack([b.function.jacobian(x) for b in self.kept]))
        J = csr_array(vstack([rows @ diags(step), diags(step)]))
        values = np.concatenate([*(block.function.value(x) for block in self.kept), x])
        below, above = values - self.floor, self.ceiling - values
        reach = abs(J).max(axis=1).toarray().ravel()
        near = np.flatnonzero(np.minimum(below, above) < reach)
        if near.size < 2 or near[0] >= rows.shape[0]:
            return None
        sides = np.where(below < above, 1.0, -1.0)[near]
        return step * lsqr(diags(1 / reach[near]) @ J[near], sides)[0]

    def clear_start(self, x0: Array) -> Array:
        """A start that can be pushed off its bounds without crossing a row."""
        region = self.setting.region
        for clearance in START_CLEARANCES:
            if (shift := self.inward(x0, clearance * region.size(x0))) is None:
                break
            if np.isfinite(shift).all() and self.allows(x := region.moved(x0, shift)):
                return x
        return x0

    def differences_inside(self, group: Differenced, x: Array) -> AnyMatrix:
        """The Jacobian at x, from differences around points further inside if need be."""
        (function,), central = group.functions, group.differences.central
        shift = self.inward(x, CLEARANCE * group.differences.lengths(x, central))
        if shift is not None and np.isfinite(shift).all():
            points = [self.setting.region.moved(x, k * shift) for k in range(1, 2 + central)]
            if all(map(self.allows, points)):
                found = [function.jacobian(point) for point in points]
                return 2 * found[0] - found[1] if central else found[0]
        return function.jacobian(x)

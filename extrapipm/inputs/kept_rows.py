"""The region in which the rows that have `keep_feasible` hold."""

import numpy as np
from scipy.sparse import csr_array, diags
from scipy.sparse.linalg import lsqr

from extrapipm.arrays import Array
from extrapipm.inputs import matrices
from extrapipm.inputs.calls import Variables
from extrapipm.inputs.constraints import Block
from extrapipm.inputs.functions import Function
from extrapipm.nlp.problem import AnyMatrix

CLEARANCE = 3  # difference steps between a limit and the point that they start from
START_CLEARANCES = (1e-3, 1e-6, 1e-9)  # of a variable's size


class Fence:
    def __init__(self, variables: Variables, blocks: list[Block]) -> None:
        self.variables, self.blocks = variables, blocks
        self.low = np.concatenate(
            [*(np.where(b.kept, b.low, -np.inf) for b in blocks), variables.lb]
        )
        self.high = np.concatenate(
            [*(np.where(b.kept, b.high, np.inf) for b in blocks), variables.ub]
        )

    def allows(self, x: Array) -> bool:
        return all(block.holds(block.function.value(x)).all() for block in self.blocks)

    def jacobians(self, x: Array) -> list[AnyMatrix]:
        return [block.function.jacobian(x) for block in self.blocks]

    def inward(self, x: Array, jacobians: list[AnyMatrix], step: Array) -> Array | None:
        """A shift that leaves room for `step` along each variable, or None if there is room.

        One limit alone leaves each variable a side to go to. Where several meet, they may not.
        """
        variables = self.variables
        rows = csr_array(matrices.stack(jacobians, variables.whole.size))[:, variables.free]
        J = csr_array(
            matrices.stack([csr_array(rows @ diags(step)), csr_array(diags(step))], x.size)
        )
        values = np.concatenate([*(block.function.value(x) for block in self.blocks), x])
        below, above = values - self.low, self.high - values
        reach = abs(J).max(axis=1).toarray().ravel()
        near = np.flatnonzero(np.minimum(below, above) < reach)
        if near.size < 2 or near[0] >= rows.shape[0]:
            return None
        sides = np.where(below < above, 1.0, -1.0)[near]
        return step * lsqr(diags(1 / reach[near]) @ J[near], sides)[0]

    def moved(self, x: Array, shift: Array) -> Array:
        return np.clip(x + shift, self.variables.lb, self.variables.ub)

    def clear_start(self, x0: Array) -> Array:
        """A start that can be pushed off its bounds without crossing a row."""
        variables, jacobians = self.variables, self.jacobians(x0)
        size = np.minimum(np.maximum(np.abs(x0), 1), variables.ub - variables.lb)
        for clearance in START_CLEARANCES:
            if (shift := self.inward(x0, jacobians, clearance * size)) is None:
                break
            if np.isfinite(shift).all() and self.allows(x := self.moved(x0, shift)):
                return x
        return x0

    def differences(self, function: Function, x: Array, jacobians: list[AnyMatrix]) -> AnyMatrix:
        """The Jacobian at x, from differences around points further inside if need be."""
        assert function.differences is not None
        central = function.differences.central
        shift = self.inward(x, jacobians, CLEARANCE * function.differences.steps(x, central))
        if shift is not None and np.isfinite(shift).all():
            points = [self.moved(x, k * shift) for k in range(1, 2 + central)]
            if all(map(self.allows, points)):
                found = [function.jacobian(point) for point in points]
                return 2 * found[0] - found[1] if central else found[0]
        return function.jacobian(x)

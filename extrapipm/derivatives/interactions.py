"""Which pairs of variables interact in a function, from second differences of its values."""

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.derivatives.pattern import Integers
from extrapipm.derivatives.stencil import Sweep

Span = tuple[int, int]  # of groups


class TooDense(Exception):
    """Ends the search for pairs."""


class Interactions:
    """Finds the pairs of groups that interact in each row, by halving spans of groups."""

    def __init__(
        self, sweep: Sweep, group: Integers, x: Array, steps: Array, base: Array, most: int
    ) -> None:
        self.sweep, self.group, self.left = sweep, group, most
        self.x, self.moved, self.base = x, x + steps, base
        self.singles: dict[Span, Array] = {}
        self.found: list[tuple[int, int, Integers]] = []
        self.least = np.zeros(base.size)  # the second difference that is more than rounding

    def change(self, *spans: Span) -> Array:
        if (left := self.left - 1) < 0:
            raise TooDense
        group, self.left = self.group, left
        chosen = np.zeros(group.size, bool)
        for start, stop in spans:
            chosen |= (start <= group) & (group < stop)
        (values,) = self.sweep([np.where(chosen, self.moved, self.x)])
        return values - self.base

    def single(self, span: Span) -> Array:
        if span not in self.singles:
            self.singles[span] = self.change(span)
        return self.singles[span]

    def interact(self, a: Span, b: Span) -> Mask:
        both = self.single((a[0], b[1])) if a[1] == b[0] else self.change(a, b)
        return ~(np.abs(both - self.single(a) - self.single(b)) <= self.least)

    def within(self, span: Span) -> None:
        if span[1] - span[0] > 1:
            a, b = halves(span)
            self.between(a, b, self.interact(a, b))
            self.within(a)
            self.within(b)

    def between(self, a: Span, b: Span, rows: Mask) -> None:
        """`rows` may have an interaction between the two spans."""
        if not rows.any():
            return
        if a[1] - a[0] < b[1] - b[0]:
            a, b = b, a
        if a[1] - a[0] == 1:
            self.found.append((a[0], b[0], np.flatnonzero(rows)))
            return
        one, other = halves(a)
        in_one = rows & self.interact(one, b)
        self.between(one, b, in_one)
        self.between(other, b, rows & self.interact(other, b) if in_one.any() else rows)


def halves(span: Span) -> tuple[Span, Span]:
    middle = (span[0] + span[1]) // 2
    return (span[0], middle), (middle, span[1])

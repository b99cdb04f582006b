"""pandas labels. Arguments are matched by position, so labels in two orders are a mistake."""

import numbers
from typing import Any


class Labels:
    """The labels that the arguments give to one axis, such as the variables or a block's rows."""

    def __init__(self) -> None:
        self.seen: dict[str, Any] = {}

    def note(self, name: str, value: Any, axis: int = 0) -> None:
        """Refuse `value` if it is a Series or DataFrame that is at odds with an earlier one.

        `axis` is 0 for an index and -1 for a DataFrame's columns, which for a Series is its index.
        """
        axes = getattr(value, "axes", None)  # pandas need not be imported, or installed
        if type(axes) is not list or not hasattr(labels := axes[axis], "equals"):
            return
        if len(axes) == 2:
            name = f"the {'columns' if axis else 'index'} of {name}"
        if name in self.seen and labels.equals(self.seen[name]):
            return
        for other, earlier in self.seen.items():
            if (place := first_misplaced(list(earlier), list(labels))) is not None:
                raise ValueError(
                    f"{other} and {name} have their labels in different orders: entry {place} is "
                    f"{earlier[place]!r} in one and {labels[place]!r} in the other. Entries are "
                    "matched by position, so reindex one of them, or pass plain arrays."
                )
        self.seen[name] = labels


def first_misplaced(one: list[Any], other: list[Any]) -> int | None:
    """The first position at which one list has a label that the other has elsewhere."""
    if len(one) != len(other) or one == other:
        return None
    in_one, in_other = set(one), set(other)
    # Numbers that only overlap are two ways to count, such as from 0 and from 1.
    if in_one != in_other and all(isinstance(label, numbers.Real) for label in in_one & in_other):
        return None
    for place, (a, b) in enumerate(zip(one, other, strict=True)):
        if a is not b and a != b and (a in in_other or b in in_one):
            return place
    return None

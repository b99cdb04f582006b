from extrapipm.arrays import Array
from extrapipm.control.run import Run
from extrapipm.nlp.problem import State

CAP: float

class Measures:
    state: State
    # For each variable:
    size: Array  # the length over which it varies
    travel: Array  # from the user's start
    slope: Array  # of the Lagrangian, without the bounds' multipliers
    slope_terms: Array  # what that slope is made of, or was at the start
    # For each row:
    excess: Array
    distance: Array  # from the limit that its multiplier belongs to
    row_scale: Array  # its terms, or else 1, unless it has always been smaller
    row_rounding: Array
    allowed_violation: Array
    allowed_movement: Array  # a violation that is small beside how far its variables have come
    is_feasible: bool
    is_far_outside: bool  # by more than anything may excuse
    may_be_loose: bool  # a row's excess is above `allowed_movement`
    # In the objective's units:
    gap: float
    rounding: float  # what the digits of x and of the functions leave
    slope_change: float  # the linear change over the variables' extents
    variation: float  # that, and the change since the start
    scale: float  # |f| without any constant. For a minimum of 0 it is 1, or less if f varies less.
    scale_of_zero: float  # the same from any point that was seen, if f may be 0 beside that
    settled: float  # the part of its terms that may be left of a slope that has cancelled
    def __init__(self, run: Run, state: State) -> None: ...
    def first_order_decrease(
        self, errors: Array, has_converged: bool
    ) -> tuple[float, Array, Array]:
        """A bound on the Lagrangian's decrease, and each variable's part if it is settled or not.

        A slope that has cancelled, or has shrunk since the start, can hardly go on for longer than
        its variable's size, or after convergence than its travel. Any other may go on to a bound.
        """

"""What the nonlinear loop asks of a problem, and what it gives back.

The problem is to minimize f(x) with low <= c(x) <= high and lb <= x <= ub. Everything here is in
the user's units, and multipliers have trust-constr's signs: gradient + jacobian' v + z = 0, so
each is positive at an upper limit and negative at a lower one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from scipy.sparse import csr_array

from extrapipm.arrays import Array, Mask
from extrapipm.diagnostics import Step

# A 2-D float64 array, or CSR with sorted, distinct indices whose pattern may change between calls.
AnyMatrix: TypeAlias = Array | csr_array

# taylor(xs, weight, vs), with q = len(xs), follows x(t) = sum t^i xs[i] and v(t) = sum t^i vs[i].
# It returns the coefficients of t^q in weight * gradient + jacobian' v(t), and in c.
Taylor: TypeAlias = Callable[[Sequence[Array], float, Sequence[Array]], tuple[Array, Array]]


class Problem(Protocol):
    """A nonlinear program in its free variables.

    The loop calls it only inside the bounds, and neither side writes into the other's arrays. What
    is returned may hold NaN or inf, and must not change afterwards.
    """

    x0: Array  # may lie outside the bounds
    first_x0: Array  # that of the first run, which a solution must not lie above if it is feasible
    other_x0: Array | None  # the user's own start, where x0 is that of an earlier result
    lb: Array  # -inf where absent, and below ub
    ub: Array
    low: Array  # equal to high in an equality; a row may have no finite limit
    high: Array
    linear: Mask  # rows known to be linear
    keep_feasible: Mask  # inequality rows that hold at x0, and must at every iterate
    has_objective_hessian: bool
    has_row_hessian: Mask  # true for linear rows
    taylor: Taylor | None
    limited_memory: bool  # whether the Hessian's unknown part is too dear to estimate as a matrix

    @property
    def derivative_error(self) -> float:
        """The relative error expected of first derivatives: 0 if they are exact."""

    def values(self, x: Array) -> tuple[float, Array]:
        """f and c."""

    def derivatives(self, x: Array) -> tuple[Array, AnyMatrix]:
        """The gradient and the Jacobian, nearly always at the last point given to `values`."""

    def hessian(self, x: Array, weight: float, v: Array) -> AnyMatrix:
        """Both triangles of the Hessian of weight * f + v' c, over the parts that have one.

        It is not called if there are no such parts but linear rows.
        """

    def refine_differences(self) -> bool:
        """Make differences more accurate from now on, and say whether that was possible."""

    def noise(self) -> tuple[float, Array] | None:
        """How far f and each row may be off near the last derivatives, if more than by rounding.

        It is None if `derivative_error` is zero. A first call of `derivatives` may find noise, and
        so may `refine_differences` and the call after it.
        """

    def gradient_error(self, weight: float, v: Array) -> Array:
        """How far each entry of weight * gradient + jacobian' v may be off, as last evaluated.

        It is zero if `derivative_error` is.
        """


@dataclass
class State:
    """An iterate with its multipliers and errors."""

    x: Array
    fun: float
    constr: Array
    gradient: Array
    jacobian: AnyMatrix
    v: Array
    z: Array
    violation: float
    optimality: float  # the largest magnitude in gradient + jacobian' v + z


@dataclass
class Outcome:
    """The end of a run. There is one step for each iteration."""

    state: State
    status: int
    message: str
    steps: list[Step]
    nfactor: int
    nsolve: int


# Called after each iteration. Returning True ends the run as `maxiter` would, with status STOPPED.
Watcher: TypeAlias = Callable[[State, Step], bool]

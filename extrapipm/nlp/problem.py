"""What the nonlinear loop asks of a problem, and what it gives back.

The problem is to minimize f(x) with low <= c(x) <= high and lb <= x <= ub. Everything here is in
the user's units, and multipliers have trust-constr's signs: gradient + jacobian' v + z = 0, so
each is positive at an upper limit and negative at a lower one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol, TypeAlias

from scipy.sparse import csr_array

from extrapipm.arrays import Array, Mask
from extrapipm.diagnostics import Step

DIVERGENCE = 1e15  # x has run away once it has grown by this factor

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
    origin: Array  # a variable varies over its distance from here or from zero, whichever is less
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
    taylor_cost: float  # of one call, in the units of core/cost.pyx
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
        """Turn forward differences into central ones, and say whether there were any."""

    def tune_differences(self) -> bool:
        """Measure the noise and fit the steps, at the next derivatives. False if that is no use."""

    def noise(self) -> tuple[float, Array] | None:
        """How far f and each row may be off near the last derivatives, if more than by rounding.

        It is None if `derivative_error` is zero. A first call of `derivatives` may find noise, and
        so may the call after `refine_differences` or `tune_differences`.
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


class AveragedState(State):
    """Its gradients are averages at a kink, and its `optimality` has the error of differences."""


class Stop(Enum):
    """Why an attempt has stopped. None of these is a status: `control/verdict.py` makes those."""

    CONVERGED = auto()
    SADDLE = auto()  # the point is stationary, but its curvature shows a way down
    STRUGGLING = auto()  # a pause, after many steps or several that were cut short
    STALLED = auto()
    LEAST_VIOLATION = auto()  # no step lowers it. The state's v then has the rows' weights in it.
    RAN_AWAY = auto()
    BUDGET = auto()
    WATCHER = auto()


class Model(Protocol):
    """The quadratic model at a proposed point. Each question may cost a factorization."""

    def decrement(self) -> float:
        """Newton's decrement squared, in units of f. Infinite if there is no model yet."""

    def project(self, direction: Array) -> Array:
        """The nearest direction that keeps the active limits."""


@dataclass
class Proposal:
    """A point for the verdict, with what the attempt's model says of it, in units of f."""

    state: State
    stop: Stop
    model: Model | None = None
    # From an attempt whose model replaces the verdict's own look at the gradient:
    error: float | None = None  # how much lower f may get
    resolution: float = 0.0  # an error that it has measured to be beyond its reach


class Attempt(Protocol):
    """A method that iterates from the problem's x0. There is one step for each iteration."""

    @property
    def steps(self) -> list[Step]: ...
    @property
    def nit(self) -> int: ...
    @property
    def nfactor(self) -> int: ...
    @property
    def nsolve(self) -> int: ...

    def iterate(self, maxiter: int, deadline: float) -> Proposal | None:
        """Take at most so many more steps. None if the problem is not defined near its start."""


Multipliers: TypeAlias = tuple[Array, Array]  # v and z

# Called after each iteration. Returning True stops the attempt, with `Stop.WATCHER`.
Watcher: TypeAlias = Callable[[State, Step], bool]

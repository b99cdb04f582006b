"""Quadratic programs: `quadprog` for one, and `QuadraticProgram` for a series of them."""

from collections.abc import Callable, Mapping
from threading import RLock
from typing import Any

from scipy.optimize import OptimizeResult

from extrapipm import stored  # noqa: F401
from extrapipm.arrays import Array
from extrapipm.diagnostics import LiveTable, Step
from extrapipm.inputs.callbacks import Notify, read_callback
from extrapipm.inputs.qp import Inputs, read_start
from extrapipm.nonconvex import solve_nonconvex
from extrapipm.options import Options, parse_options, warn
from extrapipm.qp.optimality import Solution
from extrapipm.qp.sensitivity import Sensitivity
from extrapipm.qp.solver import Solver
from extrapipm.results.qp import describe, describe_point, read_earlier_result
from extrapipm.results.qp_derivatives import describe_gradient, read_tangent
from extrapipm.status import SOLVED

DATA = frozenset(("H", "f", "A", "b", "Aeq", "beq", "lb", "ub", "bounds", "constraints"))
SETTINGS = frozenset(("x0", "options", "callback"))


def quadprog(
    H: Any,
    f: Any,
    A: Any = None,
    b: Any = None,
    Aeq: Any = None,
    beq: Any = None,
    lb: Any = None,
    ub: Any = None,
    x0: Any = None,
    options: Mapping[str, Any] | None = None,
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
) -> OptimizeResult:
    """Minimize ``x'Hx / 2 + f'x`` with ``A x <= b``, ``Aeq x = beq`` and ``lb <= x <= ub``.

    Any part may be None or ``[]``. Matrices are dense or sparse, and no argument is changed.

    Parameters
    ----------
    H : array_like or sparse matrix, shape (n, n)
        Both triangles. If it is not symmetric, ``(H + H') / 2`` is used. If it is indefinite, the
        result is a local minimum, and the message says so.
    f : array_like, shape (n,)
    A, b : array_like or sparse matrix, shapes (k, n) and (k,)
        An entry of `b` that is 1e20 or more switches its row off.
    Aeq, beq : array_like or sparse matrix, shapes (m, n) and (m,)
        The rows may be dependent.
    lb, ub : array_like, shape (n,), or scalars
        A bound of magnitude 1e20 or more is absent.
    x0 : array_like, shape (n,), optional
        The start if `H` is indefinite. A convex program needs none.
    options : dict, optional
        ``tol``, ``maxiter``, ``time_limit``, ``disp`` and the others in ``docs/reference.md``.
        MATLAB's names are accepted.
    bounds : Bounds or sequence of (min, max), optional
        In place of `lb` and `ub`.
    constraints : LinearConstraint or a sequence of them, optional
        Further rows, which may have two limits.
    callback : callable, optional
        ``callback(x)``, ``callback(x, state)`` or ``callback(intermediate_result)``, called after
        each iteration. It can end the run by raising ``StopIteration``.

    Returns
    -------
    OptimizeResult
        ``success`` is True only if ``x`` passed the optimality test on these data. ``status`` is 0
        (solved), 1 (at a limit), 2 (infeasible), 3 (unbounded), 4 (numerical trouble) or 99
        (stopped by the callback). ``lagrange`` and ``exitflag`` are as in MATLAB. For status 2 and
        3, ``certificate`` is the ray that proves it. ``extrapolation`` records the steps.

    Raises
    ------
    ValueError
        If an argument has the wrong shape or holds NaN. The message names it.
    MemoryError
        If the factors would not fit.

    See Also
    --------
    QuadraticProgram : Repeated solves, and derivatives of the solution.

    Examples
    --------
    >>> from extrapipm import quadprog
    >>> result = quadprog([[2, 1], [1, 4]], [-7, -7], A=[[1, 1]], b=[2], lb=0)
    >>> result.x.round(9), result.lagrange.ineqlin.round(9)
    (array([1.5, 0.5]), array([3.5]))
    """
    checked = parse_options(options)
    deadline = checked.deadline()
    inputs = Inputs(H, f, A, b, Aeq, beq, lb, ub, bounds, constraints, borrow=True)
    start = None if x0 is None else read_start(x0, inputs.program.n)
    return solve(Solver(), inputs, start, checked, callback, deadline, None)[0]


def solve(
    solver: Solver,
    inputs: Inputs,
    x0: Array | None,
    options: Options,
    callback: Callable[..., Any] | None,
    deadline: float,
    warm: tuple[Array, Array] | None,
) -> tuple[OptimizeResult, Solution | None]:
    """The result, and the solution if a convex program was solved."""
    report = None
    if callback is not None or options.disp:
        report = Report(inputs, read_callback(callback), options.disp)
    if warm is None and options.warm_start is not None:
        warm = read_earlier_result(inputs, options.warm_start)
    outcome = solver.solve(inputs.program, options, deadline, report, warm)
    if outcome is None:
        return solve_nonconvex(inputs, warm[0] if warm else x0, options, callback, deadline), None
    result = describe(inputs, outcome)
    if report is not None and options.disp:
        (report.table or LiveTable()).close(result)
    return result, outcome.solution if outcome.status == SOLVED else None


class Report:
    """Shows each step to the table and to the user's callback."""

    def __init__(self, inputs: Inputs, notify: Notify | None, disp: bool) -> None:
        self.inputs, self.notify, self.disp, self.nit = inputs, notify, disp, 0
        self.table: LiveTable | None = None  # opened late, since a nonconvex run prints its own

    def __call__(self, solution: Solution, step: Step) -> bool:
        self.nit += 1
        if self.disp:
            self.table, errors = self.table or LiveTable(), solution.errors
            self.table.row(step, errors.objective, errors.primal, errors.dual)
        return self.notify is not None and self.notify(
            solution.x.copy(),
            lambda: OptimizeResult(describe_point(self.inputs, solution), nit=self.nit),
        )


class QuadraticProgram:
    """A QP to be solved many times with changing data. It takes the arguments of `quadprog`.

    It keeps its own copy of the data. While their pattern stays, it also keeps the scaling, the
    analysis and the memory, and each solve starts from the last solution. It can be pickled.

    Examples
    --------
    >>> from extrapipm import QuadraticProgram
    >>> qp = QuadraticProgram([[2, 0], [0, 2]], [-2, -2], A=[[1, 1]], b=[1])
    >>> qp.solve().x.round(9)
    array([0.5, 0.5])
    >>> qp.update(b=[1.5])
    >>> qp.solve().x.round(9)
    array([0.75, 0.75])
    >>> qp.jvp(b=[1]).round(9)
    array([0.5, 0.5])
    """

    def __init__(
        self,
        H: Any,
        f: Any,
        A: Any = None,
        b: Any = None,
        Aeq: Any = None,
        beq: Any = None,
        lb: Any = None,
        ub: Any = None,
        x0: Any = None,
        options: Mapping[str, Any] | None = None,
        *,
        bounds: Any = None,
        constraints: Any = (),
        callback: Callable[..., Any] | None = None,
    ) -> None:
        self._options, self._callback = parse_options(options), callback
        read_callback(callback)
        self._inputs = Inputs(H, f, A, b, Aeq, beq, lb, ub, bounds, constraints)
        self._x0 = read_start(x0, self._inputs.program.n)
        self._last: tuple[Array, Array] | None = None  # x and the multipliers
        self._is_solved = False  # whether `_last` belongs to the present data
        self._solver: Solver | None = None
        self._sensitivity: Sensitivity | None = None
        self._lock = RLock()

    def __getstate__(self) -> dict[str, Any]:
        """The factors are left behind, and made again when they are needed."""
        return vars(self) | {"_solver": None, "_sensitivity": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=RLock())

    def update(self, **changes: Any) -> None:
        """Replace some of the arguments. If one is refused, none is replaced.

        Parameters
        ----------
        **changes
            Any arguments of `quadprog`, by name. None removes a part.
        """
        with self._lock:
            x0, options, callback = self._x0, self._options, self._callback
            if not DATA.issuperset(changes):
                if unknown := changes.keys() - DATA - SETTINGS:
                    raise TypeError(f"update() got an unexpected argument {min(unknown)!r}")
                options = parse_options(changes.pop("options")) if "options" in changes else options
                x0, callback = changes.pop("x0", x0), changes.pop("callback", callback)
                read_callback(callback)
            old = self._inputs.program
            inputs = self._inputs.replace(changes)
            new = inputs.program
            self._x0 = None if x0 is None else read_start(x0, new.n)
            self._inputs, self._options, self._callback = inputs, options, callback
            self._is_solved, self._sensitivity = False, None
            if new.n != old.n or new.m != old.m:
                self._last = None

    def solve(self) -> OptimizeResult:
        """Solve the program as it now stands.

        Returns
        -------
        OptimizeResult
            As from `quadprog`.
        """
        with self._lock:
            inputs, options = self._inputs, self._options
            # Taken out while it works: a callback may solve again, and an error may spoil it.
            solver, self._solver = self._solver or Solver(), None
            result, solution = solve(
                solver, inputs, self._x0, options, self._callback, options.deadline(), self._last
            )
            self._solver = solver
            if inputs is self._inputs:
                self._is_solved, self._sensitivity = solution is not None, None
                if solution is not None:
                    self._last = solution.x, solution.multipliers
            return result

    def jvp(self, **changes: Any) -> Array:
        """The rate at which the solution moves as the data move in a direction.

        Parameters
        ----------
        **changes
            The direction, in any of ``H``, ``f``, ``A``, ``b``, ``Aeq``, ``beq``, ``lb``, ``ub``
            and ``constraints``, each shaped like that argument.

        Returns
        -------
        ndarray, shape (n,)

        Warns
        -----
        OptimizeWarning
            Where the solution is not differentiable. The value then holds the active set fixed.
        """
        with self._lock:
            tangent = read_tangent(self._inputs, changes)
            dx, doubt = self._at_solution().forward(tangent)
        if doubt:
            warn(doubt)
        return dx

    def vjp(self, dx: Any) -> OptimizeResult:
        """The gradient of ``dx @ x`` with respect to the data: the adjoint of `jvp`.

        Parameters
        ----------
        dx : array_like, shape (n,)

        Returns
        -------
        OptimizeResult
            A dict with attribute access and an entry for each part of the data. The gradient for
            a sparse matrix is sparse, on the pattern of its nonzero entries.

        Warns
        -----
        OptimizeWarning
            Where the solution is not differentiable. The value then holds the active set fixed.
        """
        with self._lock:
            weights = read_start(dx, self._inputs.program.n, "dx")
            if weights is None:
                raise ValueError(f"dx must have shape ({self._inputs.program.n},)")
            sensitivity = self._at_solution()
            adjoint, doubt = sensitivity.backward(weights)
            gradient = describe_gradient(self._inputs, sensitivity, adjoint)
        if doubt:
            warn(doubt)
        return gradient

    def _at_solution(self) -> Sensitivity:
        if not self._is_solved:
            message = self.solve().message
            if not self._is_solved:
                raise ValueError(f"derivatives need the solution of a convex program: {message}")
        if self._sensitivity is None:
            assert self._last is not None
            program, name = self._inputs.program, self._options.linear_solver
            self._sensitivity = Sensitivity(program, *self._last, name)
        return self._sensitivity

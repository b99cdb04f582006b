"""Quadratic programs: `quadprog` for one, and `QuadraticProgram` for a series of them."""

from collections.abc import Callable, Mapping
from threading import RLock
from typing import Any

from scipy.optimize import OptimizeResult

from extrapipm.api import stored
from extrapipm.api.job import Job, quadprog_job
from extrapipm.arrays import Array
from extrapipm.inputs.callbacks import read_callback
from extrapipm.inputs.qp import Inputs
from extrapipm.inputs.qp_forms import read_start
from extrapipm.options import parse_options, warn
from extrapipm.qp.sensitivity import Sensitivity
from extrapipm.qp.solution import Solution
from extrapipm.qp.solver import Solver
from extrapipm.results.qp_derivatives import describe_gradient, read_tangent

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
    return quadprog_job(
        None, H, f, A, b, Aeq, beq, lb, ub, x0, options, bounds, constraints, callback
    ).run()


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
        checked = parse_options(options)
        read_callback(callback)
        inputs = Inputs(H, f, A, b, Aeq, beq, lb, ub, bounds, constraints)
        self._take(stored.State(inputs, checked, callback, read_start(x0, inputs.program.n)))

    def _take(self, state: stored.State) -> None:
        self._inputs, self._options, self._callback, self._x0 = state[:4]
        self._last: Solution | None = state.last
        self._is_solved = state.is_solved  # whether `_last` belongs to the present data
        self._solver: Solver | None = None
        self._sensitivity: Sensitivity | None = None
        self._lock = RLock()

    def __getstate__(self) -> dict[str, Any]:
        """The factors are left behind, and made again when they are needed."""
        settings = self._options, self._callback, self._x0
        return stored.pack(stored.State(self._inputs, *settings, self._last, self._is_solved))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._take(stored.unpack(state))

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
            inputs = self._inputs.replace(changes)
            old, new = self._inputs.program, inputs.program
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
            job = self._job()
            result = job.run()
            self._keep(job)
            return result

    def _job(self) -> Job:
        # The solver is taken out while it works: a callback may solve again, or an error spoil it.
        solver, self._solver = self._solver, None
        return Job(self._inputs, self._options, self._x0, self._callback, solver, self._last)

    def _keep(self, job: Job) -> None:
        self._solver = job.solver
        if job.inputs is self._inputs:
            self._is_solved, self._sensitivity = job.solution is not None, None
            self._last = job.solution or self._last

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
            dx, caution = self._at_solution().forward(tangent)
        if caution:
            warn(caution)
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
            adjoint, caution = sensitivity.backward(weights)
            gradient = describe_gradient(self._inputs, sensitivity, adjoint)
        if caution:
            warn(caution)
        return gradient

    def _at_solution(self) -> Sensitivity:
        if not self._is_solved:
            message = self.solve().message
            if not self._is_solved:
                raise ValueError(f"derivatives need the solution of a convex program: {message}")
        if self._sensitivity is None:
            assert self._last is not None
            program, name = self._inputs.program, self._options.linear_solver
            self._sensitivity = Sensitivity(program, self._last.x, self._last.multipliers, name)
        return self._sensitivity


QuadraticProgram.__module__ = "extrapipm"  # so that pickles hold the public name
stored.keep_importable("extrapipm.quadratic", QuadraticProgram=QuadraticProgram)

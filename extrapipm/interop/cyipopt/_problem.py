"""cyipopt's `Problem`."""

import numbers
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from extrapipm.arrays import Array
from extrapipm.interop._callbacks import Callbacks, solve_program
from extrapipm.interop._ipopt import text, translate, widen
from extrapipm.interop._statuses import Ending, ending_of

STOP_MESSAGE = "The callback asked for a premature termination."


@dataclass
class Posed:
    source: Any
    n: int
    m: int
    low: Array  # of the rows, and then of the variables
    high: Array
    options: dict[str, Any] = field(default_factory=dict)
    scaling: float = 1.0
    current: dict[str, Array] | None = None

    def select(self, *names: str) -> dict[str, Array]:
        if self.current is None:
            raise RuntimeError("this can only be called during a call to solve, in `intermediate`")
        return {name: self.current[name] for name in names}


class Problem:
    """Minimize ``objective(x)`` with ``cl <= constraints(x) <= cu`` and ``lb <= x <= ub``.

    Parameters
    ----------
    n, m : int
        The numbers of variables and of constraints.
    problem_obj : object, optional
        It has the methods ``objective(x)``, ``gradient(x)``, ``constraints(x)`` and
        ``jacobian(x)``, and may have ``jacobianstructure()``, ``hessian(x, lagrange, obj_factor)``,
        ``hessianstructure()`` and ``intermediate(...)``, all as in cyipopt. By default it is the
        problem itself, so a subclass can define them.
    lb, ub : array_like, shape (n,), optional
    cl, cu : array_like, shape (m,), optional
        A limit that is None, or of magnitude 1e19 or more, is absent.
    """

    def __init__(
        self,
        n: int,
        m: int,
        problem_obj: Any = None,
        lb: Any = None,
        ub: Any = None,
        cl: Any = None,
        cu: Any = None,
    ) -> None:
        if not isinstance(n, numbers.Integral) or n < 1:
            raise TypeError("n must be a positive integer")
        if not isinstance(m, numbers.Integral) or m < 0:
            raise TypeError("m must be zero or a positive integer")
        if m and cl is None and cu is None:
            raise ValueError("cl or cu must be given where there are constraints")
        cl, cu = (cl, cu) if m else (None, None)
        source = self if problem_obj is None else problem_obj
        for name in ("objective", "gradient", "constraints", "jacobian")[: 4 if m else 2]:
            if not callable(getattr(source, name, None)):
                raise ValueError(f"problem_obj must have the method {name!r}")
        low = read_limits(np.r_[sized("cl", cl, m, np.nan), sized("lb", lb, n, np.nan)], -np.inf)
        high = read_limits(np.r_[sized("cu", cu, m, np.nan), sized("ub", ub, n, np.nan)], np.inf)
        # One attribute, since a subclass is free to use any name of its own.
        self._posed: Posed = Posed(source, int(n), int(m), low, high)

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        """Set one of Ipopt's options, or one of extrapipm's."""
        self._posed.options[text(keyword)] = text(val)

    def set_problem_scaling(
        self, obj_scaling: float = 1.0, x_scaling: Any = None, g_scaling: Any = None
    ) -> None:
        """Only the sign of `obj_scaling` counts, since the solver chooses its own scaling.

        As in Ipopt, it needs the option ``nlp_scaling_method="user-scaling"``.
        """
        sized("x_scaling", x_scaling, self._posed.n, 1.0)
        sized("g_scaling", g_scaling, self._posed.m, 1.0)
        self._posed.scaling = float(obj_scaling)

    def close(self) -> None:
        """There is nothing to release."""

    def solve(
        self, x: Any, lagrange: Any = (), zl: Any = (), zu: Any = ()
    ) -> tuple[Array, dict[str, Any]]:
        """Solve from `x`. The multipliers count only with ``warm_start_init_point="yes"``.

        Returns
        -------
        x : ndarray
        info : dict
            ``x``, ``g``, ``obj_val``, ``mult_g``, ``mult_x_L``, ``mult_x_U``, ``status`` (Ipopt's
            code) and ``status_msg`` (bytes).
        """
        posed = self._posed
        n, m, low, high = posed.n, posed.m, posed.low, posed.high
        x0, settings = sized("x", x, n, np.nan), translate(posed.options)
        if (info := refuse_crossed(x0, low, high)) is not None:
            return x0, info
        if posed.options.get("nlp_scaling_method") == "user-scaling" and posed.scaling < 0:
            settings.sign *= -1
        v, lower, upper = (
            settings.sign * sized(name, given if np.size(given) else None, size, 0.0)
            for name, given, size in (("lagrange", lagrange, m), ("zl", zl, n), ("zu", zu, n))
        )
        if settings.warm:
            settings.options["warm_start"] = {"x": x0, "v": [v] * bool(m) + [upper - lower]}
        callbacks = Callbacks(posed.source, n, m, settings.exact_hessian)
        intermediate = getattr(posed.source, "intermediate", None)
        previous = x0

        def watch(intermediate_result: OptimizeResult) -> bool:
            nonlocal previous
            state = intermediate_result
            step = np.abs(state.x - previous).max() if state.nit else 0.0
            previous = state.x.copy()
            posed.current = iterate(state, settings.sign) | violations(state, low, high)
            errors = (
                state.constr_violation,
                state.optimality,
                state.get("barrier_parameter", np.nan),
            )
            unknown = (np.nan,) * 3  # the shift of the Hessian, and the two step lengths
            assert intermediate is not None
            go_on = intermediate(
                0, state.nit, settings.sign * state.fun, *errors, step, *unknown, 0
            )
            return go_on is not None and not go_on

        try:
            if intermediate:  # Ipopt shows the start too, and a run of no steps describes it
                no_steps = {"maxiter": 0, "disp": False, "check_derivatives": False}
                at_start = replace(settings, options=settings.options | no_steps)
                if watch(start := solve_program(callbacks, x0, low, high, at_start)):
                    return start.x, describe(start, settings.sign, Ending.STOPPED)
            result = solve_program(
                callbacks, x0, low, high, settings, watch if intermediate else None
            )
        finally:
            posed.current = None
        info = describe(result, settings.sign, ending_of(result, settings, low, high))
        return info["x"], info

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Array]:
        """Inside ``intermediate``: the point, its rows and its multipliers, always unscaled."""
        return self._posed.select("x", "mult_x_L", "mult_x_U", "g", "mult_g")

    def get_current_violations(self, scaled: bool = False) -> dict[str, Array]:
        """Inside ``intermediate``: the errors in the optimality conditions, always unscaled."""
        bounds = "x_L_violation", "x_U_violation", "compl_x_L", "compl_x_U"
        return self._posed.select(*bounds, "grad_lag_x", "g_violation", "compl_g")


def sized(name: str, given: Any, size: Any, default: float) -> Array:
    values = np.full(size, default) if given is None else np.array(given, dtype=float).ravel()
    if values.size != size:
        raise ValueError(f"{name} has {values.size} entries, but {size} are expected")
    return values


def read_limits(given: Array, absent: float) -> Array:
    """None has become NaN."""
    return widen(np.where(np.isnan(given), absent, given))


def refuse_crossed(x0: Array, low: Array, high: Array) -> dict[str, Any] | None:
    """What Ipopt reports, without a run, if a lower limit lies above its upper one."""
    if not (crossed := np.flatnonzero(low > high)).size:
        return None
    k, m = crossed[0], low.size - x0.size
    pair = f"cl[{k}] is above cu[{k}]" if k < m else f"lb[{k - m}] is above ub[{k - m}]"
    return {
        "x": x0,
        "g": np.full(m, np.nan),
        "mult_g": np.zeros(m),
        "mult_x_L": np.zeros(x0.size),
        "mult_x_U": np.zeros(x0.size),
        "obj_val": np.nan,
        "status": int(Ending.CROSSED_LIMITS),
        "status_msg": f"Invalid problem definition: {pair}.".encode(),
    }


def iterate(state: OptimizeResult, sign: float) -> dict[str, Array]:
    z = np.nan_to_num(state.v[-1])  # differences leave that of a fixed variable unknown
    return {
        "x": state.x,
        "g": np.concatenate([np.zeros(0), *state.constr[:-1]]),
        "mult_g": sign * np.concatenate([np.zeros(0), *state.v[:-1]]),
        "mult_x_L": sign * np.maximum(-z, 0),
        "mult_x_U": sign * np.maximum(z, 0),
    }


def violations(state: OptimizeResult, low: Array, high: Array) -> dict[str, Array]:
    values, v, m = np.concatenate(state.constr), np.concatenate(state.v), low.size - state.x.size
    below, above = np.maximum(low - values, 0), np.maximum(values - high, 0)
    lower, upper = -v * np.where(v < 0, values - low, 0), v * np.where(v > 0, high - values, 0)
    return {
        "x_L_violation": below[m:],
        "x_U_violation": above[m:],
        "compl_x_L": lower[m:],
        "compl_x_U": upper[m:],
        "grad_lag_x": state.lagrangian_grad,
        "g_violation": (below + above)[:m],
        "compl_g": np.where(low < high, lower + upper, 0)[:m],
    }


def describe(result: OptimizeResult, sign: float, ending: Ending) -> dict[str, Any]:
    message = STOP_MESSAGE if ending == Ending.STOPPED else result.message
    verdict = {"obj_val": sign * result.fun, "status": int(ending), "status_msg": message.encode()}
    return iterate(result, sign) | verdict

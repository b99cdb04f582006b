"""Ipopt's options and return codes, for the adapters that take its place."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from extrapipm.arrays import Array
from extrapipm.options import NAMES, parse_options, warn

INFINITY = 1e19  # a limit of this size is absent
AIM = 1e-12
TABLE_LEVEL = 5  # the print_level from which Ipopt prints each iteration

RENAMED = {
    "max_iter": "maxiter",
    "maxit": "maxiter",
    "max_cpu_time": "time_limit",
    "max_wall_time": "time_limit",
    "mu_init": "initial_barrier_parameter",
}
# Ipopt adds these absolute tests to its scaled one. Here the tightest that is given bounds `tol`.
UNSCALED_TOLERANCES = ("constr_viol_tol", "dual_inf_tol", "compl_inf_tol")
# These set what is always so here, or the look of Ipopt's own output.
NEEDLESS = (
    "sb",
    "mu_strategy",
    "bound_relax_factor",
    "honor_original_bounds",
    "print_user_options",
    "print_timing_statistics",
    "print_frequency_iter",
    "file_print_level",
    "halt_on_ampl_error",
    "fast_step_computation",
    "least_square_init_duals",
    "warm_start_bound_push",
    "warm_start_bound_frac",
    "warm_start_slack_bound_push",
    "warm_start_slack_bound_frac",
    "warm_start_mult_bound_push",
)
OWN_LINEAR_SOLVERS = ("auto", "dense", "ldl", "cholmod")


@dataclass
class Settings:
    options: dict[str, Any] = field(default_factory=dict)  # for `minimize` or `quadprog`
    exact_hessian: bool = True
    warm: bool = False  # whether to start from the user's multipliers
    sign: float = 1.0  # -1 to maximize
    acceptable: float | None = None  # the error with which the user accepts even a failed run
    limits_cpu_time: bool = False  # whether the time limit was given as max_cpu_time
    may_scale: bool = True  # whether to use the scaling factors that a model gives

    def solver_options(self, has_hessian: bool) -> dict[str, Any]:
        """The options, with a tighter aim than usual if it is cheap and the user has set none.

        Ipopt tests each product of a slack and its multiplier, where our test takes their sum
        relative to the objective. One more step makes the values as accurate as its users expect.
        """
        is_set = any(self.options.get(name) is not None for name in ("tol", "atol", "rtol", "ftol"))
        return ({"gtol": AIM} if has_hessian and not is_set else {}) | self.options


def translate(given: Mapping[Any, Any]) -> Settings:
    """Read Ipopt's options and our own. The rest share one warning."""
    rest = {text(name): text(value) for name, value in given.items() if value is not None}
    settings = Settings()
    options = settings.options
    if "print_level" in rest:
        options["disp"] = number(rest, "print_level") >= TABLE_LEVEL
    if "derivative_test" in rest:
        options["check_derivatives"] = rest.pop("derivative_test") != "none"
    if "obj_scaling_factor" in rest:
        settings.sign = -1.0 if number(rest, "obj_scaling_factor") < 0 else 1.0
    if "acceptable_tol" in rest:
        settings.acceptable = number(rest, "acceptable_tol")
    settings.exact_hessian = says(rest, "hessian_approximation", "exact", "limited-memory")
    settings.warm = not says(rest, "warm_start_init_point", "no", "yes")
    settings.may_scale = rest.pop("nlp_scaling_method", "user-scaling") == "user-scaling"
    tol = number(rest, "tol") if "tol" in rest else None
    for limit in [number(rest, name) for name in UNSCALED_TOLERANCES if name in rest]:
        if limit < (1e-8 if tol is None else tol):
            tol = limit
    options["tol"] = tol
    for theirs, ours in RENAMED.items():
        if theirs in rest:
            value = number(rest, theirs)
            if value <= options.get(ours, np.inf):
                options[ours] = value
                if ours == "time_limit":
                    settings.limits_cpu_time = theirs == "max_cpu_time"
    if rest.get("linear_solver", "auto") in OWN_LINEAR_SOLVERS:
        options["linear_solver"] = rest.pop("linear_solver", None)
    options |= {name: rest.pop(name) for name in NAMES if name in rest and name != "linear_solver"}
    parse_options(options)  # so that a bad value is refused before the model is read
    if ignored := [str(name) for name in rest if name not in NEEDLESS]:
        warn(f"These options have no effect on extrapipm: {', '.join(ignored)}.")
    return settings


def text(value: Any) -> Any:
    return value.decode() if isinstance(value, bytes) else value


def number(options: dict[str, Any], name: str) -> float:
    """Take out a number. Pyomo's users often give one as text, which Ipopt's program parses."""
    value = options.pop(name)
    try:
        if isinstance(value, str | numbers.Real) and not np.isnan(float(value)):
            return float(value)
    except ValueError:
        pass
    raise ValueError(f"option {name!r} must be a number, not {value!r}")


def says(options: dict[str, Any], name: str, default: str, other: str) -> bool:
    """Take out a choice of two words, and tell whether it is the default."""
    value = options.pop(name, default)
    if str(value).lower() not in (default, other):
        raise ValueError(f"option {name!r} must be {default!r} or {other!r}, not {value!r}")
    return str(value).lower() == default


def widen(limits: Any) -> Array:
    limits = np.asarray(limits, dtype=float)
    return np.where(np.abs(limits) >= INFINITY, np.copysign(np.inf, limits), limits)


def signed(function: Any, sign: float) -> Any:
    if not callable(function) or sign > 0:
        return function

    def negated(*args: Any) -> Any:
        value = function(*args)
        return -(np.asarray(value) if isinstance(value, list | tuple) else value)

    return negated

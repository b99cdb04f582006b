"""The options that both entry points take, under their own names and those of other solvers."""

import difflib
import math
import numbers
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

MAX_ORDER = 16
STALL_TOLERANCE = 1e-6  # what a run that can get no further must reach, if no tolerance was set


@dataclass(frozen=True)
class Options:
    """Checked options. None means that the user left the choice to the solver."""

    atol: float | None = None  # set or unset together with rtol
    rtol: float | None = None
    # What a run aims for where atol and rtol are unset. Unlike them, it may end at a stall.
    target: float = 1e-8
    maxiter: int | None = None
    maxfun: int | None = None
    time_limit: float | None = None
    strategy: str = "adaptive"
    order: int | None = None  # None is "auto"
    kappa: float | None = None
    linear_solver: str = "auto"
    disp: bool = False
    initial_barrier_parameter: float | None = None
    workers: int | Callable[..., Any] = 1
    finite_diff: str = "auto"
    finite_diff_rel_step: Any = None  # a number, or one for each variable
    finite_diff_abs_step: Any = None
    autodiff: bool = False
    check_derivatives: bool = False
    warm_start: Mapping[str, Any] | None = None
    polish: bool = True  # no user option: the benchmarks of the paper switch it off

    def tolerances(self) -> tuple[float, float]:
        """atol and rtol, with the target for those that are unset."""
        return (
            self.target if self.atol is None else self.atol,
            self.target if self.rtol is None else self.rtol,
        )

    def deadline(self) -> float:
        """When a run that starts now must end, by `time.perf_counter`."""
        return math.inf if self.time_limit is None else time.perf_counter() + self.time_limit


DEFAULTS = Options()

# Takes an option's name and value, and returns the checked value.
Reader = Callable[[str, Any], Any]


def refuse(name: str, value: Any, expected: str) -> ValueError:
    return ValueError(f"option {name!r} must be {expected}, not {value!r}")


def as_float(value: Any) -> float:
    """A real number as a float, and anything else as NaN, which fails every comparison."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return float(value) if real else math.nan


def tolerance(name: str, value: Any) -> float:
    number = value if type(value) is float else as_float(value)
    if 0.0 <= number < math.inf:
        return number
    raise refuse(name, value, "a finite number, at least 0")


def above(floor: float) -> Reader:
    def read(name: str, value: Any) -> float:
        if floor < (number := as_float(value)) < math.inf:
            return number
        raise refuse(name, value, f"a finite number above {floor:g}")

    return read


def seconds(name: str, value: Any) -> float:
    if (number := as_float(value)) >= 0:
        return number
    raise refuse(name, value, "a number of seconds, at least 0")


def count(name: str, value: Any) -> int:
    number = value if type(value) is int else as_float(value)
    if number >= 0:
        return int(min(number, 2**31 - 1))  # a C int
    raise refuse(name, value, "a number, at least 0")


def order(name: str, value: Any) -> int | None:
    if isinstance(value, str) and value == "auto":
        return None
    if as_float(value) in range(1, MAX_ORDER + 1):
        return int(as_float(value))
    raise refuse(name, value, f"'auto' or a whole number from 1 to {MAX_ORDER}")


def switch(name: str, value: Any) -> bool:
    if isinstance(value, numbers.Real | np.bool_):
        return bool(value)
    raise refuse(name, value, "True or False")


def level(name: str, value: Any) -> bool:
    return switch(name, value) and bool(value > 0)


def choice(*words: str, **meanings: Any) -> Reader:
    table = {word: word for word in words} | meanings

    def read(name: str, value: Any) -> Any:
        if isinstance(value, str) and value.lower() in table:
            return table[value.lower()]
        raise refuse(name, value, "one of " + ", ".join(map(repr, table)))

    return read


def workers(name: str, value: Any) -> Any:
    if callable(value):
        return value
    if (number := as_float(value)).is_integer() and (number >= 1 or number == -1):
        return int(number)
    raise refuse(name, value, "a positive whole number, -1 for all cores, or a map-like callable")


def steps(name: str, value: Any) -> Any:
    try:
        sizes = np.abs(np.array(value, dtype=float)).ravel()
    except (TypeError, ValueError):
        sizes = np.zeros(0)
    if sizes.size and np.all(sizes < np.inf):
        return sizes
    raise refuse(name, value, "a finite number, or one for each variable")


def earlier_result(name: str, value: Any) -> Mapping[str, Any]:
    if isinstance(value, Mapping) and "x" in value:
        return value
    raise refuse(name, value, "the result of an earlier solve")


OWN: dict[str, Reader] = {
    "atol": tolerance,
    "rtol": tolerance,
    "maxiter": count,
    "maxfun": count,
    "time_limit": seconds,
    "strategy": choice("adaptive", "monotone", "mehrotra"),
    "order": order,
    "kappa": above(1),
    "linear_solver": choice("auto", "dense", "ldl", "cholmod"),
    "disp": switch,
    "initial_barrier_parameter": above(0),
    "workers": workers,
    "finite_diff": choice("auto", "2-point", "3-point", "cs"),
    "finite_diff_rel_step": steps,
    "autodiff": switch,
    "check_derivatives": switch,
    "warm_start": earlier_result,
}

DISPLAY = dict.fromkeys(("off", "none"), False) | dict.fromkeys(
    ("final", "final-detailed", "iter", "iter-detailed"), True
)

# The fields that each other name sets. The first line is the weakest.
ALIASES: dict[str, tuple[tuple[str, ...], Reader]] = {
    "tol": (("atol", "rtol"), tolerance),
    # SLSQP and trust-constr also succeed when progress stops short of these two, so scripts set
    # them far below what can be reached.
    "ftol": (("target",), tolerance),
    "gtol": (("target",), tolerance),
    "eps": (("finite_diff_abs_step",), steps),
    "verbose": (("disp",), level),
    "maxfev": (("maxfun",), count),
    "MaxIter": (("maxiter",), count),
    "MaxIterations": (("maxiter",), count),
    "MaxTime": (("time_limit",), seconds),
    "Display": (("disp",), choice(**DISPLAY)),
    "LinearSolver": (("linear_solver",), choice("auto", "dense", sparse="ldl")),
}

# One test covers both of MATLAB's tolerances, so the tighter one decides.
MATLAB_TOLERANCES = ("OptimalityTolerance", "TolFun", "ConstraintTolerance", "TolCon")

# Options of SLSQP, trust-constr, L-BFGS-B, TNC and MATLAB that steer nothing here.
ACCEPTED = (
    "iprint",
    "xtol",
    "barrier_tol",
    "sparse_jacobian",
    "factorization_method",
    "initial_tr_radius",
    "initial_constr_penalty",
    "initial_barrier_tolerance",
    *("maxcor", "maxls"),
    *("scale", "offset", "mesg_num", "maxCGit", "eta", "stepmx", "accuracy", "minfev", "rescale"),
    "StepTolerance",
    "TolX",
    "Algorithm",
    "Diagnostics",
)
NAMES = (*OWN, *ALIASES, *MATLAB_TOLERANCES, *ACCEPTED)


def parse_options(given: Mapping[str, Any] | None) -> Options:
    """Check the user's options. A value of None leaves its option unset."""
    if given is None:
        return DEFAULTS
    if type(given) is not dict and not isinstance(given, Mapping):
        raise ValueError(f"options must be a dict, not {type(given).__name__}")
    # The constructor would set every field, which takes a tenth of a small QP's time.
    options = object.__new__(Options)
    fields = options.__dict__
    foreign = False
    for name, value in given.items():
        read = OWN.get(name)
        if read is None:
            foreign = True
        elif value is not None:
            fields[name] = read(name, value)
    if foreign:
        for field, value in translate(given).items():
            fields.setdefault(field, value)
    atol, rtol = fields.get("atol"), fields.get("rtol")
    if (atol is None) != (rtol is None):  # the default for one must not swamp the other
        tighter = min(options.target, atol or rtol or options.target)
        fields["atol" if atol is None else "rtol"] = tighter
    elif atol == 0.0 == rtol:  # no test can be that strict, so it asks for all that can be had
        fields.update(atol=None, rtol=None, target=sys.float_info.epsilon)
    return options


def translate(given: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that other solvers' option names set."""
    if len(given) == 1 and (tol := given.get("tol")) is not None:
        return dict.fromkeys(("atol", "rtol"), tolerance("tol", tol))
    for name in given:
        if name not in NAMES:
            warn_unknown(name)
    fields: dict[str, Any] = {}
    for name, (targets, read) in ALIASES.items():
        value = given.get(name)
        is_unset = (
            name in ("ftol", "gtol") and isinstance(value, int | float) and value == -1
        )  # TNC
        if value is not None and not is_unset:
            fields |= dict.fromkeys(targets, read(name, value))
    if matlab := [tolerance(n, given[n]) for n in MATLAB_TOLERANCES if given.get(n) is not None]:
        fields["atol"] = fields["rtol"] = min(matlab)
    if "target" in fields:
        fields["target"] = max(fields["target"], sys.float_info.epsilon)
    return fields


def warn_unknown(name: Any) -> None:
    spelling = {known.lower(): known for known in reversed(NAMES) if known not in ACCEPTED}
    word = str(name).lower()
    nearest = difflib.get_close_matches(word, spelling, n=1, cutoff=0.8)
    nearest = nearest or [known for known in ("tol", *OWN) if word.startswith(known)]
    nearest = nearest or difflib.get_close_matches(word, spelling, n=1, cutoff=0.5)
    hint = f" Did you mean {spelling[nearest[0]]!r}?" if nearest else ""
    warn(f"Unknown solver options: {name}.{hint}")


def warn(message: str) -> None:
    """Issue an OptimizeWarning that points at the user's line, however deep the call."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("extrapipm.", "scipy.optimize._")
    ):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, OptimizeWarning, stacklevel=depth)
